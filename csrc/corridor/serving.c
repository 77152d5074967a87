/* Which unit serves a car. */
#include "corridor/corridor.h"

#include "corridor/parameters.h"
#include "position/parameters.h"

double v2i_path_gain(const v2i_engine *engine, int unit, v2i_complex_double point_m) {
    const v2i_pose *pose = &engine->units[unit].road.pose;
    v2i_complex_double d_m = minus(point_m, pose->foot_m);
    double range_m2 = energy(d_m) + square(pose->height_m) + 1;
    double ahead_m =
        d_m.re * pose->facing[0] + d_m.im * pose->facing[1] - pose->height_m * pose->facing[2];
    double element = pose->is_circle ? 1 : larger(ahead_m / sqrt(range_m2), LEAST_ELEMENT_GAIN);
    return engine->units[unit].config.antennas * element / range_m2;
}

int v2i_is_clear(const v2i_car *car, int unit) {
    const v2i_listener *listener = car->listeners + unit;
    return v2i_has(car->detecting, unit) && listener->snr > BLOCKED_SHARE * listener->clear_snr;
}

/* The SNR that gives the hold's mean rate. A beam that must span the car's move has that much less
 * gain. */
static double held_snr(const v2i_engine *engine, const v2i_car *car, int unit) {
    const v2i_listener *listener = car->listeners + unit;
    /* A source that stands still where the others do not see the car is not the car. */
    if (!v2i_has(car->detecting, unit) || (listener->left_out_s && !listener->is_moving))
        return 0;
    double hold_s = engine->units[unit].config.hold_steps * engine->period_s;
    return listener->snr / larger(hold_s * listener->beams_per_s / FREE_BEAMS, 1);
}

/* An SNR that rests on few soundings may be off by some decibels, so the geometry must agree. */
static int is_fair(const v2i_engine *engine, const v2i_car *car, int rival) {
    const v2i_listener *own = car->listeners + rival, *serving = car->listeners + car->serving;
    v2i_complex_double point_m = v2i_point_at(&car->position.estimate, car->present_s);
    return smaller(own->soundings, serving->soundings) > 2 * CHANNEL_SOUNDINGS ||
           BLOCKED_SHARE * own->snr > serving->snr ||
           v2i_path_gain(engine, rival, point_m) > v2i_path_gain(engine, car->serving, point_m);
}

int v2i_choose_server(const v2i_engine *engine, v2i_car *car) {
    int serving = car->serving, best = serving, was_served = car->was_served;
    double hold_s = (engine->units[serving].config.hold_steps - 0.5) * engine->period_s;
    int is_well = v2i_is_clear(car, serving);
    int is_new = within(car->present_s - car->placed_s, 0, SEARCH_S);
    car->was_served |= is_well;
    if (is_well && !is_new && fabs(car->present_s - car->served_s) < hold_s)
        return V2I_NO_HANDOVER;
    car->served_s = car->present_s;
    /* While units are still finding the car, the first is not left for one that is little better.
     */
    double most =
        larger(engine->hysteresis, is_new / REFLECTION_SHARE) * held_snr(engine, car, serving);
    V2I_FOR_EACH (unit, car->detecting & ~v2i_only(serving)) {
        double snr = held_snr(engine, car, unit);
        int keeps_up = fabs(car->present_s - car->listeners[unit].missed_s) >= READMISSION_S;
        if (snr > most && keeps_up && (!is_well || is_fair(engine, car, unit))) {
            most = snr;
            best = (int)unit;
        }
    }
    if (best == serving)
        return V2I_NO_HANDOVER;
    car->serving = best;
    car->listening |= v2i_only(best);
    car->was_served = 1;
    return is_well                                  ? V2I_BETTER_RATE
           : !was_served                            ? V2I_FIRST_HEARD
           : !v2i_is_in_touch(engine, car, serving) ? V2I_SILENT
                                                    : V2I_BLOCKED;
}
