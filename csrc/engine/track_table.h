/* The track table: gives each vehicle identifier a slot, and knows when a vehicle has gone.
 * Vehicles may have clocks of their own, so the table keeps one that moves on only as each
 * vehicle's does. */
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
    double time_s;    /* of the last input */
    double touched_s; /* the same on the table's own clock */
    int status;       /* which the table's owner keeps up to date */
} v2i_entry;

typedef struct {
    v2i_entry *entries;
    int32_t *buckets;
    int32_t capacity, used, free;
    int shift;
    double coast_s, idle_s; /* of silence, after which a vehicle is lost, and has gone */
    double clock_s;
    double newest_s; /* the latest time of a vehicle's first input */
    int turned_away; /* new vehicles since any other input */
} v2i_track_table;

void v2i_table_init(v2i_track_table *table, int capacity, double coast_s, double release_s,
                    v2i_pool *pool);

/* The vehicle's slot, or 0. Cars mostly sound in the same order each period, so it first tries the
 * one that last came after slot `before`. After 0 comes the one that has waited longest. */
int v2i_table_find_after(const v2i_track_table *table, int before, uint32_t vehicle);

static inline int v2i_table_find(const v2i_track_table *table, uint32_t vehicle) {
    return v2i_table_find_after(table, 0, vehicle);
}

/* For a new vehicle at this time: the slot that must and may be removed to make room, or 0. */
int v2i_table_make_room(v2i_track_table *table, double time_s);

/* Returns 0 when every slot is taken. */
int v2i_table_add(v2i_track_table *table, uint32_t vehicle, double time_s);
void v2i_table_remove(v2i_track_table *table, int slot);

/* Notes an input that moved a vehicle's state on by `elapsed_s`, to this time. */
void v2i_table_touch(v2i_track_table *table, int slot, double time_s, double elapsed_s);

/* The slot of a vehicle that has gone by this time, or 0. */
int v2i_table_gone(const v2i_track_table *table, double time_s);

/* counts: out, 4: the vehicles in each status. */
void v2i_table_census(const v2i_track_table *table, uint32_t *counts);

#endif
