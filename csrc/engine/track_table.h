/* The track table: gives each vehicle identifier a slot, and knows which slot has been idle the
 * longest. */
#ifndef V2I_TRACK_TABLE_H
#define V2I_TRACK_TABLE_H

#include "support/pool.h"

#include <stdint.h>

/* Slots count from 1, so that 0 means none and zeroed memory is an empty table. Entry 0 closes
 * the ring of slots in order of use. */
typedef struct {
    uint32_t vehicle;
    int32_t next; /* in its bucket, or among the free slots */
    int32_t older, newer;
} v2i_entry;

typedef struct {
    v2i_entry *entries;
    int32_t *buckets;
    int32_t capacity, used, free;
    int shift;
} v2i_track_table;

void v2i_table_init(v2i_track_table *table, int capacity, v2i_pool *pool);
int v2i_table_find(const v2i_track_table *table, uint32_t vehicle);

/* Returns 0 when every slot is taken. */
int v2i_table_add(v2i_track_table *table, uint32_t vehicle);
void v2i_table_remove(v2i_track_table *table, int slot);
void v2i_table_touch(v2i_track_table *table, int slot);

/* The slot used next after this one. After 0 comes the oldest, and after the newest 0. */
static inline int v2i_table_after(const v2i_track_table *table, int slot) {
    return table->entries[slot].newer;
}

#endif
