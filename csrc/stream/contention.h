/* Notices two front ends that sound one vehicle. A front end that reconnects or hands a car over is
 * followed by another and does not return, so the sign is a return: A, then B, then A again. */
#ifndef V2I_CONTENTION_H
#define V2I_CONTENTION_H

#include "stream/vehicles.h"

typedef struct {
    uint64_t latest;
    double several_until_s; /* vehicles are looked up only while several front ends are live */
} v2i_contention;

/* Notes a sounding, and says whether its vehicle has two front ends. front_end: not 0.
 * live_s: how long a front end counts as live after its last sounding. */
int v2i_contention_note(v2i_contention *contention, v2i_vehicles *vehicles, uint32_t vehicle,
                        uint64_t front_end, double now_s, double live_s);

#endif
