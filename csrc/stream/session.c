#include "stream/session.h"

#include "stream/records.h"
#include "stream/units.h"
#include "support/numeric.h"

#include <stdlib.h>
#include <string.h>

_Static_assert(sizeof(v2i_header) == 24 && sizeof(v2i_sounding) == 32 && sizeof(v2i_report) == 40 &&
                   sizeof(v2i_delay) == 16 && sizeof(v2i_decision) == 128 &&
                   sizeof(v2i_journal_entry) == 192,
               "structs have the sizes that the formats state");

/* A front end is live for this long after a sounding, or for a few periods if they are longer. */
static const double LIVE_S = 1, LIVE_DEADLINES = 4;
static const size_t MAX_UNREAD_BYTES = 1 << 28;

static void set_up_unit(v2i_session_unit *unit, const v2i_session_unit_config *config, int index) {
    *unit = (v2i_session_unit){.config = *config, .index = index};
    memcpy(&unit->welcome, config->welcome, sizeof unit->welcome);
    memcpy(&unit->shape, config->welcome + sizeof unit->welcome, sizeof unit->shape);
    unit->weight_bytes =
        unit->shape.rf_chains * sizeof(v2i_complex) + ((size_t)config->code_count + 3) / 4 * 8;
    unit->name_bytes = unit->welcome.detail - sizeof(v2i_welcome_unit);
    unit->name = config->welcome + config->welcome_bytes - unit->name_bytes;
    unit->shown = v2i_show_name(unit->name, unit->name_bytes);
}

static void raise_to(size_t *most, size_t value) {
    *most = value > *most ? value : *most;
}

v2i_session *v2i_session_create(const v2i_session_config *config) {
    v2i_session *session = calloc(1, sizeof *session);
    if (!session)
        return NULL;
    session->config = *config;
    session->carrier_offset_hz = NAN;
    size_t width = 0, max_batch = 0;
    for (int index = 0; index < config->unit_count; index++) {
        v2i_session_unit *unit = session->units + index;
        set_up_unit(unit, config->units + index, index);
        raise_to(&width, (size_t)unit->config.width);
        raise_to(&max_batch, unit->config.max_batch);
        raise_to(&session->max_reply_bytes,
                 unit->config.max_batch * plan_bytes(unit) + unit->config.welcome_bytes + 512);
    }
    session->unit = session->units;
    session->live_s = larger(LIVE_S, LIVE_DEADLINES * config->deadline_s);
    session->admission.tokens = session->admission.rate_hz = config->max_rate_hz;

    v2i_pool *pool = &session->pool;
    v2i_journal *journal = &session->journal;
    journal->capacity = config->journal_rows;
    journal->sample_bytes = width * sizeof(v2i_complex);
    journal->row_bytes = journal->sample_bytes + sizeof(v2i_journal_entry);
    journal->rows = v2i_pool_take(pool, journal->capacity, journal->row_bytes);
    session->reply = v2i_pool_take(pool, session->max_reply_bytes, 1);
    session->publication = v2i_pool_take(pool, V2I_MAX_PUBLISHED + 1, sizeof *session->decisions);
    session->decisions = v2i_pool_take(pool, max_batch, sizeof *session->decisions);
    session->samples = v2i_pool_take(pool, width, sizeof(v2i_complex));
    v2i_vehicles_init(&session->vehicles, config->max_vehicles, pool);
    if (pool->exhausted) {
        v2i_session_destroy(session);
        return NULL;
    }
    /* A first touch is a page fault, which the loop should not pay for. */
    for (size_t at = 0; at < journal->capacity * journal->row_bytes; at += 4096)
        ((volatile char *)journal->rows)[at] = 0;
    return session;
}

void v2i_session_destroy(v2i_session *session) {
    if (session)
        v2i_pool_free(&session->pool);
    free(session);
}

/* A client may sound every vehicle before it reads an answer. Every page of a ring is in time
 * resident, so a corridor's many rings have room for no more than its units can use. */
void v2i_session_link_bytes(const v2i_session *session, size_t *max_request_bytes,
                            size_t *unread_bytes) {
    const v2i_session_config *config = &session->config;
    size_t request = 0, vehicles = (size_t)config->max_vehicles;
    size_t unread = session->max_reply_bytes;
    for (const v2i_session_unit *unit = session->units; unit < session->units + config->unit_count;
         unit++) {
        size_t record = v2i_head_bytes(V2I_SOUNDINGS_WITH_DELAYS) +
                        (size_t)unit->config.width * sizeof(v2i_complex);
        size_t usable =
            4096 + (unit->config.max_batch > vehicles ? unit->config.max_batch : vehicles) * record;
        int is_bounded =
            v2i_is_corridor(session) && !unit->config.pilot && usable < config->max_message_bytes;
        raise_to(&request, is_bounded ? usable : config->max_message_bytes);
        size_t batches = vehicles / unit->config.max_batch + 1;
        raise_to(&unread, vehicles * plan_bytes(unit) + batches * 512);
    }
    *max_request_bytes = request;
    *unread_bytes = unread < MAX_UNREAD_BYTES ? unread : MAX_UNREAD_BYTES;
}

void v2i_session_stop(v2i_session *session) {
    session->stopping = 1;
}

int v2i_session_is_stopping(v2i_session *session) {
    return session->stopping;
}

static int always(void *context) {
    (void)context;
    return 1;
}

static int is_stale(v2i_session *session, v2i_peer *peer, const v2i_request *request) {
    const v2i_header *asked = &session->asked;
    if (!asked->records || asked->flags & V2I_LOCKSTEP || !v2i_holds_soundings(asked->type))
        return 0;
    v2i_sounding first;
    memcpy(&first, request->bytes + sizeof *asked, sizeof first);
    return v2i_peer_is_stale(peer, session->config.max_lag_s, first.time_s, request->now_s,
                             asked->flags & V2I_BACKLOG ? always : request->waiting,
                             request->context);
}

