/* The units of a corridor as the daemon sees them: whose a message is, which front end holds each
 * unit, and what each has done. */
#ifndef V2I_UNITS_H
#define V2I_UNITS_H

#include "stream/session.h"

v2i_shown_name v2i_show_name(const char *name, size_t bytes);

static inline int v2i_is_corridor(const v2i_session *session) {
    return session->config.unit_count > 1;
}

/* Each of these refuses, or returns 1. The first two set the session's `unit`, from a message of
 * version 2. */
int v2i_find_unit_by_hello(v2i_session *session, const char *body);
int v2i_find_unit_by_setup(v2i_session *session);
int v2i_claim_unit(v2i_session *session, const v2i_request *request);

/* Notes a decision of the session's `unit`. has_samples: it answers a sounding, not a poll. */
void v2i_note_sounding(v2i_session *session, const v2i_decision *decision, int has_samples);
void v2i_note_decision(v2i_session *session, const v2i_decision *decision);

/* The session's `unit` lets a vehicle go. Says whether another live unit still has it. */
int v2i_is_kept_by_another_unit(v2i_session *session, uint32_t vehicle);

/* Sets each unit's `is_alive` and `served`. */
void v2i_count_units(v2i_session *session, const uint32_t *tracks, double now_s);

#endif
