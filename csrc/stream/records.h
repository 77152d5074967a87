/* The records of a request: each goes to the engine, and leaves a row of the reply and of the
 * journal. */
#ifndef V2I_RECORDS_H
#define V2I_RECORDS_H

#include "stream/session.h"

static inline size_t plan_bytes(const v2i_session_unit *unit) {
    return sizeof(v2i_decision) + unit->weight_bytes;
}

static inline char *reply_row(const v2i_session *session, uint32_t index) {
    return session->reply + sizeof(v2i_header) + index * plan_bytes(session->unit);
}

/* Takes the body of the checked request in `asked`. Fills `decisions`, and the reply's weights. */
void v2i_take_records(v2i_session *session, const char *body);

static inline int v2i_holds_soundings(int type) {
    return type == V2I_SOUNDINGS || type == V2I_SOUNDINGS_WITH_DELAYS || type == V2I_BLOCKS;
}

/* Of a sounding in a message of SOUNDINGS or SOUNDINGS_WITH_DELAYS, up to its samples. */
static inline size_t v2i_head_bytes(int type) {
    return sizeof(v2i_sounding) + (type == V2I_SOUNDINGS_WITH_DELAYS ? sizeof(v2i_delay) : 0);
}

#endif
