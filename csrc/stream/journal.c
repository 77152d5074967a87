#include "stream/journal.h"

#include "support/pool.h"

#include <string.h>

static char *row_at(const v2i_journal *journal, uint64_t index) {
    return journal->rows + index % journal->capacity * journal->row_bytes;
}

void v2i_journal_stage(v2i_journal *journal, const v2i_journal_entry *entry,
                       const v2i_complex *samples) {
    if (!journal->capacity || journal->overrun)
        return;
    if (journal->staged - journal->taken == journal->capacity) {
        journal->overrun = 1;
        return;
    }
    char *row = row_at(journal, journal->staged++);
    size_t used = entry->count * sizeof *samples;
    if (used)
        memcpy(row, samples, used);
    memset(row + used, 0, journal->sample_bytes - used);
    memcpy(row + journal->sample_bytes, entry, sizeof *entry);
    /* The next rows have long left the cache, and a reply's stores would queue behind their own. */
    v2i_prefetch(row_at(journal, journal->staged + 1), journal->row_bytes);
}

void v2i_journal_commit(v2i_journal *journal, uint32_t latency_ns) {
    size_t offset = journal->sample_bytes + offsetof(v2i_journal_entry, latency_ns);
    for (uint64_t index = journal->committed; index < journal->staged; index++)
        memcpy(row_at(journal, index) + offset, &latency_ns, sizeof latency_ns);
    atomic_store_explicit(&journal->committed, journal->staged, memory_order_release);
}

/* sum <- sum FACTOR + word. Rows are whole pairs of words, and a pair waits for one product. */
static void seal(char *row, size_t bytes) {
    const uint64_t FACTOR = 0x9e3779b97f4a7c15u;
    uint64_t sum = 1;
    for (size_t at = 0; at < bytes - sizeof sum; at += sizeof sum) {
        uint32_t words[2];
        memcpy(words, row + at, sizeof words);
        sum = sum * (FACTOR * FACTOR) + (words[0] * FACTOR + words[1]);
    }
    memcpy(row + bytes - sizeof sum, &sum, sizeof sum);
}

size_t v2i_journal_take(v2i_journal *journal, char *rows, size_t most) {
    uint64_t first = journal->taken, ready = journal->committed - first;
    size_t count = ready < most ? (size_t)ready : most;
    for (size_t k = 0; k < count; k++, rows += journal->row_bytes) {
        memcpy(rows, row_at(journal, first + k), journal->row_bytes);
        seal(rows, journal->row_bytes);
    }
    journal->taken = first + count;
    return count;
}

int v2i_journal_has_overrun(v2i_journal *journal) {
    return journal->overrun;
}
