#include "stream/records.h"

#include "engine/batch.h"
#include "stream/units.h"

#include <math.h>
#include <string.h>

typedef struct {
    v2i_decision *decision;
    v2i_complex *digital;
    uint16_t *codes;
} plan_row;

static plan_row next_row(v2i_session *session) {
    uint32_t index = session->answered++;
    v2i_complex *digital = (v2i_complex *)(reply_row(session, index) + sizeof(v2i_decision));
    plan_row row = {session->decisions + index, digital,
                    (uint16_t *)(digital + session->unit->shape.rf_chains)};
    if (session->answered < session->asked.records)
        v2i_prefetch(reply_row(session, index + 1), plan_bytes(session->unit));
    for (int k = session->unit->config.code_count; k % 4; k++)
        row.codes[k] = 0;
    return row;
}

static void note(v2i_session *session, int type, int count, const v2i_decision *decision) {
    v2i_journal_entry *entry = &session->entry;
    entry->type = (uint8_t)type;
    entry->count = (uint16_t)count;
    entry->decision = *decision;
    entry->decision.unit = (uint8_t)session->unit->index;
    v2i_journal_stage(&session->journal, entry, session->samples);
    entry->lost = 0;
}

/* The sounding is in the session's entry, and its samples in the session's scratch. */
static void note_step(v2i_session *session, int count, v2i_delay delay, v2i_decision *decision) {
    session->entry.input.delay.std_s = delay.std_s;
    session->entry.input.delay.delay_s = delay.std_s ? delay.delay_s : 0;
    /* The backlog of a closed connection may be taken by turns with its successor's soundings. */
    int steers =
        count && !(session->entry.flags & V2I_UNANSWERED) && decision->result < V2I_BAD_CONFIG;
    if (steers && !v2i_is_corridor(session) &&
        v2i_contention_note(&session->contention, &session->vehicles, decision->vehicle,
                            session->sender, session->arrived_s, session->live_s))
        decision->warnings |= V2I_TWO_FRONT_ENDS;
    if (decision->result < V2I_LATE)
        v2i_note_sounding(session, decision, count && session->entry.input.sounding.plan);
    note(session, V2I_SOUNDINGS, count, decision);
}

/* The rows are stepped and noted in runs that stay in the cache. */
static void take_soundings(v2i_session *session, const char *body) {
    enum { RUN = 16 };
    size_t sample_bytes = session->asked.detail * sizeof(v2i_complex);
    size_t head_bytes = v2i_head_bytes(session->asked.type);
    int has_delays = head_bytes > sizeof(v2i_sounding);
    size_t row_bytes = head_bytes + sample_bytes, plan_step = plan_bytes(session->unit);
    for (size_t left = session->asked.records, rows; (rows = left < RUN ? left : RUN);
         left -= rows) {
        plan_row first = next_row(session);
        for (size_t k = 1; k < rows; k++)
            next_row(session);
        v2i_step_batch(session->config.corridor, session->unit->index,
                       &(v2i_batch){session->unit->welcome.kind - 1, (int)session->asked.detail,
                                    rows, body, body + head_bytes, row_bytes, row_bytes,
                                    first.decision, (char *)first.codes, (char *)first.digital,
                                    plan_step, plan_step,
                                    has_delays ? body + sizeof(v2i_sounding) : NULL, row_bytes});
        for (size_t k = 0; k < rows; k++, body += row_bytes) {
            memcpy(&session->entry.input.sounding, body, sizeof(v2i_sounding));
            memcpy(session->samples, body + head_bytes, sample_bytes);
            v2i_delay delay = {0};
            if (has_delays)
                memcpy(&delay, body + sizeof(v2i_sounding), sizeof delay);
            note_step(session, (int)session->asked.detail, delay, first.decision + k);
        }
    }
}

static void note_carrier_offset(v2i_session *session, uint32_t vehicle) {
    double offset_hz = v2i_pilot_offset_hz(session->unit->config.pilot, vehicle);
    if (!isnan(offset_hz))
        session->carrier_offset_hz = offset_hz;
}

