#include "stream/admission.h"

#include "support/numeric.h"

static const double CLOCK_DRIFT = 1e-3;
static const double PATIENCE_S = 0.1;
enum { LONE_LAGGARDS = 3, MAX_OVERTAKEN = 1024, PROBES = 16 };

v2i_peer *v2i_admission_peer(v2i_admission *admission, const uint8_t *identity, size_t bytes) {
    uint64_t hash = 0xcbf29ce484222325u; /* FNV-1a */
    for (size_t k = 0; k < bytes; k++)
        hash = (hash ^ identity[k]) * 0x100000001b3u;
    v2i_peer *peer = admission->peers + hash % V2I_PEERS;
    for (uint64_t k = 1; k < PROBES && peer->identity != hash; k++) {
        v2i_peer *other = admission->peers + (hash + k) % V2I_PEERS;
        if (other->identity == hash || other->turn < peer->turn)
            peer = other;
    }
    if (peer->identity != hash)
        *peer = (v2i_peer){.identity = hash};
    peer->turn = ++admission->turns;
    return peer;
}

int v2i_admission_spend(v2i_admission *admission, uint32_t records, double now_s) {
    double earned = larger(now_s - admission->refilled_s, 0) * admission->rate_hz;
    admission->tokens = smaller(admission->tokens + earned, admission->rate_hz);
    admission->refilled_s = now_s;
    if (admission->tokens < records)
        return 0;
    admission->tokens -= records;
    return 1;
}

int32_t v2i_peer_count(v2i_peer *peer, uint32_t sequence) {
    int32_t step = (int32_t)(sequence - peer->sequence);
    int is_new = !sequence || !peer->sequence || step < -MAX_OVERTAKEN;
    if (!is_new && step <= 0)
        return -1;
    peer->sequence = sequence;
    return is_new ? 0 : step - 1;
}

/* A backlog drains much faster than real time. A lag that stays, or that has nothing queued behind
 * it, is the radio's clock having slipped, and becomes the new normal. */
int v2i_peer_is_stale(v2i_peer *peer, double max_lag_s, double time_s, double now_s,
                      v2i_waiting waiting, void *context) {
    double offset_s = now_s - time_s;
    if (!isfinite(offset_s))
        return 0;
    peer->offset_s += CLOCK_DRIFT * (now_s - peer->received_s);
    peer->received_s = now_s;
    if (!peer->is_timed || offset_s < peer->offset_s)
        peer->offset_s = offset_s;
    peer->is_timed = 1;
    double lag_s = offset_s - peer->offset_s, waited_s = now_s - peer->lagging_since_s;
    if (lag_s <= max_lag_s) {
        peer->lagging_since_s = peer->lone_laggards = 0;
        return 0;
    }
    int persists = 0;
    if (!peer->lagging_since_s || waited_s > PATIENCE_S) {
        persists = peer->lagging_since_s && fabs(lag_s - peer->lag_then_s) < 0.5 * waited_s;
        peer->lagging_since_s = now_s;
        peer->lag_then_s = lag_s;
    }
    int is_backlog = !persists && waiting(context);
    peer->lone_laggards = is_backlog ? 0 : peer->lone_laggards + 1;
    if (persists || peer->lone_laggards >= LONE_LAGGARDS)
        peer->offset_s = offset_s;
    return is_backlog;
}
