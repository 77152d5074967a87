/* A car's slot, from its first input until it has gone. A unit's engine holds only cars that the
 * corridor holds, so it never runs out of room first. */
#include "corridor/corridor.h"

#include "corridor/parameters.h"

int v2i_corridor_admit(v2i_corridor *corridor, uint32_t vehicle, double time_s) {
    double turn = fmod(scatter(vehicle) + 1, 1); /* cars that appear together are checked in turn */
    int slot = v2i_table_make_room(&corridor->table, time_s);
    if (slot)
        v2i_corridor_remove(corridor, slot);
    if ((slot = v2i_table_add(&corridor->table, vehicle, time_s)))
        *v2i_car_in(corridor, slot) = (v2i_car){.time_s = time_s,
                                                .settled_s = time_s,
                                                .reviewed_s = time_s,
                                                .served_s = time_s,
                                                .audit_s = turn * AUDIT_INTERVAL_S};
    return slot;
}

void v2i_corridor_remove(v2i_corridor *corridor, int slot) {
    V2I_FOR_EACH (unit, v2i_car_in(corridor, slot)->known)
        v2i_release(corridor->engines[unit], corridor->table.entries[slot].vehicle);
    v2i_table_remove(&corridor->table, slot);
}

v2i_result v2i_corridor_release(v2i_corridor *corridor, uint32_t vehicle) {
    if (corridor->count == 1)
        return v2i_release(corridor->engines[0], vehicle);
    int slot = v2i_table_find(&corridor->table, vehicle);
    if (slot)
        v2i_corridor_remove(corridor, slot);
    return slot ? V2I_OK : V2I_NO_VEHICLE;
}

void v2i_corridor_census(const v2i_corridor *corridor, uint32_t *counts) {
    v2i_table_census(corridor->count == 1 ? &corridor->engines[0]->table : &corridor->table,
                     counts);
}

v2i_result v2i_corridor_covariance(const v2i_corridor *corridor, uint32_t vehicle,
                                   double *covariance) {
    if (corridor->count == 1)
        return v2i_covariance(corridor->engines[0], vehicle, covariance);
    int slot = v2i_table_find(&corridor->table, vehicle);
    if (!slot)
        return V2I_NO_VEHICLE;
    const v2i_car *car = v2i_car_in(corridor, slot);
    if (!car->is_placed)
        return v2i_covariance(corridor->engines[car->lead], vehicle, covariance);
    v2i_kalman filter = v2i_track_at(car, car->time_s);
    filter.covariance[V2I_X][V2I_X] += car->rival_m2;
    filter.covariance[V2I_Y][V2I_Y] += car->rival_m2;
    v2i_copy_covariance(&filter, covariance);
    return V2I_OK;
}
