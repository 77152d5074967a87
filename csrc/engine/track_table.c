#include "engine/track_table.h"

void v2i_table_init(v2i_track_table *table, int capacity, v2i_pool *pool) {
    int bits = 1;
    while (1 << bits < 2 * capacity)
        bits++;
    *table = (v2i_track_table){.capacity = capacity, .shift = 32 - bits};
    table->entries = v2i_pool_take(pool, (size_t)capacity + 1, sizeof(v2i_entry));
    table->buckets = v2i_pool_take(pool, (size_t)1 << bits, sizeof(int32_t));
}

static int32_t *bucket_of(const v2i_track_table *table, uint32_t vehicle) {
    return table->buckets + (vehicle * 0x9e3779b1u >> table->shift);
}

int v2i_table_find(const v2i_track_table *table, uint32_t vehicle) {
    int slot = *bucket_of(table, vehicle);
    while (slot && table->entries[slot].vehicle != vehicle)
        slot = table->entries[slot].next;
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

int v2i_table_add(v2i_track_table *table, uint32_t vehicle) {
    int slot = table->free;
    if (slot)
        table->free = table->entries[slot].next;
    else if (table->used < table->capacity)
        slot = ++table->used;
    else
        return 0;
    int32_t *bucket = bucket_of(table, vehicle);
    table->entries[slot] = (v2i_entry){.vehicle = vehicle, .next = *bucket};
    *bucket = slot;
    link_as_newest(table->entries, slot);
    return slot;
}

void v2i_table_remove(v2i_track_table *table, int slot) {
    int32_t *link = bucket_of(table, table->entries[slot].vehicle);
    while (*link != slot)
        link = &table->entries[*link].next;
    *link = table->entries[slot].next;
    unlink_slot(table->entries, slot);
    table->entries[slot].next = table->free;
    table->free = slot;
}

void v2i_table_touch(v2i_track_table *table, int slot) {
    unlink_slot(table->entries, slot);
    link_as_newest(table->entries, slot);
}
