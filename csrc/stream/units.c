#include "stream/units.h"

#include "stream/records.h"
#include "support/status.h"

#include <string.h>

v2i_shown_name v2i_show_name(const char *name, size_t bytes) {
    const uint8_t *given = (const uint8_t *)name;
    v2i_shown_name shown = {{0}};
    if (bytes > V2I_SHOWN_NAME_BYTES)
        for (bytes = V2I_SHOWN_NAME_BYTES; bytes && (given[bytes] & 0xc0) == 0x80;)
            bytes--; /* to the start of a UTF-8 character */
    for (size_t k = 0, length = 0; k < bytes; k++) {
        int is_c1_control = given[k] == 0xc2 && k + 1 < bytes && given[k + 1] < 0xa0;
        shown.text[length++] = given[k] < ' ' || given[k] == 0x7f || is_c1_control ? '?' : name[k];
        k += (size_t)is_c1_control;
    }
    return shown;
}

static char lower(char letter) {
    return letter >= 'A' && letter <= 'Z' ? (char)(letter - 'A' + 'a') : letter;
}

static int is_named(const v2i_session_unit *unit, const char *name, size_t bytes) {
    if (bytes != unit->name_bytes)
        return 0;
    while (bytes && lower(name[bytes - 1]) == lower(unit->name[bytes - 1]))
        bytes--;
    return !bytes;
}

int v2i_find_unit_by_hello(v2i_session *session, const char *body) {
    int count = session->config.unit_count, index = (uint8_t)body[offsetof(v2i_shape, unit)];
    const char *name = body + sizeof(v2i_shape);
    size_t bytes = session->asked.detail;
    if (bytes)
        for (index = 0; index < count && !is_named(session->units + index, name, bytes);)
            index++;
    if (index < count) {
        session->unit = session->units + index;
        return 1;
    }
    if (bytes)
        return v2i_session_refuse(session, V2I_MISMATCH,
                                  "The daemon has no unit \"%s\". Its first is \"%s\", of %d. Give "
                                  "both the same [[units]].",
                                  v2i_show_name(name, bytes).text, session->units->shown.text,
                                  count);
    return v2i_session_refuse(session, V2I_MISMATCH,
                              "The radio is of unit %d, but the daemon's last is unit %d. Give "
                              "both the same [[units]].",
                              index, count - 1);
}

/* The message itself names its unit, so no restart of either side can make it another's. */
int v2i_find_unit_by_setup(v2i_session *session) {
    uint32_t setup = session->asked.setup, index = setup % V2I_MAX_UNITS;
    if (!v2i_is_corridor(session) || (!setup && session->asked.type == V2I_REPORTS))
        return 1;
    if (!setup)
        return v2i_session_refuse(session, V2I_BAD_UNIT,
                                  "The message is from no unit, and the daemon has %d. Name one in "
                                  "a HELLO, and send its WELCOME's setup.",
                                  session->config.unit_count);
    if (index >= (uint32_t)session->config.unit_count)
        return v2i_session_refuse(session, V2I_MISMATCH,
                                  "The message is from unit %d, but the daemon's last is unit %d. "
                                  "Repeat the handshake.",
                                  (int)index, session->config.unit_count - 1);
    session->unit = session->units + index;
    return setup == session->unit->welcome.setup ||
           v2i_session_refuse(session, V2I_MISMATCH,
                              "The message is from another unit %d than the daemon's, \"%s\", or "
                              "its settings have changed. Repeat the handshake.",
                              (int)index, session->unit->shown.text);
}

static int is_live(const v2i_session *session, double sent_s, double now_s) {
    return sent_s && now_s - sent_s < session->live_s;
}

/* A new front end does not keep the cars of the last one from being released. */
static void forget_cars_of(v2i_session *session, const v2i_session_unit *unit) {
    for (uint32_t k = 0; k <= session->vehicles.mask; k++)
        session->vehicles.places[k].known_to &= ~((uint64_t)1 << unit->index);
}

