/* The two ends that the daemon is timed between: a paced client, and a peer that does no work. */
#include "v2ihil_client.h"

#include "stream/shm.h"
#include "stream/zeromq.h"

#include <stdlib.h>

static const double TIMEOUT_S = 10;
static const double WAKING_S = 1e-3; /* how long before its time a client stops sleeping */

/* Waits as the daemon does: it spins for a while, and then sleeps. Returns -1 on a time-out. */
static int receive_frame(const v2i_libzmq *zmq, void *socket, v2i_frame *frame, double spin_s) {
    for (double until_s = v2i_now_s() + spin_s; spin_s && v2i_now_s() < until_s; sched_yield())
        if (zmq->msg_recv(frame, socket, V2I_ZMQ_DONTWAIT) >= 0)
            return 0;
    return zmq->msg_recv(frame, socket, 0);
}

void echo_zeromq(const v2i_libzmq *zmq, void *router, const char *reply, size_t size,
                 double spin_s) {
    v2i_frame peer, body;
    zmq->msg_init(&peer);
    zmq->msg_init(&body);
    while (receive_frame(zmq, router, &peer, spin_s) >= 0) {
        zmq->msg_recv(&body, router, 0);
        zmq->send(router, zmq->msg_data(&peer), zmq->msg_size(&peer), V2I_ZMQ_SNDMORE);
        zmq->send(router, reply, size, 0);
    }
}

/* Its rings are as large as the daemon's. */
void echo_shm(const char *endpoint, const char *reply, size_t size, double spin_s) {
    v2i_transport *shm = v2i_shm_create(endpoint, 1 << 22, 1 << 22, 1);
    for (double now_s = 0, awake_until_s = 0; shm; now_s = v2i_now_s()) {
        v2i_request request;
        if (shm->receive(shm, &request, now_s >= awake_until_s)) {
            shm->reply(shm, reply, size);
            awake_until_s = v2i_now_s() + spin_s;
        } else {
            shm->spin(shm, now_s);
        }
    }
}

typedef struct {
    const v2i_libzmq *zmq;
    void *dealer; /* or NULL, for shared memory */
    v2i_frame frame;
    v2i_client shm;
    double spin_s;
} client;

client *client_open(const v2i_libzmq *zmq, void *dealer, const char *endpoint, double spin_s) {
    client *self = malloc(sizeof *self);
    *self = (client){.zmq = zmq, .dealer = dealer, .spin_s = spin_s};
    zmq->msg_init(&self->frame);
    if (!v2i_client_open(&self->shm, endpoint, spin_s))
        v2i_client_connect(&self->shm, TIMEOUT_S);
    return self;
}

void client_close(client *self) {
    self->zmq->msg_close(&self->frame);
    v2i_client_close(&self->shm);
    free(self);
}

static void put(client *self, const char *message, size_t size) {
    if (self->dealer)
        self->zmq->send(self->dealer, message, size, 0);
    else
        v2i_client_send(&self->shm, message, size);
}

static int get(client *self, char *reply, size_t size) {
    if (!self->dealer)
        return v2i_client_receive(&self->shm, reply, size, TIMEOUT_S) == (int64_t)size;
    if (receive_frame(self->zmq, self->dealer, &self->frame, self->spin_s) < 0 ||
        self->zmq->msg_size(&self->frame) != size)
        return 0;
    memcpy(reply, self->zmq->msg_data(&self->frame), size);
    return 1;
}

static void wait_until(double due_s) {
    for (double early_s; (early_s = due_s - v2i_now_s()) > 0;)
        if (early_s > 2 * WAKING_S)
            usleep((useconds_t)(1e6 * (early_s - WAKING_S)));
}

/* Each period, sends `burst` messages and takes their answers. A latency counts from when the
 * period was due, so one stall counts against every period that it delays. With period_s = 0 they
 * go back to back. Returns 0 if an answer is missing or has another size.
 * messages: periods x burst x size. reply: out, the last one. latencies_s: out, periods. */
int client_run(client *self, const char *messages, size_t periods, size_t burst, size_t size,
               double period_s, char *reply, size_t reply_size, double *latencies_s) {
    double due_s = v2i_now_s();
    for (size_t period = 0; period < periods; period++) {
        due_s = period_s ? due_s + period_s : v2i_now_s();
        __builtin_prefetch(messages); /* a radio has just written its own */
        __builtin_prefetch(messages + size - 1);
        if (period_s)
            wait_until(due_s);
        for (size_t k = 0; k < burst; k++, messages += size)
            put(self, messages, size);
        for (size_t k = 0; k < burst; k++)
            if (!get(self, reply, reply_size))
                return 0;
        latencies_s[period] = v2i_now_s() - due_s;
    }
    return 1;
}

/* As client_run, for a client of each unit and messages of any size.
 * index: for each message its period, client, size and answer's size, in the order of periods.
 * replies: out, the answers of the last period, one after another. */
int clients_run(client **clients, const char *messages, const int64_t (*index)[4], size_t count,
                double period_s, char *replies, double *latencies_s) {
    double due_s = v2i_now_s();
    for (size_t sent = 0, taken = 0; sent < count;) {
        due_s = period_s ? due_s + period_s : v2i_now_s();
        wait_until(due_s);
        for (; sent < count && index[sent][0] == index[taken][0]; messages += index[sent++][2])
            put(clients[index[sent][1]], messages, (size_t)index[sent][2]);
        for (char *reply = replies; taken < sent; reply += index[taken++][3])
            if (!get(clients[index[taken][1]], reply, (size_t)index[taken][3]))
                return 0;
        *latencies_s++ = v2i_now_s() - due_s;
    }
    return 1;
}
