/* A front end for `v2ihil serve`, written to docs/protocol.md for a little-endian machine.
 * It makes up a car on the default road. Replace `sound` with your radio and array.
 *
 *     cc examples/front_end.c -lzmq -lm -o front_end && ./front_end [ENDPOINT] */
#define _POSIX_C_SOURCE 200809L
#include <complex.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zmq.h>

enum { ANTENNAS = 64, CHAINS = 4, BITS = 4, STEPS = 400, VEHICLE = 7 };
enum { HELLO = 1, SOUNDINGS = 2, ERROR = 255, LOCKSTEP = 1, KIND_CHAINS = 1, TRACKING = 1 };
static const double PI = 3.141592653589793;

typedef struct {
    char magic[4];
    uint8_t version, type, flags, kind;
    uint32_t sequence, setup, records, detail;
} header;

typedef struct {
    header head;
    uint32_t vehicle, plan;
    double time_s;
    float noise_power, gain[2];
    uint32_t reserved;
    float complex samples[CHAINS];
} sounding;

typedef struct {
    header head;
    double time_s, x_m, y_m, speed_mps, accel_mps2, psi_rad, psi_std_rad;
    uint32_t vehicle, plan;
    float x_std_m, snr, innovation;
    uint16_t beam;
    uint8_t status, reason, result, clock_restarted, reserved[2];
    float speed_std_mps;
    double psi_row_rad, psi_row_std_rad;
    float y_std_m, xy_correlation, heading_rad;
    uint32_t warnings;
    int16_t lane;
    uint8_t unit, serving_unit, field, handover, rest_periods, silent_unit;
    float complex digital[CHAINS];
    uint16_t codes[CHAINS][ANTENNAS];
} answer;

static void fail(const char *cause, int length) {
    fprintf(stderr, "%.*s\n", length, cause);
    exit(1);
}

/* Where a daemon with no settings listens. In a folder that is not ours alone, another user's
 * program could stand in for it. */
static const char *default_endpoint(void) {
    static char folder[256], endpoint[300];
    const char *runtime = getenv("XDG_RUNTIME_DIR"), *temporary = getenv("TMPDIR");
    if (runtime && *runtime)
        snprintf(folder, sizeof folder, "%s/v2ihil", runtime);
    else
        snprintf(folder, sizeof folder, "%s/v2ihil-%u",
                 temporary && *temporary ? temporary : "/tmp", (unsigned)geteuid());
    mkdir(folder, 0700);
    struct stat found;
    if (lstat(folder, &found) || !S_ISDIR(found.st_mode) || found.st_uid != geteuid() ||
        found.st_mode & (S_IWGRP | S_IWOTH))
        fail("The default endpoint's folder is not yours alone. Set XDG_RUNTIME_DIR to your own.",
             99);
    snprintf(endpoint, sizeof endpoint, "ipc://%s/soundings", folder);
    return endpoint;
}

/* Numbers and sends a message, and waits for its answer, of which it keeps what fits. */
static void ask(void *socket, header *message, size_t bytes, answer *reply) {
    message->sequence++;
    int size = zmq_send(socket, message, bytes, 0);
    if (size < 0 || (size = zmq_recv(socket, reply, sizeof *reply, 0)) < (int)sizeof(header))
        fail("No answer. Is `v2ihil serve` running there?", 99);
    if (reply->head.type == ERROR)
        fail((char *)reply + sizeof(header), (int)fmin(size, sizeof *reply) - (int)sizeof(header));
}

static double complex any_phase(void) {
    return cexp(2 * I * PI * rand() / RAND_MAX);
}

/* What each chain receives of a car at psi_rad under a plan: f^H h, and noise 0 dB at an element.
 */
static void sound(const answer *plan, double psi_rad, float complex *samples) {
    double complex gain = any_phase() / sqrt(ANTENNAS);
    for (int n = 0; n < CHAINS; n++) {
        double complex sum = sqrt(-log((rand() + 1.0) / (RAND_MAX + 1.0))) * any_phase();
        for (int m = 0; m < ANTENNAS; m++)
            sum += gain * cexp(I * (m * psi_rad - 2 * PI * plan->codes[n][m] / (1 << BITS)));
        samples[n] = (float complex)sum;
    }
}

int main(int count, char **arguments) {
    void *context = zmq_ctx_new(), *socket = zmq_socket(context, ZMQ_DEALER);
    zmq_setsockopt(socket, ZMQ_RCVTIMEO, &(int){10000}, sizeof(int));
    if (zmq_connect(socket, count > 1 ? arguments[1] : default_endpoint()))
        fail("That is no endpoint. Write it as ipc:///path or tcp://127.0.0.1:5750.", 99);

    /* A radio that keeps pace with the wall clock leaves LOCKSTEP out. */
    struct {
        header head;
        uint16_t antennas, rf_chains;
        uint8_t phase_bits, connection, unit, reserved;
    } hello = {{.version = 2, HELLO, LOCKSTEP, KIND_CHAINS}, ANTENNAS, CHAINS, BITS, 1, 0, 0};
    memcpy(hello.head.magic, "V2IH", 4);
    answer reply = {0};
    ask(socket, &hello.head, sizeof hello, &reply);

    /* The first sounding names plan 0, which only asks for a plan. */
    sounding next = {.head = hello.head, .vehicle = VEHICLE};
    next.head.type = SOUNDINGS, next.head.setup = reply.head.setup;
    next.head.records = 1, next.head.detail = CHAINS;
    double x_m = 0, gain = 0;
    unsigned warnings = 0;
    for (int step = 0; step < STEPS; step++) {
        next.time_s = 0.01 * step;
        x_m = -40 + 20 * next.time_s;
        double psi_rad = PI * x_m / sqrt(x_m * x_m + 8.5 * 8.5 + 7.5 * 7.5);
        if (next.plan)
            sound(&reply, psi_rad, next.samples);
        ask(socket, &next.head, sizeof next, &reply);
        next.plan = reply.plan;
        warnings |= reply.warnings;
        double half_rad = (reply.psi_rad - psi_rad) / 2 + 1e-12;
        gain += pow(sin(ANTENNAS * half_rad) / (ANTENNAS * sin(half_rad)), 2) / STEPS;
    }
    printf("car at %.2f m, track at %.2f m, beam %d, pointing gain %.3f\n", x_m, reply.x_m,
           reply.beam, gain);
    if (warnings)
        fprintf(stderr, "Warnings %u: docs/operations.md explains each flag.\n", warnings);
    zmq_close(socket);
    zmq_ctx_term(context);
    return reply.status != TRACKING;
}