static void count_decision(v2i_session *session, const v2i_decision *decision) {
    v2i_counters *counters = &session->counters;
    v2i_count(&counters->codes[decision->result], 1);
    v2i_count(&counters->beam_switches, decision->reason != V2I_KEPT);
    v2i_note_decision(session, decision);
}

/* A batch is answered record by record, unless all of it was refused. */
static void conclude(v2i_session *session) {
    v2i_counters *counters = &session->counters;
    uint32_t refused = 0, records = session->answered;
    while (refused < records && session->decisions[refused].result >= V2I_BAD_CONFIG)
        refused++;
    int is_all_refused = records && refused == records; /* the ERROR then counts the first */
    for (uint32_t k = is_all_refused; k < records; k++) {
        count_decision(session, session->decisions + k);
        memcpy(reply_row(session, k), session->decisions + k, sizeof(v2i_decision));
    }
    if (is_all_refused) {
        v2i_decision first = session->decisions[0];
        v2i_session_refuse(session, first.result, "Vehicle %lu: %s", (unsigned long)first.vehicle,
                           v2i_explain_decision(session->decisions));
    } else if (session->entry.flags & V2I_UNANSWERED) {
        v2i_count(&counters->missed_deadlines, 1);
        v2i_session_refuse(session, V2I_STALE,
                           "The sounding waited longer than [daemon] max_lag_s and newer ones "
                           "follow. It was tracked on, but gets no plan.");
    } else {
        v2i_header header = v2i_session_header(session, V2I_PLANS);
        header.records = records;
        memcpy(session->reply, &header, sizeof header);
        session->reply_bytes = sizeof header + records * plan_bytes(session->unit);
    }
}

static void welcome(v2i_session *session) {
    const v2i_session_unit *unit = session->unit;
    v2i_header header = v2i_session_header(session, V2I_WELCOME);
    header.detail = unit->welcome.detail;
    session->reply_bytes = unit->config.welcome_bytes;
    memcpy(session->reply, unit->config.welcome, session->reply_bytes);
    memcpy(session->reply, &header, sizeof header);
}

void v2i_session_answer(v2i_session *session, const v2i_request *request) {
    const v2i_header *asked = &session->asked;
    v2i_counters *counters = &session->counters;
    v2i_count(&counters->messages, 1);
    session->decided = session->answered = session->published = 0;
    int is_sound = v2i_session_check(session, request);
    if (!asked->version)
        return;
    v2i_peer *peer = v2i_admission_peer(&session->admission, request->peer, request->peer_bytes);
    int32_t skipped = v2i_peer_count(peer, asked->sequence);
    uint32_t lost = skipped > 0 ? (uint32_t)skipped : 0;
    v2i_count(&counters->out_of_order, skipped < 0);
    v2i_count(&counters->lost, lost);
    session->sender = peer->identity;
    if (!is_sound || !v2i_claim_unit(session, request))
        return;
    if (asked->type == V2I_HELLO) {
        *peer =
            (v2i_peer){.identity = peer->identity, .sequence = asked->sequence, .turn = peer->turn};
        welcome(session);
        return;
    }
    if (!v2i_admission_spend(&session->admission, asked->records, request->now_s)) {
        v2i_session_refuse(session, V2I_TOO_FAST,
                           "Soundings come faster than [daemon] max_soundings_per_s = %g. Send "
                           "fewer, or raise the limit.",
                           session->config.max_rate_hz);
        return;
    }

    memset(&session->entry, 0, sizeof session->entry);
    session->entry.flags = is_stale(session, peer, request) ? V2I_UNANSWERED : 0;
    session->entry.sequence = asked->sequence;
    session->entry.lost = lost;
    session->arrived_s = request->now_s;
    v2i_take_records(session, request->bytes + sizeof *asked);
    conclude(session);
}

void v2i_session_finish(v2i_session *session, double latency_s, int was_delivered) {
    v2i_counters *counters = &session->counters;
    uint32_t latency_ns = session->latency_ns = (uint32_t)clamp(1e9 * latency_s, 0, UINT32_MAX);
    v2i_count(&counters->undelivered, !was_delivered);
    v2i_journal_commit(&session->journal, latency_ns);
    if (!session->answered)
        return;
    int bucket = 0;
    while (bucket + 1 < V2I_LATENCY_BUCKETS && latency_ns > 1000u << bucket)
        bucket++;
    v2i_count(&counters->latency_buckets[bucket], 1);
    v2i_count(&counters->latency_sum_ns, latency_ns);
    v2i_count(&counters->missed_deadlines, latency_s > session->config.deadline_s);
}

/* Small messages bound what a stalled subscriber's queue can hold. No handover is kept back, even a
 * stale one. */
size_t v2i_session_publish(v2i_session *session) {
    v2i_header header = session->unit->welcome;
    const size_t each = sizeof(v2i_decision);
    uint32_t count = 0;
    while (session->published < session->decided && count < V2I_MAX_PUBLISHED) {
        const v2i_decision *decision = session->decisions + session->published++;
        if ((session->answered && decision->result < V2I_LATE) || decision->handover)
            memcpy(session->publication + sizeof header + count++ * each, decision, each);
    }
    if (!count)
        return 0;
    header.type = V2I_DECISIONS;
    header.flags = session->asked.type == V2I_REPORTS ? V2I_OF_REPORTS : 0;
    header.sequence = ++session->publications;
    header.records = count;
    header.detail = session->latency_ns;
    memcpy(session->publication, &header, sizeof header);
    return sizeof header + count * each;
}
