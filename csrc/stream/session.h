/* The daemon without its sockets: a message in, and a reply, decisions and recorded rows out. */
#ifndef V2I_SESSION_H
#define V2I_SESSION_H

#include "stream/contention.h"
#include "stream/counters.h"
#include "stream/journal.h"
#include "stream/transport.h"
#include "v2ihil_corridor.h"
#include "v2ihil_pilot.h"

enum { V2I_MAX_PUBLISHED = 256, V2I_SHOWN_NAME_BYTES = 100 };

/* A name for a message: no control characters, and cut short if it is long. */
typedef struct {
    char text[V2I_SHOWN_NAME_BYTES + 1];
} v2i_shown_name;

typedef struct {
    v2i_pilot *pilot;    /* or NULL */
    const char *welcome; /* the whole WELCOME, which must outlive the session */
    size_t welcome_bytes;
    int width;      /* samples in a sounding; for powers, the most */
    int code_count; /* in a plan */
    uint32_t max_batch;
    int timing; /* as in v2i_config */
} v2i_session_unit_config;

typedef struct {
    v2i_corridor *corridor;
    v2i_session_unit_config units[V2I_MAX_UNITS];
    int unit_count;
    int max_vehicles;
    size_t max_message_bytes, journal_rows;
    double max_lag_s, max_rate_hz, deadline_s;
} v2i_session_config;

typedef struct {
    v2i_session_unit_config config;
    int index;
    v2i_header welcome;
    v2i_shape shape;
    size_t weight_bytes;
    const char *name;
    size_t name_bytes;
    v2i_shown_name shown;
    uint64_t holder, connection; /* of its front end */
    double received_s;           /* when that last sent, by the daemon's clock */
} v2i_session_unit;

typedef struct {
    v2i_session_config config;
    v2i_counters counters;
    v2i_unit_counters unit_counters[V2I_MAX_UNITS];
    _Atomic double carrier_offset_hz; /* of the last car whose pilot was found; NaN at first */
    v2i_journal journal;
    char *reply;
    size_t reply_bytes, max_reply_bytes;
    char *publication;

    /* Private */
    v2i_session_unit units[V2I_MAX_UNITS];
    v2i_session_unit *unit; /* of this message, or else the first */
    int is_of_unit;
    v2i_header asked;
    v2i_decision *decisions; /* max_batch: those of the last message */
    v2i_complex *samples;
    v2i_journal_entry entry;                /* what all of this message's rows share */
    uint32_t decided, answered, latency_ns; /* a stale message is decided, but not answered */
    uint32_t published;                     /* of this message's decisions */
    uint32_t publications;                  /* since the start */
    uint64_t sender;                        /* of this message */
    double arrived_s;
    v2i_admission admission;
    double live_s; /* how long a front end counts as live after its last sounding */
    v2i_vehicles vehicles;
    v2i_contention contention;
    atomic_int stopping;
    v2i_pool pool;
} v2i_session;

/* NULL when memory runs out. */
v2i_session *v2i_session_create(const v2i_session_config *config);
void v2i_session_destroy(v2i_session *session);

/* What v2i_shm_create needs for this session. */
void v2i_session_link_bytes(const v2i_session *session, size_t *max_request_bytes,
                            size_t *unread_bytes);

/* From any thread. */
void v2i_session_stop(v2i_session *session);
int v2i_session_is_stopping(v2i_session *session);

/* Sets `reply` and `reply_bytes`. Every message gets one reply. */
void v2i_session_answer(v2i_session *session, const v2i_request *request);

/* Call once the reply has gone. */
void v2i_session_finish(v2i_session *session, double latency_s, int was_delivered);

/* Then, until it returns 0: puts a message for subscribers into `publication`. Returns its size. */
size_t v2i_session_publish(v2i_session *session);

/* For a reply to the message in `asked`. */
v2i_header v2i_session_header(const v2i_session *session, int type);

/* Writes an ERROR reply and counts it. Returns 0. */
int v2i_session_refuse(v2i_session *session, int code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Reads the header into `asked` and checks it and the length. Refuses, or returns 1. */
int v2i_session_check(v2i_session *session, const v2i_request *request);

size_t v2i_session_block_bytes(const v2i_session *session);

#endif
