#include "stream/contention.h"

enum { PROBES = 16 };

void v2i_contention_init(v2i_contention *contention, int max_vehicles, double live_s,
                         v2i_pool *pool) {
    uint32_t places = PROBES;
    while (places < 2 * (uint32_t)max_vehicles)
        places *= 2;
    *contention = (v2i_contention){.live_s = live_s, .mask = places - 1};
    contention->vehicles = v2i_pool_take(pool, places, sizeof *contention->vehicles);
}

/* The vehicle's place in a hash table, or else the one near it that was sounded longest ago. */
static v2i_sounded_vehicle *place_of(const v2i_contention *contention, uint32_t vehicle) {
    uint32_t start = (uint32_t)(vehicle * 0x9e3779b97f4a7c15u >> 32);
    v2i_sounded_vehicle *oldest = NULL;
    for (uint32_t k = 0; k < PROBES; k++) {
        v2i_sounded_vehicle *place = contention->vehicles + ((start + k) & contention->mask);
        if (place->latest && place->vehicle == vehicle)
            return place;
        if (!oldest || place->latest_s < oldest->latest_s)
            oldest = place;
    }
    return oldest;
}

int v2i_contention_note(v2i_contention *contention, uint32_t vehicle, uint64_t front_end,
                        double now_s) {
    if (contention->latest && contention->latest != front_end)
        contention->several_until_s = now_s + contention->live_s;
    contention->latest = front_end;
    if (now_s >= contention->several_until_s)
        return 0;
    v2i_sounded_vehicle *place = place_of(contention, vehicle);
    if (place->vehicle != vehicle)
        *place = (v2i_sounded_vehicle){.vehicle = vehicle};
    if (place->latest != front_end) {
        if (place->previous == front_end && now_s - place->previous_s < contention->live_s)
            place->contested_until_s = now_s + contention->live_s;
        place->previous = place->latest;
        place->previous_s = place->latest_s;
        place->latest = front_end;
    }
    place->latest_s = now_s;
    return now_s < place->contested_until_s;
}

void v2i_contention_forget(v2i_contention *contention, uint32_t vehicle) {
    v2i_sounded_vehicle *place = place_of(contention, vehicle);
    if (place->vehicle == vehicle)
        *place = (v2i_sounded_vehicle){0};
}
