/* Tells a daemon on shared memory where a car is, and prints the beam that it chooses.
 * examples/front_end.c has a whole sounding loop, whose messages go through these same calls.
 *
 *     cc examples/shm_client.c $(pkg-config --cflags v2ihil) -o shm_client
 *     ./shm_client shm://unit [UNIT_NAME] */
#include <v2ihil_client.h>

#include <stdio.h>

/* A front end leaves V2I_OBSERVER out, and so claims the unit. */
static int say_hello(v2i_client *client, const char *name) {
    struct {
        v2i_header header;
        v2i_shape any;
        char name[257];
    } hello = {
        .header = {{'V', '2', 'I', 'H'}, .version = V2I_WIRE_VERSION, V2I_HELLO, V2I_OBSERVER}};
    snprintf(hello.name, sizeof hello.name, "%s", name);
    hello.header.detail = (uint32_t)strlen(hello.name);
    return v2i_client_send(client, &hello,
                           sizeof hello.header + sizeof hello.any + hello.header.detail);
}

int main(int count, char **arguments) {
    const double spin_s = 1e-3, timeout_s = 10;
    struct {
        v2i_header header;
        v2i_report report;
    } request = {
        {{'V', '2', 'I', 'H'}, .version = V2I_WIRE_VERSION, .type = V2I_REPORTS, .records = 1},
        {.vehicle = 7, .x_m = -12, .y_m = 8.5f, .speed_mps = 20}};
    struct {
        v2i_header header;
        v2i_decision decision;
        char weights[1 << 16];
    } answer = {0};

    v2i_client client;
    int64_t outcome = v2i_client_open(&client, count > 1 ? arguments[1] : "shm://unit", spin_s);
    if (outcome >= 0)
        outcome = v2i_client_connect(&client, timeout_s);
    if (outcome >= 0)
        outcome = say_hello(&client, count > 2 ? arguments[2] : "");
    if (outcome >= 0)
        outcome = v2i_client_receive(&client, &answer, sizeof answer, timeout_s);
    if (outcome >= 0 && answer.header.type == V2I_WELCOME) {
        request.header.setup = answer.header.setup; /* which says whose the message is */
        memset(&answer, 0, sizeof answer);
        outcome = v2i_client_send(&client, &request, sizeof request);
        if (outcome >= 0)
            outcome = v2i_client_receive(&client, &answer, sizeof answer, timeout_s);
    }
    v2i_client_close(&client);

    if (outcome < 0 || answer.header.type == V2I_ERROR) {
        fprintf(stderr, "%s\n", outcome < 0 ? strerror((int)-outcome) : (char *)&answer.decision);
        return 1;
    }
    const v2i_decision *decision = &answer.decision;
    printf("psi %.3f rad, beam %d, status %d, warnings %u\n", decision->psi_rad, decision->beam,
           decision->status, decision->warnings);
    return 0;
}
