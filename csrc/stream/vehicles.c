#include "stream/vehicles.h"

enum { PROBES = 16 };

void v2i_vehicles_init(v2i_vehicles *vehicles, int max_vehicles, v2i_pool *pool) {
    uint32_t places = PROBES;
    while (places < 2 * (uint32_t)max_vehicles)
        places *= 2;
    *vehicles = (v2i_vehicles){v2i_pool_take(pool, places, sizeof *vehicles->places), places - 1};
}

static v2i_sounded_vehicle *probe(const v2i_vehicles *vehicles, uint32_t vehicle, uint32_t k) {
    uint32_t start = (uint32_t)(vehicle * 0x9e3779b97f4a7c15u >> 32);
    return vehicles->places + ((start + k) & vehicles->mask);
}

v2i_sounded_vehicle *v2i_vehicles_find(const v2i_vehicles *vehicles, uint32_t vehicle) {
    for (uint32_t k = 0; k < PROBES; k++) {
        v2i_sounded_vehicle *place = probe(vehicles, vehicle, k);
        if (place->is_used && place->vehicle == vehicle)
            return place;
    }
    return NULL;
}

v2i_sounded_vehicle *v2i_vehicles_enter(v2i_vehicles *vehicles, uint32_t vehicle) {
    v2i_sounded_vehicle *place = v2i_vehicles_find(vehicles, vehicle);
    if (place)
        return place;
    for (uint32_t k = 0; k < PROBES; k++)
        if (!place || probe(vehicles, vehicle, k)->latest_s < place->latest_s)
            place = probe(vehicles, vehicle, k);
    *place = (v2i_sounded_vehicle){.vehicle = vehicle, .is_used = 1};
    return place;
}

void v2i_vehicles_forget(v2i_vehicles *vehicles, uint32_t vehicle) {
    v2i_sounded_vehicle *place = v2i_vehicles_find(vehicles, vehicle);
    if (place)
        *place = (v2i_sounded_vehicle){0};
}
