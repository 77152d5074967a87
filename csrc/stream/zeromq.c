#include "stream/zeromq.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum { READ_AHEAD = 32 };
enum { BACKLOG_WAIT_MS = 5 }; /* for libzmq's thread, which may not have read all that has come */

typedef struct {
    v2i_frame peer, body;
    int frames;
    int is_delimited; /* by the empty frame of a REQ socket */
} envelope;

typedef struct {
    v2i_transport transport;
    const v2i_libzmq *zmq;
    void *socket;
    envelope queue[READ_AHEAD]; /* the request in hand, and those that have been read past it */
    unsigned first, count;
} router;

static envelope *queued(router *self, unsigned index) {
    return self->queue + (self->first + index) % READ_AHEAD;
}

/* A signal can interrupt even a call that does not wait. */
static int send_frame(const v2i_libzmq *zmq, void *socket, const void *bytes, size_t size,
                      int flags) {
    while (zmq->send(socket, bytes, size, flags | V2I_ZMQ_DONTWAIT) < 0)
        if (errno != EINTR)
            return 0;
    return 1;
}

static int enqueue(router *self, int flags) {
    const v2i_libzmq *zmq = self->zmq;
    envelope *message = queued(self, self->count);
    if (zmq->msg_recv(&message->peer, self->socket, flags) < 0)
        return 0;
    message->frames = message->is_delimited = 0;
    for (int more = zmq->msg_more(&message->peer); more;) {
        while (zmq->msg_recv(&message->body, self->socket, 0) < 0)
            if (errno != EINTR)
                return 0;
        more = zmq->msg_more(&message->body);
        if (more && !message->frames && !message->is_delimited && !zmq->msg_size(&message->body))
            message->is_delimited = 1;
        else if (message->frames < 2)
            message->frames++;
    }
    self->count++;
    return 1;
}

static int are_equal(const v2i_libzmq *zmq, v2i_frame *a, v2i_frame *b) {
    size_t size = zmq->msg_size(a);
    return size == zmq->msg_size(b) && !memcmp(zmq->msg_data(a), zmq->msg_data(b), size);
}

/* The socket takes its clients in turn, so the same client's next request is soon found. The wait
 * happens only while nobody else has a request, and the first to come ends it. */
static int has_more_from_this_client(void *context) {
    router *self = context;
    if (self->count == 1)
        self->zmq->poll(&(v2i_poll_item){self->socket, 0, V2I_ZMQ_POLLIN, 0}, 1, BACKLOG_WAIT_MS);
    for (unsigned k = 1; k < READ_AHEAD; k++) {
        if (k == self->count && !enqueue(self, V2I_ZMQ_DONTWAIT))
            break;
        if (are_equal(self->zmq, &queued(self, 0)->peer, &queued(self, k)->peer))
            return 1;
    }
    return 0;
}

static int receive(v2i_transport *transport, v2i_request *request, int may_sleep) {
    router *self = (router *)transport;
    if (!self->count && !enqueue(self, may_sleep ? 0 : V2I_ZMQ_DONTWAIT))
        return 0;
    envelope *message = queued(self, 0);
    *request = (v2i_request){.transport = transport,
                             .peer = self->zmq->msg_data(&message->peer),
                             .peer_bytes = self->zmq->msg_size(&message->peer),
                             .bytes = self->zmq->msg_data(&message->body),
                             .size = self->zmq->msg_size(&message->body),
                             .frames = message->frames,
                             .waiting = has_more_from_this_client,
                             .context = self};
    return 1;
}

static int reply(v2i_transport *transport, const char *bytes, size_t size) {
    router *self = (router *)transport;
    const v2i_libzmq *zmq = self->zmq;
    envelope *message = queued(self, 0);
    int was_sent =
        send_frame(zmq, self->socket, zmq->msg_data(&message->peer), zmq->msg_size(&message->peer),
                   V2I_ZMQ_SNDMORE) &&
        (!message->is_delimited || send_frame(zmq, self->socket, "", 0, V2I_ZMQ_SNDMORE)) &&
        send_frame(zmq, self->socket, bytes, size, 0);
    zmq->msg_close(&message->body);
    zmq->msg_init(&message->body);
    self->first++;
    self->count--;
    return was_sent;
}

/* libzmq's own thread may be waiting for this core. */
static void spin(v2i_transport *transport, double now_s) {
    (void)transport, (void)now_s;
    sched_yield();
}

/* A ROUTER does not say when a client has gone, but it closes that client's file. The inode tells
 * the file from a later one with the same descriptor. */
static uint64_t connection_of(int file) {
    struct stat status;
    if (fstat(file, &status))
        return 0;
    return (uint64_t)status.st_ino << 32 | (uint32_t)file;
}

static uint64_t connection_in_hand(v2i_transport *transport) {
    router *self = (router *)transport;
    int file = self->zmq->msg_get(&queued(self, 0)->body, V2I_ZMQ_SRCFD);
    uint64_t connection = connection_of(file);
    return connection || file < 0 ? connection : UINT64_MAX; /* which is never open */
}

static int is_open(v2i_transport *transport, uint64_t connection) {
    (void)transport;
    return connection_of((int)(uint32_t)connection) == connection;
}

static void destroy(v2i_transport *transport) {
    router *self = (router *)transport;
    for (int k = 0; k < READ_AHEAD; k++) {
        self->zmq->msg_close(&self->queue[k].peer);
        self->zmq->msg_close(&self->queue[k].body);
    }
    free(self);
}

v2i_transport *v2i_router_create(const v2i_libzmq *zmq, void *socket) {
    router *self = malloc(sizeof *self);
    if (!self)
        return NULL;
    *self =
        (router){.transport = {receive, reply, spin, NULL, connection_in_hand, is_open, destroy},
                 .zmq = zmq,
                 .socket = socket};
    for (int k = 0; k < READ_AHEAD; k++) {
        zmq->msg_init(&self->queue[k].peer);
        zmq->msg_init(&self->queue[k].body);
    }
    return &self->transport;
}

void v2i_publisher_take_subscriptions(v2i_publisher *publisher) {
    const v2i_libzmq *zmq = publisher->zmq;
    v2i_frame frame;
    zmq->msg_init(&frame);
    while (zmq->msg_recv(&frame, publisher->socket, V2I_ZMQ_DONTWAIT) >= 0)
        publisher->has_subscriber = 1;
    zmq->msg_close(&frame);
}

void v2i_publisher_send(const v2i_publisher *publisher, const char *bytes, size_t size) {
    send_frame(publisher->zmq, publisher->socket, bytes, size, 0);
}
