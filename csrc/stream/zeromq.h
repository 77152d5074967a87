/* The daemon's ZeroMQ sockets: a ROUTER for requests, and an XPUB for decisions. */
#ifndef V2I_ZEROMQ_H
#define V2I_ZEROMQ_H

#include "stream/transport.h"

/* The sockets are made by pyzmq, whose wheel has no zmq.h. What follows is libzmq 4's ABI. */
enum { V2I_ZMQ_DONTWAIT = 1, V2I_ZMQ_SNDMORE = 2, V2I_ZMQ_POLLIN = 1 };
enum { V2I_ZMQ_SRCFD = 2 };

typedef struct {
    uint64_t opaque[8];
} v2i_frame;

typedef struct {
    void *socket;
    int fd;
    short events, revents;
} v2i_poll_item;

typedef struct {
    int (*msg_init)(v2i_frame *frame);
    int (*msg_close)(v2i_frame *frame);
    int (*msg_recv)(v2i_frame *frame, void *socket, int flags);
    void *(*msg_data)(v2i_frame *frame);
    size_t (*msg_size)(v2i_frame *frame);
    int (*msg_more)(v2i_frame *frame);
    int (*msg_get)(v2i_frame *frame, int property);
    int (*send)(void *socket, const void *bytes, size_t size, int flags);
    int (*poll)(v2i_poll_item *items, int count, long timeout_ms);
} v2i_libzmq;

/* socket: a ROUTER with ZMQ_ROUTER_MANDATORY, and V2I_IDLE_MS as its ZMQ_RCVTIMEO.
 * Returns NULL when memory runs out. */
v2i_transport *v2i_router_create(const v2i_libzmq *zmq, void *socket);

typedef struct {
    const v2i_libzmq *zmq;
    void *socket;       /* an XPUB */
    int has_subscriber; /* someone has subscribed. Until then, no time goes into publishing */
} v2i_publisher;

void v2i_publisher_take_subscriptions(v2i_publisher *publisher);
void v2i_publisher_send(const v2i_publisher *publisher, const char *bytes, size_t size);

#endif
