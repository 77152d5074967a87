/* Gives each vehicle identifier a slot, and knows which slot has been idle the longest. */
#ifndef V2I_ROSTER_H
#define V2I_ROSTER_H

#include "support/pool.h"

#include <stdint.h>

/* Slots count from 1, so that 0 means none and zeroed memory is an empty roster. Entry 0 closes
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
} v2i_roster;

void v2i_roster_init(v2i_roster *roster, int capacity, v2i_pool *pool);
int v2i_roster_find(const v2i_roster *roster, uint32_t vehicle);

/* Returns 0 when every slot is taken. */
int v2i_roster_add(v2i_roster *roster, uint32_t vehicle);
void v2i_roster_remove(v2i_roster *roster, int slot);
void v2i_roster_touch(v2i_roster *roster, int slot);

/* The slot used next after this one. After 0 comes the oldest, and after the newest 0. */
static inline int v2i_roster_after(const v2i_roster *roster, int slot) {
    return roster->entries[slot].newer;
}

#endif
