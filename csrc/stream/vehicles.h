/* What the daemon remembers of the vehicles that were lately sounded, in a hash table. */
#ifndef V2I_VEHICLES_H
#define V2I_VEHICLES_H

#include "support/pool.h"

#include <stdint.h>

typedef struct {
    uint32_t vehicle;
    uint8_t is_used;
    uint8_t serving_unit, is_tracked;
    double latest_s; /* when it was last sounded, by the daemon's clock */
    union {
        struct {                       /* with one unit */
            uint64_t latest, previous; /* the last two front ends that sounded it */
            double previous_s, contested_until_s;
        };
        uint64_t known_to; /* in a corridor, a bit for each unit */
    };
} v2i_sounded_vehicle;

typedef struct {
    v2i_sounded_vehicle *places;
    uint32_t mask; /* their count, less 1 */
} v2i_vehicles;

void v2i_vehicles_init(v2i_vehicles *vehicles, int max_vehicles, v2i_pool *pool);

/* NULL if it is not there. */
v2i_sounded_vehicle *v2i_vehicles_find(const v2i_vehicles *vehicles, uint32_t vehicle);

/* A new one starts as zeros, in the nearby place that was sounded longest ago. */
v2i_sounded_vehicle *v2i_vehicles_enter(v2i_vehicles *vehicles, uint32_t vehicle);

void v2i_vehicles_forget(v2i_vehicles *vehicles, uint32_t vehicle);

#endif
