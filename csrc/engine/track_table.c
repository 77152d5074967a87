#include "engine/track_table.h"

void v2i_roster_init(v2i_roster *roster, int capacity, v2i_pool *pool) {
    int bits = 1;
    while (1 << bits < 2 * capacity)
        bits++;
    *roster = (v2i_roster){.capacity = capacity, .shift = 32 - bits};
    roster->entries = v2i_pool_take(pool, (size_t)capacity + 1, sizeof(v2i_entry));
    roster->buckets = v2i_pool_take(pool, (size_t)1 << bits, sizeof(int32_t));
}

static int32_t *bucket_of(const v2i_roster *roster, uint32_t vehicle) {
    return roster->buckets + (vehicle * 0x9e3779b1u >> roster->shift);
}

int v2i_roster_find(const v2i_roster *roster, uint32_t vehicle) {
    int slot = *bucket_of(roster, vehicle);
    while (slot && roster->entries[slot].vehicle != vehicle)
        slot = roster->entries[slot].next;
    return slot;
}

static void unlink_slot(v2i_entry *entries, int slot) {
    entries[entries[slot].older].newer = entries[slot].newer;
    entries[entries[slot].newer].older = entries[slot].older;
}

static void link_as_newest(v2i_entry *entries, int slot) {
    entries[slot].older = entries[0].older;
    entries[slot].newer = 0;
    entries[entries[0].older].newer = slot;
    entries[0].older = slot;
}

int v2i_roster_add(v2i_roster *roster, uint32_t vehicle) {
    int slot = roster->free;
    if (slot)
        roster->free = roster->entries[slot].next;
    else if (roster->used < roster->capacity)
        slot = ++roster->used;
    else
        return 0;
    int32_t *bucket = bucket_of(roster, vehicle);
    roster->entries[slot] = (v2i_entry){.vehicle = vehicle, .next = *bucket};
    *bucket = slot;
    link_as_newest(roster->entries, slot);
    return slot;
}

void v2i_roster_remove(v2i_roster *roster, int slot) {
    int32_t *link = bucket_of(roster, roster->entries[slot].vehicle);
    while (*link != slot)
        link = &roster->entries[*link].next;
    *link = roster->entries[slot].next;
    unlink_slot(roster->entries, slot);
    roster->entries[slot].next = roster->free;
    roster->free = slot;
}

void v2i_roster_touch(v2i_roster *roster, int slot) {
    unlink_slot(roster->entries, slot);
    link_as_newest(roster->entries, slot);
}
