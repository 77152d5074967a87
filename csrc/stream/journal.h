/* A ring of recorded rows, which the daemon's loop fills and another thread writes to disk.
 * docs/recordings.md gives every byte of a row: its samples, then an entry. */
#ifndef V2I_JOURNAL_H
#define V2I_JOURNAL_H

#include "v2ihil.h"

#include <stdatomic.h>

enum { V2I_UNANSWERED = 1 }; /* flag: the sounding was stale */

typedef struct {
    union {
        v2i_sounding sounding;
        v2i_report report;
        struct { /* in a sounding's `reserved`, and the bytes after it */
            char sounding[offsetof(v2i_sounding, reserved)];
            float std_s;
            double delay_s;
        } delay;
    } input;
    v2i_decision decision;
    uint8_t type; /* V2I_SOUNDINGS, V2I_REPORTS or V2I_RELEASE */
    uint8_t flags;
    uint16_t count; /* of samples */
    uint32_t latency_ns, sequence;
    uint32_t lost; /* messages missing before this one */
    uint64_t checksum;
} v2i_journal_entry;

typedef struct {
    char *rows;
    size_t capacity, sample_bytes, row_bytes;
    uint64_t staged; /* rows written; those past `committed` lack their latency and checksum */
    _Atomic uint64_t committed, taken;
    _Atomic int overrun; /* the ring was full once, so nothing after that is kept */
} v2i_journal;

/* The loop's side. samples: entry->count. */
void v2i_journal_stage(v2i_journal *journal, const v2i_journal_entry *entry,
                       const v2i_complex *samples);
void v2i_journal_commit(v2i_journal *journal, uint32_t latency_ns);

/* The writer's side. Copies up to `most` rows with their checksums, and returns how many. */
size_t v2i_journal_take(v2i_journal *journal, char *rows, size_t most);
int v2i_journal_has_overrun(v2i_journal *journal);

#endif
