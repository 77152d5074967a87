#include "engine/track_table.h"

#include "support/numeric.h"
#include "support/status.h"

#include <string.h>

static const double MOST_TICK_COASTS = 1 / 3.0; /* so that one stray stamp moves the clock little */
enum { TURNED_AWAY = 3 }; /* new vehicles in a row, to show that all others have gone silent */

void v2i_table_init(v2i_track_table *table, int capacity, double coast_s, double release_s,
                    v2i_pool *pool) {
    int bits = 1;
    while (1 << bits < 2 * capacity)
        bits++;
    *table = (v2i_track_table){.capacity = capacity,
                               .shift = 32 - bits,
                               .coast_s = coast_s,
                               .idle_s = coast_s + release_s,
                               .newest_s = -INFINITY};
    table->entries = v2i_pool_take(pool, (size_t)capacity + 1, sizeof(v2i_entry));
    table->buckets = v2i_pool_take(pool, (size_t)1 << bits, sizeof(int32_t));
}

static int32_t *bucket_of(const v2i_track_table *table, uint32_t vehicle) {
    return table->buckets + (vehicle * 0x9e3779b1u >> table->shift);
}

int v2i_table_find_after(const v2i_track_table *table, int before, uint32_t vehicle) {
    int slot = table->entries[before].newer;
    if (slot && table->entries[slot].vehicle == vehicle)
        return slot;
    slot = *bucket_of(table, vehicle);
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

static double tick_s(const v2i_track_table *table, double elapsed_s) {
    return clamp(elapsed_s, 0, MOST_TICK_COASTS * table->coast_s);
}

static int is_far_from(const v2i_track_table *table, int slot, double time_s) {
    return fabs(time_s - table->entries[slot].time_s) > table->idle_s;
}

/* When the table is full, its clock may have stood still for want of inputs. A new vehicle's stamp
 * then decides, but one stamp alone does not evict a car that has a track. */
int v2i_table_make_room(v2i_track_table *table, double time_s) {
    int oldest = table->entries[0].newer, status = table->entries[oldest].status;
    if (table->free || table->used < table->capacity || !is_far_from(table, oldest, time_s))
        return 0;
    table->turned_away += table->turned_away < TURNED_AWAY;
    return v2i_has_track(status) && table->turned_away < TURNED_AWAY ? 0 : oldest;
}

int v2i_table_add(v2i_track_table *table, uint32_t vehicle, double time_s) {
    int slot = table->free;
    if (slot)
        table->free = table->entries[slot].next;
    else if (table->used < table->capacity)
        slot = ++table->used;
    else
        return 0;
    table->clock_s += tick_s(table, time_s - table->newest_s);
    table->newest_s = larger(table->newest_s, time_s);
    int32_t *bucket = bucket_of(table, vehicle);
    table->entries[slot] = (v2i_entry){
        .vehicle = vehicle, .next = *bucket, .time_s = time_s, .touched_s = table->clock_s};
    *bucket = slot;
    link_as_newest(table->entries, slot);
    return slot;
}

V2I_RARE void v2i_table_remove(v2i_track_table *table, int slot) {
    int32_t *link = bucket_of(table, table->entries[slot].vehicle);
    while (*link != slot)
        link = &table->entries[*link].next;
    *link = table->entries[slot].next;
    unlink_slot(table->entries, slot);
    table->entries[slot].next = table->free;
    table->free = slot;
}

void v2i_table_touch(v2i_track_table *table, int slot, double time_s, double elapsed_s) {
    v2i_entry *entry = table->entries + slot;
    if (elapsed_s) {
        table->clock_s = larger(table->clock_s, entry->touched_s + tick_s(table, elapsed_s));
        table->turned_away = 0;
    }
    if (elapsed_s == tick_s(table, elapsed_s))
        table->newest_s = larger(table->newest_s, time_s);
    entry->touched_s = table->clock_s;
    entry->time_s = time_s;
    unlink_slot(table->entries, slot);
    link_as_newest(table->entries, slot);
}

/* Both the table's clock and the stamps must say so. */
int v2i_table_gone(const v2i_track_table *table, double time_s) {
    int oldest = table->entries[0].newer;
    int is_idle = table->clock_s - table->entries[oldest].touched_s > table->idle_s;
    return is_idle && is_far_from(table, oldest, time_s) ? oldest : 0;
}

void v2i_table_census(const v2i_track_table *table, uint32_t *counts) {
    memset(counts, 0, (V2I_LOST + 1) * sizeof *counts);
    for (int slot = 0; (slot = table->entries[slot].newer);) {
        const v2i_entry *entry = table->entries + slot;
        counts[table->clock_s - entry->touched_s > table->coast_s ? V2I_LOST : entry->status]++;
    }
}
