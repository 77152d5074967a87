/* Keeps a car's units in step.
 *
 * Each engine orders its own unit's inputs. Between units, inputs come in any order within the
 * clocks' bound. One that is further from the car's present is a stray, and has no part in the
 * track. The present moves to a stray's time when another unit confirms it, as after a gap, or when
 * no other unit is left. */
#include "corridor/corridor.h"

#include "corridor/parameters.h"

static double expected_step_s(const v2i_corridor *corridor, const v2i_car *car) {
    return corridor->config.clock_bound_s +
           SLACK_PERIODS *
               clamp(car->step_s, corridor->period_s, larger(LONGEST_STEP_S, corridor->period_s));
}

int v2i_is_in_touch(const v2i_corridor *corridor, const v2i_car *car, int unit) {
    const v2i_link *link = car->links + unit;
    double rest_s =
        link->rest_periods * larger(corridor->period_s, smaller(car->step_s, LONGEST_STEP_S));
    return within(link->time_s, car->settled_s - corridor->slack_s - rest_s, car->time_s);
}

static int is_alone(const v2i_corridor *corridor, const v2i_car *car, int unit) {
    V2I_FOR_EACH (other, car->known & ~v2i_only(unit))
        if (!car->links[other].rest_periods && v2i_is_in_touch(corridor, car, other))
            return 0;
    return 1;
}

static int is_new_present(const v2i_corridor *corridor, v2i_car *car, int unit, double time_s) {
    int is_confirmed =
        car->strays && car->stray_unit != unit && fabs(time_s - car->stray_s) <= corridor->slack_s;
    car->stray_unit = unit;
    car->stray_s = time_s;
    /* Units that lag behind together, as in a stalled network, do not turn the clock back. */
    is_confirmed &= time_s > car->time_s || car->time_s - time_s > corridor->coast_s;
    return ++car->strays >= STRAYS_ADOPTED || is_confirmed || is_alone(corridor, car, unit);
}

int v2i_keep_in_step(const v2i_corridor *corridor, v2i_car *car, int unit, double time_s) {
    v2i_link *link = car->links + unit;
    if (!within(time_s, car->settled_s - corridor->slack_s,
                car->time_s + expected_step_s(corridor, car))) {
        if (!is_new_present(corridor, car, unit, time_s)) {
            link->strays += link->strays < STRAYS_WARNED;
            return 0;
        }
        if (time_s < car->time_s)
            car->time_s = car->settled_s = time_s;
    }
    if (time_s < link->time_s && time_s < car->time_s - corridor->slack_s)
        car->time_s = time_s; /* the unit's engine has taken back a leap */
    /* A unit's last input shows where the others should be, and not its present one, which may be
     * the first after a gap that they all had. */
    if (within(link->time_s, car->settled_s, time_s) && link->time_s < time_s) {
        car->settled_s = link->time_s;
        car->step_s = time_s - link->time_s;
    }
    link->strays = car->strays = 0;
    link->time_s = time_s;
    car->time_s = larger(car->time_s, time_s);
    return 1;
}
