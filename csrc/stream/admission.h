/* What the daemon notices about the flow of messages: their rate, their order and their lag. */
#ifndef V2I_ADMISSION_H
#define V2I_ADMISSION_H

#include <stddef.h>
#include <stdint.h>

enum { V2I_PEERS = 1024 };

typedef struct {
    uint64_t identity; /* a hash */
    uint32_t sequence; /* the highest so far */
    int is_timed, lone_laggards;
    double offset_s; /* the least that our clock has been ahead of the radio's */
    double received_s;
    uint64_t turn; /* of its last message */
    double lagging_since_s, lag_then_s;
} v2i_peer;

typedef struct {
    double rate_hz; /* and as many at once */
    double tokens, refilled_s;
    uint64_t turns;
    v2i_peer peers[V2I_PEERS];
} v2i_admission;

/* Says whether the same client has another message waiting. */
typedef int (*v2i_waiting)(void *context);

/* A new peer takes the nearby place that has been idle longest. */
v2i_peer *v2i_admission_peer(v2i_admission *admission, const uint8_t *identity, size_t bytes);

/* Returns 0 if this many records would exceed the rate. */
int v2i_admission_spend(v2i_admission *admission, uint32_t records, double now_s);

/* Returns the messages skipped before this one, or -1 if it is repeated or overtaken. */
int32_t v2i_peer_count(v2i_peer *peer, uint32_t sequence);

/* Whether a sounding is part of a backlog: older than max_lag_s, with newer ones behind it. */
int v2i_peer_is_stale(v2i_peer *peer, double max_lag_s, double time_s, double now_s,
                      v2i_waiting waiting, void *context);

#endif
