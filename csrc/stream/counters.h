/* What the daemon counts. Only its loop writes, and any thread may read. */
#ifndef V2I_COUNTERS_H
#define V2I_COUNTERS_H

#include "v2ihil_corridor.h"
#include "v2ihil_wire.h"

/* Bucket k counts latencies of up to 2^k microseconds, and the last one all others. */
enum { V2I_LATENCY_BUCKETS = 22, V2I_STATUSES = 4, V2I_WARNING_BITS = 32 };
enum { V2I_HANDOVER_REASONS = V2I_SILENT + 1 };

typedef struct {
    uint64_t messages, lost, out_of_order, undelivered, denied, missed_deadlines, beam_switches;
    uint64_t codes[V2I_CODES]; /* records by result, and messages by fault */
    uint64_t latency_buckets[V2I_LATENCY_BUCKETS], latency_sum_ns;
    uint64_t tracks[V2I_STATUSES];
    uint64_t warnings[V2I_WARNING_BITS]; /* decisions that carried each */
} v2i_counters;

typedef struct {
    uint64_t soundings, polls, served, is_alive;
    uint64_t handovers[V2I_HANDOVER_REASONS]; /* to this unit */
    uint64_t warnings[V2I_WARNING_BITS];      /* decisions that warned of this unit */
    uint64_t first_warned[V2I_WARNING_BITS];  /* the vehicle of the first of them */
} v2i_unit_counters;

static inline void v2i_set_count(uint64_t *counter, uint64_t value) {
    __atomic_store_n(counter, value, __ATOMIC_RELEASE);
}

/* With one writer, this needs no locked instruction. */
static inline void v2i_count(uint64_t *counter, uint64_t more) {
    v2i_set_count(counter, *counter + more);
}

/* counters and copy: either of the structs above, of this size. */
static inline void v2i_read_counters(const void *counters, void *copy, size_t size) {
    for (size_t k = 0; k < size / sizeof(uint64_t); k++)
        ((uint64_t *)copy)[k] = __atomic_load_n((const uint64_t *)counters + k, __ATOMIC_ACQUIRE);
}

#endif
