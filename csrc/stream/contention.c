#include "stream/contention.h"

int v2i_contention_note(v2i_contention *contention, v2i_vehicles *vehicles, uint32_t vehicle,
                        uint64_t front_end, double now_s, double live_s) {
    if (contention->latest && contention->latest != front_end)
        contention->several_until_s = now_s + live_s;
    contention->latest = front_end;
    if (now_s >= contention->several_until_s)
        return 0;
    v2i_sounded_vehicle *place = v2i_vehicles_enter(vehicles, vehicle);
    if (place->latest != front_end) {
        if (place->previous == front_end && now_s - place->previous_s < live_s)
            place->contested_until_s = now_s + live_s;
        place->previous = place->latest;
        place->previous_s = place->latest_s;
        place->latest = front_end;
    }
    place->latest_s = now_s;
    return now_s < place->contested_until_s;
}
