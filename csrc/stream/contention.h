/* Notices two front ends that sound one vehicle. A front end that reconnects or hands a car over is
 * followed by another and does not return, so the sign is a return: A, then B, then A again. */
#ifndef V2I_CONTENTION_H
#define V2I_CONTENTION_H

#include "support/pool.h"

#include <stdint.h>

typedef struct {
    uint32_t vehicle;
    uint64_t latest, previous; /* the last two front ends that sounded it */
    double latest_s, previous_s, contested_until_s;
} v2i_sounded_vehicle;

typedef struct {
    double live_s; /* how long a front end counts as live after its last sounding */
    uint64_t latest;
    double several_until_s; /* vehicles are looked up only while several front ends are live */
    v2i_sounded_vehicle *vehicles;
    uint32_t mask;
} v2i_contention;

void v2i_contention_init(v2i_contention *contention, int max_vehicles, double live_s,
                         v2i_pool *pool);

/* Notes a sounding, and says whether its vehicle has two front ends. front_end: not 0. */
int v2i_contention_note(v2i_contention *contention, uint32_t vehicle, uint64_t front_end,
                        double now_s);

void v2i_contention_forget(v2i_contention *contention, uint32_t vehicle);

#endif
