/* Keeps a car's units in step.
 *
 * Each engine orders its own unit's inputs. Between units, inputs come in any order within the
 * clocks' bound. One that is further from the car's present is a stray, and has no part in the
 * track. The present moves to a stray's time when another unit leaps with it, as after a gap, when
 * more units keep that time than the present one, or when no other unit is left. */
#include "corridor/corridor.h"

#include "corridor/parameters.h"

static double usual_step_s(const v2i_corridor *corridor, const v2i_car *car) {
    return larger(corridor->period_s, smaller(car->step_s, LONGEST_STEP_S));
}

int v2i_is_in_touch(const v2i_corridor *corridor, const v2i_car *car, int unit) {
    const v2i_link *link = car->links + unit;
    double rest_s = link->rest_periods * usual_step_s(corridor, car);
    return within(link->time_s, car->settled_s - corridor->slack_s - rest_s, car->time_s);
}

static int is_near_present(const v2i_corridor *corridor, const v2i_car *car, int unit,
                           double time_s) {
    double bound_s = corridor->config.clock_bound_s, step_s = usual_step_s(corridor, car);
    if (car->links[unit].strays >= STRAYS_WARNED)
        return fabs(time_s - car->time_s) <= bound_s + RETURN_PERIODS * step_s;
    return within(time_s, car->settled_s - corridor->slack_s,
                  car->time_s + bound_s + SLACK_PERIODS * step_s);
}

/* A unit that is catching up after a stall keeps no steady offset, and so gets no vote. */
static void count_stray(const v2i_corridor *corridor, v2i_car *car, int unit, double time_s) {
    v2i_link *link = car->links + unit;
    double offset_s = time_s - car->time_s;
    if (!link->strays || fabs(offset_s - link->offset_s) > corridor->slack_s) {
        link->offset_s = offset_s;
        link->strays = (int)smaller(link->strays, STRAYS_WARNED);
    }
    link->stray_s = time_s;
    link->strays += link->strays < STRAYS_ADOPTED;
    car->strays++;
}

/* Whether the present moves to this stray's time. Units that are outvoted become strays. */
static int follow_stray(const v2i_corridor *corridor, v2i_car *car, int unit, double time_s) {
    v2i_units leaping = 0, voting = 0, staying = 0, sounding = 0;
    V2I_FOR_EACH (other, car->known) {
        const v2i_link *link = car->links + other;
        v2i_units own = v2i_only(other);
        if (link->strays && fabs(time_s - link->stray_s) <= corridor->slack_s) {
            leaping |= link->strays < STRAYS_WARNED ? own : 0;
            voting |= link->strays >= STRAYS_ADOPTED ? own : 0;
        }
        if ((int)other != unit && v2i_is_in_touch(corridor, car, other)) {
            staying |= link->strays ? 0 : own;
            sounding |= link->rest_periods ? 0 : own;
        }
    }
    if (v2i_has(voting, unit) && v2i_count_of(voting) > v2i_count_of(staying)) {
        V2I_FOR_EACH (other, staying)
            car->links[other].strays = STRAYS_WARNED;
        return 1;
    }
    /* Units that lag a little behind together may only have been held up. */
    int is_leap = v2i_has(leaping, unit) && v2i_count_of(leaping) > 1 &&
                  !within(car->time_s - time_s, 0, corridor->coast_s);
    return is_leap || !sounding || car->strays >= STRAYS_ADOPTED;
}

int v2i_keep_in_step(const v2i_corridor *corridor, v2i_car *car, int unit, double time_s) {
    v2i_link *link = car->links + unit;
    if (!is_near_present(corridor, car, unit, time_s)) {
        count_stray(corridor, car, unit, time_s);
        if (!follow_stray(corridor, car, unit, time_s))
            return 0;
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
