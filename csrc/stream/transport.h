/* How requests reach the daemon's loop, and its replies leave: zeromq.h and shm.h are the two. */
#ifndef V2I_TRANSPORT_H
#define V2I_TRANSPORT_H

#include "stream/admission.h"

/* The longest that the loop sleeps before it looks whether it should stop. */
enum { V2I_IDLE_MS = 50 };

typedef struct v2i_transport v2i_transport;

typedef struct {
    v2i_transport *transport;
    const uint8_t *peer;
    size_t peer_bytes;
    const char *bytes; /* at any alignment */
    size_t size;
    int is_cut; /* it was too large, and only its first bytes are there */
    int frames; /* of the message, besides its envelope */
    double now_s;
    v2i_waiting waiting;
    void *context;
} v2i_request;

struct v2i_transport {
    /* Sets all but now_s of a request, which lasts until the next call. Returns 0 if none has come
     * at once or, with may_sleep, within V2I_IDLE_MS. */
    int (*receive)(v2i_transport *self, v2i_request *request, int may_sleep);
    /* Answers that request, without waiting. Returns 0 if the reply was dropped. */
    int (*reply)(v2i_transport *self, const char *bytes, size_t size);
    /* One turn of a spinning wait. */
    void (*spin)(v2i_transport *self, double now_s);
    /* Is called each millisecond while the loop is awake. Returns the clients turned away since
     * the last call. May be NULL. */
    int (*attend)(v2i_transport *self);
    /* A number for the connection of the request in hand, or 0 if that cannot be told. */
    uint64_t (*connection)(v2i_transport *self);
    int (*is_open)(v2i_transport *self, uint64_t connection);
    void (*destroy)(v2i_transport *self);
};

#endif
