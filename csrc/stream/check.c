/* Refuses a message that is malformed, past a limit or meant for another array. */
#include "stream/records.h"
#include "stream/units.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum { MAX_ERROR_BYTES = 400 };
static const char *const KINDS[] = {"any", "chains", "combined", "snapshot", "powers"};

v2i_header v2i_session_header(const v2i_session *session, int type) {
    v2i_header header = session->unit->welcome;
    header.type = (uint8_t)type;
    header.detail = 0;
    header.sequence = session->asked.sequence;
    return header;
}

int v2i_session_refuse(v2i_session *session, int code, const char *format, ...) {
    v2i_header header = v2i_session_header(session, V2I_ERROR);
    header.records = session->answered = 0;
    header.detail = (uint32_t)code;
    if (code == V2I_OTHER_VERSION) /* or its sender might not read the cure */
        header.version = session->asked.version;
    if (v2i_is_corridor(session))
        header.setup = session->asked.setup; /* only a WELCOME hands out a unit's */
    memcpy(session->reply, &header, sizeof header);
    char *text = session->reply + sizeof header;
    int named = session->is_of_unit && v2i_is_corridor(session)
                    ? sprintf(text, "Unit \"%s\": ", session->unit->shown.text)
                    : 0;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text + named, (size_t)(MAX_ERROR_BYTES - named), format, arguments);
    va_end(arguments);
    session->reply_bytes = sizeof header + strlen(text);
    v2i_count(&session->counters.codes[code], 1);
    return 0;
}

static int agrees(v2i_session *session, const char *name, int theirs, int ours) {
    return !theirs || theirs == ours ||
           v2i_session_refuse(session, V2I_MISMATCH,
                              "The radio has %s = %d, but the daemon has [array] %s = %d. "
                              "Give both the same settings.",
                              name, theirs, name, ours);
}

static int check_hello(v2i_session *session, const char *body) {
    v2i_shape theirs, ours = session->unit->shape;
    memcpy(&theirs, body, sizeof theirs);
    if (theirs.connection && theirs.connection != ours.connection)
        return v2i_session_refuse(session, V2I_MISMATCH,
                                  "The daemon has [array] connection = \"%s\", and the radio has "
                                  "not. Give both the same settings.",
                                  ours.connection == 1 ? "full" : "sub");
    return agrees(session, "antennas", theirs.antennas, ours.antennas) &&
           agrees(session, "rf_chains", theirs.rf_chains, ours.rf_chains) &&
           agrees(session, "phase_bits", theirs.phase_bits, ours.phase_bits);
}

size_t v2i_session_block_bytes(const v2i_session *session) {
    size_t samples = (size_t)v2i_pilot_block_samples(session->unit->config.pilot);
    return samples * session->unit->shape.rf_chains * (session->asked.flags & V2I_INT16 ? 4 : 8);
}

static int check_width(v2i_session *session) {
    uint32_t given = session->asked.detail, width = (uint32_t)session->unit->config.width;
    int is_powers = session->unit->welcome.kind == V2I_POWERS + 1;
    return !given || given == width || (is_powers && given < width) ||
           v2i_session_refuse(session, V2I_BAD_SIZE,
                              "A sounding has %lu samples, but one of kind \"%s\" has %s%lu here. "
                              "Check rf_chains, antennas and [sounding] kind.",
                              (unsigned long)given, KINDS[session->unit->welcome.kind],
                              is_powers ? "at most " : "", (unsigned long)width);
}

