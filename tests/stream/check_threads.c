/* For ThreadSanitizer: the daemon's loop beside its clients, its recorder and a scrape.
 * The sanitiser cannot tell that two mappings are one memory, so a ring is also tried alone. */
#include "v2ihil_client.h"

#include "stream/server.h"
#include "stream/shm.h"

#include <assert.h>
#include <pthread.h>
#include <stdlib.h>

enum { RING_BYTES = 4096, RECORDS = 3000, CLIENTS = 3, STEPS = 200, CHAINS = 2, ANTENNAS = 8 };

static size_t made_up(int index, char *record) {
    size_t size = (size_t)index * 37 % 500;
    memset(record, index, size);
    return size;
}

static void *write_records(void *memory) {
    v2i_ring ring = v2i_ring_at(memory, RING_BYTES);
    char record[RING_BYTES];
    for (int index = 0; index < RECORDS; index++) {
        while (v2i_ring_write(&ring, record, made_up(index, record)))
            usleep(1);
        v2i_ring_warm(&ring);
    }
    return NULL;
}

static void check_ring(void) {
    char *memory = calloc(1, V2I_PAGE_BYTES + RING_BYTES), record[RING_BYTES], meant[RING_BYTES];
    v2i_ring ring = v2i_ring_at(memory, RING_BYTES);
    pthread_t writer;
    pthread_create(&writer, NULL, write_records, memory);
    for (int index = 0; index < RECORDS; index++) {
        int64_t size;
        while ((size = v2i_ring_peek(&ring)) == -EAGAIN)
            usleep(1);
        assert(size == (int64_t)made_up(index, meant));
        v2i_ring_read(&ring, (uint64_t)size, record, sizeof record);
        assert(!memcmp(record, meant, (size_t)size));
    }
    pthread_join(writer, NULL);
    free(memory);
}

static const char *endpoint;
static v2i_session *session;

static int no_frame(v2i_frame *frame) {
    return !frame;
}

static int no_subscription(v2i_frame *frame, void *socket, int flags) {
    (void)frame, (void)socket, (void)flags;
    return -1;
}

static void *serve(void *transport) {
    v2i_libzmq zmq = {.msg_init = no_frame, .msg_close = no_frame, .msg_recv = no_subscription};
    v2i_serve(session, transport, &(v2i_publisher){.zmq = &zmq}, 20e-6);
    return NULL;
}

/* Client 0 sleeps at once, and the others spin first. Each reconnects now and then. */
static void *drive(void *number) {
    uint32_t vehicle = (uint32_t)(uintptr_t)number;
    struct {
        v2i_header header;
        v2i_sounding sounding;
        v2i_complex samples[CHAINS];
    } request = {{{'V', '2', 'I', 'H'}, 2, V2I_SOUNDINGS, V2I_LOCKSTEP, 0, 0, 0, 1, CHAINS},
                 {.vehicle = vehicle},
                 {{1, 0}, {0, 1}}};
    struct {
        v2i_header header;
        v2i_decision decision;
    } answer;
    v2i_client client;
    assert(!v2i_client_open(&client, endpoint, 20e-6 * vehicle));
    for (int step = 0; step < STEPS; step++) {
        request.sounding.time_s = 0.01 * step;
        assert(!v2i_client_connect(&client, 30));
        assert(!v2i_client_send(&client, &request, sizeof request));
        assert(v2i_client_receive(&client, &answer, sizeof answer, 30) > (int64_t)sizeof answer);
        assert(answer.decision.vehicle == vehicle);
        assert(answer.decision.time_s == request.sounding.time_s);
        request.sounding.plan = answer.decision.plan;
        if (step % 50 == 49)
            v2i_client_close(&client);
    }
    return NULL;
}

static void check_daemon(void) {
    v2i_config site;
    V2I_CONFIG_INIT(&site);
    site.antennas = ANTENNAS, site.rf_chains = CHAINS, site.max_vehicles = CLIENTS;
    struct {
        v2i_header header;
        v2i_shape shape;
        v2i_welcome_unit unit;
    } welcome = {{{'V', '2', 'I', 'H'}, 2, V2I_WELCOME, 0, 1, 0, 1, 0, sizeof welcome.unit},
                 {ANTENNAS, CHAINS, 4, 1, 0, 0},
                 {.units = 1}};
    v2i_session_config config = {.units = {{.welcome = (const char *)&welcome,
                                            .welcome_bytes = sizeof welcome,
                                            .width = CHAINS,
                                            .code_count = CHAINS * ANTENNAS,
                                            .max_batch = 1}},
                                 .unit_count = 1,
                                 .max_vehicles = CLIENTS,
                                 .max_message_bytes = 1024,
                                 .journal_rows = CLIENTS * STEPS,
                                 .max_rate_hz = 1e9};
    assert(!v2i_corridor_create(NULL, (const v2i_config *[]){&site}, 1, &config.corridor));
    session = v2i_session_create(&config);
    v2i_transport *transport =
        v2i_shm_create(endpoint, 1024, session->max_reply_bytes, V2I_MAX_LINKS);
    assert(transport);
    pthread_t loop, clients[CLIENTS];
    pthread_create(&loop, NULL, serve, transport);
    for (uintptr_t k = 0; k < CLIENTS; k++)
        pthread_create(clients + k, NULL, drive, (void *)k);
    char rows[4096];
    for (size_t recorded = 0; recorded < CLIENTS * STEPS; usleep(100)) {
        recorded += v2i_journal_take(&session->journal, rows, 10);
        v2i_counters counters;
        v2i_unit_counters own;
        v2i_read_counters(&session->counters, &counters, sizeof counters);
        v2i_read_counters(session->unit_counters, &own, sizeof own);
        assert(counters.messages >= recorded && own.soundings + own.polls >= recorded);
        assert(!v2i_journal_has_overrun(&session->journal));
    }
    for (int k = 0; k < CLIENTS; k++)
        pthread_join(clients[k], NULL);
    v2i_session_stop(session);
    pthread_join(loop, NULL);
    transport->destroy(transport);
    v2i_session_destroy(session);
    v2i_corridor_destroy(config.corridor);
}

int main(int count, char **arguments) {
    assert(count == 2);
    endpoint = arguments[1];
    check_ring();
    check_daemon();
    return 0;
}