/* A front end holds its unit until its connection closes or it has sent nothing for live_s. */
int v2i_claim_unit(v2i_session *session, const v2i_request *request) {
    const v2i_header *asked = &session->asked;
    v2i_session_unit *unit = session->unit;
    int claims = asked->type == V2I_HELLO ? !(asked->flags & V2I_OBSERVER)
                                          : v2i_holds_soundings(asked->type);
    if (!claims)
        return 1;
    if (v2i_is_corridor(session) && unit->holder != session->sender) {
        v2i_transport *transport = request->transport;
        uint64_t connection = transport->connection(transport);
        int is_reused = connection && connection == unit->connection;
        if (is_live(session, unit->received_s, request->now_s) && !is_reused &&
            (!unit->connection || transport->is_open(transport, unit->connection)))
            return v2i_session_refuse(
                session, V2I_TAKEN,
                "It has a front end already. Stop that one, or give this one another unit.");
        if (unit->holder)
            forget_cars_of(session, unit);
        unit->holder = session->sender;
        unit->connection = connection;
    }
    unit->received_s = request->now_s;
    return 1;
}

void v2i_note_sounding(v2i_session *session, const v2i_decision *decision, int has_samples) {
    v2i_unit_counters *counters = session->unit_counters + session->unit->index;
    v2i_count(has_samples ? &counters->soundings : &counters->polls, 1);
    if (!v2i_is_corridor(session))
        return;
    v2i_sounded_vehicle *place = v2i_vehicles_enter(&session->vehicles, decision->vehicle);
    place->latest_s = session->arrived_s;
    place->serving_unit = decision->serving_unit;
    place->is_tracked = v2i_has_track(decision->status);
    place->known_to |= (uint64_t)1 << session->unit->index;
}

static void count_warning(v2i_unit_counters *counters, int bit, uint32_t vehicle) {
    if (!counters->warnings[bit])
        v2i_set_count(&counters->first_warned[bit], vehicle);
    v2i_count(&counters->warnings[bit], 1);
}

void v2i_note_decision(v2i_session *session, const v2i_decision *decision) {
    if (decision->handover)
        v2i_count(&session->unit_counters[decision->serving_unit].handovers[decision->handover], 1);
    for (uint32_t left = decision->warnings; left; left &= left - 1) {
        int bit = __builtin_ctz(left);
        v2i_count(&session->counters.warnings[bit], 1);
        int unit = 1u << bit == V2I_UNIT_SILENT ? decision->silent_unit : session->unit->index;
        count_warning(session->unit_counters + unit, bit, decision->vehicle);
    }
}

int v2i_is_kept_by_another_unit(v2i_session *session, uint32_t vehicle) {
    v2i_sounded_vehicle *place = v2i_vehicles_find(&session->vehicles, vehicle);
    if (!place || !v2i_is_corridor(session))
        return 0;
    place->known_to &= ~((uint64_t)1 << session->unit->index);
    for (uint64_t left = place->known_to; left; left &= left - 1)
        if (is_live(session, session->units[__builtin_ctzll(left)].received_s, session->arrived_s))
            return 1;
    return 0;
}

void v2i_count_units(v2i_session *session, const uint32_t *tracks, double now_s) {
    uint32_t served[V2I_MAX_UNITS] = {0};
    if (!v2i_is_corridor(session))
        served[0] = tracks[V2I_TRACKING] + tracks[V2I_COASTING];
    for (uint32_t k = 0; v2i_is_corridor(session) && k <= session->vehicles.mask; k++) {
        const v2i_sounded_vehicle *place = session->vehicles.places + k;
        served[place->serving_unit] +=
            place->is_tracked && is_live(session, place->latest_s, now_s);
    }
    for (int index = 0; index < session->config.unit_count; index++) {
        v2i_unit_counters *counters = session->unit_counters + index;
        v2i_set_count(&counters->served, served[index]);
        v2i_set_count(&counters->is_alive,
                      (uint64_t)is_live(session, session->units[index].received_s, now_s));
    }
}