static int check_length(v2i_session *session, size_t body_bytes) {
    const v2i_header *asked = &session->asked;
    uint64_t records = asked->records, wanted;
    switch (asked->type) {
    case V2I_HELLO:
        wanted = sizeof(v2i_shape) + (uint64_t)asked->detail;
        break;
    case V2I_SOUNDINGS:
    case V2I_SOUNDINGS_WITH_DELAYS:
        if (!check_width(session))
            return 0;
        wanted = records * (v2i_head_bytes(asked->type) + asked->detail * sizeof(v2i_complex));
        break;
    case V2I_REPORTS:
        wanted = records * sizeof(v2i_report);
        break;
    case V2I_RELEASE:
        wanted = records * sizeof(uint32_t);
        break;
    case V2I_BLOCKS:
        if (!session->unit->config.pilot)
            return v2i_session_refuse(session, V2I_MISMATCH,
                                      "The daemon takes no blocks of samples. Set [pilot] kind.");
        wanted = records * sizeof(v2i_sounding) +
                 (uint64_t)asked->detail * v2i_session_block_bytes(session);
        break;
    default:
        return v2i_session_refuse(session, V2I_MALFORMED,
                                  "Message type %d is unknown. Send a type from 1 to 6.",
                                  asked->type);
    }
    return body_bytes == wanted ||
           v2i_session_refuse(session, V2I_MALFORMED,
                              "The header calls for %llu bytes after it, but %zu follow. Check its "
                              "fields records and detail.",
                              (unsigned long long)wanted, body_bytes);
}

int v2i_session_check(v2i_session *session, const v2i_request *request) {
    v2i_header *asked = &session->asked;
    session->unit = session->units;
    session->is_of_unit = 0;
    *asked = (v2i_header){0};
    if (request->frames != 1 || request->size < sizeof *asked || memcmp(request->bytes, "V2IH", 4))
        return v2i_session_refuse(session, V2I_MALFORMED,
                                  "This is not a v2ihil message. Send one frame that starts with "
                                  "the 24-byte header, whose first bytes are V2IH.");
    memcpy(asked, request->bytes, sizeof *asked);
    if (asked->version != V2I_WIRE_VERSION)
        return v2i_session_refuse(
            session, V2I_OTHER_VERSION,
            "The message is of version %d, and this daemon speaks version 2. Upgrade the client's "
            "v2ihil, or in your own client send version 2 and read decisions of 128 bytes, as "
            "docs/protocol.md gives them.",
            asked->version);
    if (request->size > session->config.max_message_bytes)
        return v2i_session_refuse(session, V2I_TOO_LARGE,
                                  "The message has %zu bytes, over [daemon] max_message_bytes = "
                                  "%zu. Split it, or raise the limit.",
                                  request->size, session->config.max_message_bytes);
    if (request->is_cut)
        return v2i_session_refuse(
            session, V2I_TOO_LARGE,
            "The message has %zu bytes, more than any unit's largest batch. Split it.",
            request->size);
    const char *body = request->bytes + sizeof *asked;
    size_t body_bytes = request->size - sizeof *asked;
    int is_hello = asked->type == V2I_HELLO;
    if (!(is_hello ? check_length(session, body_bytes) && v2i_find_unit_by_hello(session, body)
                   : v2i_find_unit_by_setup(session)))
        return 0;
    session->is_of_unit = 1;
    const v2i_header *ours = &session->unit->welcome;
    if (asked->records > session->unit->config.max_batch)
        return v2i_session_refuse(
            session, V2I_TOO_LARGE, "The message has %lu records, over max_batch = %lu. Split it.",
            (unsigned long)asked->records, (unsigned long)session->unit->config.max_batch);
    int own_flags = is_hello ? V2I_OBSERVER : asked->type == V2I_BLOCKS ? V2I_TIMED : 0;
    if (asked->flags & ~(V2I_LOCKSTEP | V2I_INT16 | V2I_BACKLOG | own_flags))
        return v2i_session_refuse(session, V2I_MALFORMED,
                                  "Flags %d are unknown. Use 1, 2 and 4 only, and 32 with blocks.",
                                  asked->flags);
    if (asked->kind && asked->kind != ours->kind)
        return v2i_session_refuse(session, V2I_MISMATCH,
                                  "The radio sends soundings of kind \"%s\", but the daemon has "
                                  "[sounding] kind = \"%s\". Give both the same settings.",
                                  asked->kind <= 4 ? KINDS[asked->kind] : "?", KINDS[ours->kind]);
    if (!is_hello && asked->setup && asked->setup != ours->setup)
        return v2i_session_refuse(session, V2I_MISMATCH,
                                  "The daemon's settings have changed. Repeat the handshake.");
    return check_length(session, body_bytes) && (!is_hello || check_hello(session, body));
}