/* The pilot's arrival in a block says something of the range only if the blocks' timing is
 * continuous. The front end may know that, and any timing but the default states it. */
static v2i_delay delay_of(const v2i_session *session, uint32_t vehicle) {
    const v2i_session_unit_config *unit = &session->unit->config;
    if (!(session->asked.flags & V2I_TIMED) && unit->timing == V2I_FREE_CLOCK)
        return (v2i_delay){0};
    v2i_delay delay = v2i_pilot_delay(unit->pilot, vehicle);
    if (unit->timing == V2I_ROUND_TRIP) {
        delay.delay_s /= 2;
        delay.std_s /= 2;
    }
    return delay;
}

/* A block that the pilot stage refuses becomes a NaN sounding, which the engine refuses in turn. */
static void take_blocks(v2i_session *session, const char *body) {
    const v2i_header *asked = &session->asked;
    const char *blocks = body + asked->records * sizeof(v2i_sounding);
    v2i_sounding *sounding = &session->entry.input.sounding;
    uint32_t loaded = UINT32_MAX;
    for (uint32_t k = 0; k < asked->records; k++) {
        memcpy(sounding, body + k * sizeof *sounding, sizeof *sounding);
        uint32_t index = sounding->reserved >> 8, shift = sounding->reserved & 0xff;
        v2i_result result = V2I_BAD_VALUE;
        if (index < asked->detail) {
            const char *block = blocks + index * v2i_session_block_bytes(session);
            result = v2i_pilot_follow(session->unit->config.pilot, sounding->vehicle,
                                      index == loaded ? NULL : block, asked->flags & V2I_INT16,
                                      (int)shift, session->samples, &sounding->noise_power);
        }
        loaded = result ? UINT32_MAX : index;
        if (result)
            session->samples[0].re = NAN;
        else
            note_carrier_offset(session, sounding->vehicle);
        v2i_delay delay = result ? (v2i_delay){0} : delay_of(session, sounding->vehicle);
        plan_row row = next_row(session);
        int chains = session->unit->shape.rf_chains;
        v2i_corridor_step_with_delay(
            session->config.corridor, session->unit->index, session->unit->welcome.kind - 1,
            sounding, &delay, session->samples, chains, row.decision, row.codes, row.digital);
        note_step(session, chains, delay, row.decision);
    }
}

static void take_reports(v2i_session *session, const char *body) {
    v2i_report *report = &session->entry.input.report;
    for (uint32_t k = 0; k < session->asked.records; k++) {
        plan_row row = next_row(session);
        memcpy(report, body + k * sizeof *report, sizeof *report);
        v2i_corridor_take_report(session->config.corridor, session->unit->index, report,
                                 row.decision, row.codes, row.digital);
        note(session, V2I_REPORTS, 0, row.decision);
    }
}

/* A car that has left one unit may be in another's reach, and then keeps its track. */
static void release(v2i_session *session, const char *body) {
    for (uint32_t k = 0; k < session->asked.records; k++) {
        uint32_t vehicle;
        memcpy(&vehicle, body + k * sizeof vehicle, sizeof vehicle);
        session->entry.input.sounding.vehicle = vehicle;
        if (session->unit->config.pilot)
            v2i_pilot_release(session->unit->config.pilot, vehicle);
        if (v2i_is_kept_by_another_unit(session, vehicle))
            continue;
        v2i_corridor_release(session->config.corridor, vehicle);
        v2i_vehicles_forget(&session->vehicles, vehicle);
        note(session, V2I_RELEASE, 0, &(v2i_decision){.vehicle = vehicle});
    }
}

void v2i_take_records(v2i_session *session, const char *body) {
    void (*const takers[])(v2i_session *, const char *) = {take_soundings, take_reports,
                                                           take_blocks, release, take_soundings};
    takers[session->asked.type - V2I_SOUNDINGS](session, body);
    session->decided = session->answered;
}
