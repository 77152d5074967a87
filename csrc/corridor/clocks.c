/* Keeps a car's units in step.
 *
 * engine/order.c orders each unit's own inputs. Between units, inputs come in any order within the
 * clocks' bound. One that is further from the car's present is a stray, and has no part in the
 * position. The present moves to a stray's time when another unit leaps with it, as after a gap,
 * when more units keep that time than the present one, or when no other unit is left. */
#include "corridor/corridor.h"

#include "corridor/parameters.h"

static double usual_step_s(const v2i_engine *engine, const v2i_car *car) {
    return larger(engine->period_s, smaller(car->step_s, LONGEST_REST_S));
}

int v2i_is_in_touch(const v2i_engine *engine, const v2i_car *car, int unit) {
    const v2i_listener *listener = car->listeners + unit;
    double rest_s = listener->rest_periods * usual_step_s(engine, car);
    return within(listener->time_s, car->settled_s - engine->slack_s - rest_s, car->present_s);
}

/* Whether a clock has crept ahead of two or more that are still sending. It would otherwise draw
 * the present with it, and make them seem silent. */
static int runs_ahead(const v2i_engine *engine, const v2i_car *car, int unit, double time_s) {
    const v2i_listener *own = car->listeners + unit;
    double most_s = engine->slack_s + (own->strays ? -0.5 : 0.5) * usual_step_s(engine, car);
    int behind = 0;
    V2I_FOR_EACH (other, car->detecting & ~v2i_only(unit)) {
        const v2i_listener *listener = car->listeners + other;
        if (time_s - listener->time_s <= most_s)
            return 0;
        behind += (int32_t)(listener->inputs[0] - own->inputs[1]) > 0;
    }
    return behind > 1;
}

static int is_near_present(const v2i_engine *engine, const v2i_car *car, int unit, double time_s) {
    double bound_s = engine->corridor.clock_bound_s, step_s = usual_step_s(engine, car);
    /* A clock on the limit would flicker, so one that is warned of must come well within it. */
    if (car->listeners[unit].strays >= STRAYS_WARNED)
        return fabs(time_s - car->present_s) <= bound_s + SLACK_PERIODS / 2 * step_s;
    return within(time_s, car->settled_s - engine->slack_s,
                  car->present_s + bound_s + SLACK_PERIODS * step_s);
}

/* A unit that is catching up after a stall keeps no steady offset, and so gets no vote. */
static void count_stray(const v2i_engine *engine, v2i_car *car, int unit, double time_s) {
    v2i_listener *listener = car->listeners + unit;
    double offset_s = time_s - car->present_s;
    if (!listener->strays || fabs(offset_s - listener->offset_s) > engine->slack_s) {
        listener->offset_s = offset_s;
        listener->strays = (int)smaller(listener->strays, STRAYS_WARNED);
    }
    listener->stray_s = time_s;
    listener->strays += listener->strays < STRAYS_ADOPTED;
    car->strays++;
}

/* Whether the present moves to this stray's time. Units that are outvoted become strays. */
static int follow_stray(const v2i_engine *engine, v2i_car *car, int unit, double time_s) {
    v2i_units leaping = 0, voting = 0, staying = 0, sounding = 0;
    V2I_FOR_EACH (other, car->known) {
        const v2i_listener *listener = car->listeners + other;
        v2i_units own = v2i_only(other);
        if (listener->strays && fabs(time_s - listener->stray_s) <= engine->slack_s) {
            leaping |= listener->strays < STRAYS_WARNED ? own : 0;
            voting |= listener->strays >= STRAYS_ADOPTED ? own : 0;
        }
        if ((int)other != unit && v2i_is_in_touch(engine, car, other)) {
            staying |= listener->strays ? 0 : own;
            sounding |= listener->rest_periods ? 0 : own;
        }
    }
    if (v2i_has(voting, unit) && v2i_count_of(voting) > v2i_count_of(staying)) {
        V2I_FOR_EACH (other, staying)
            car->listeners[other].strays = STRAYS_WARNED;
        return 1;
    }
    /* Units that lag a little behind together may only have been held up. */
    int is_leap = v2i_has(leaping, unit) && v2i_count_of(leaping) > 1 &&
                  !within(car->present_s - time_s, 0, engine->model.coast_s);
    return is_leap || !sounding || car->strays >= STRAYS_ADOPTED;
}

int v2i_keep_in_step(const v2i_turn *turn, double time_s) {
    const v2i_engine *engine = turn->engine;
    v2i_car *car = turn->car;
    int unit = turn->index;
    v2i_listener *listener = car->listeners + unit;
    int is_near =
        is_near_present(engine, car, unit, time_s) && !runs_ahead(engine, car, unit, time_s);
    listener->inputs[1] = listener->inputs[0];
    listener->inputs[0] = ++car->inputs;
    if (!is_near) {
        count_stray(engine, car, unit, time_s);
        if (!follow_stray(engine, car, unit, time_s))
            return 0;
        if (time_s < car->present_s)
            v2i_set_present(turn, car->settled_s = time_s);
    }
    if (time_s < listener->time_s && time_s < car->present_s - engine->slack_s)
        v2i_set_present(turn, time_s); /* the unit's track has taken back a leap */
    /* A unit's last input shows where the others should be, and not its present one, which may be
     * the first after a gap that they all had. */
    if (within(listener->time_s, car->settled_s, time_s) && listener->time_s < time_s) {
        car->settled_s = listener->time_s;
        car->step_s = time_s - listener->time_s;
    }
    listener->strays = car->strays = 0;
    listener->time_s = time_s;
    v2i_set_present(turn, larger(car->present_s, time_s));
    return 1;
}

/* A unit that has fallen behind no longer detects the car. It is silent unless it was told to rest
 * or only its clock is off. */
int v2i_drop_the_silent(const v2i_engine *engine, v2i_car *car) {
    v2i_units before = car->detecting;
    V2I_FOR_EACH (unit, car->detecting | car->silent) {
        v2i_listener *listener = car->listeners + unit;
        double behind_s = car->settled_s - listener->time_s;
        if (behind_s <= engine->slack_s && listener->time_s <= car->present_s)
            continue;
        car->detecting &= ~v2i_only(unit);
        listener->missed_s = car->present_s;
        if (!listener->rest_periods && !listener->strays &&
            within(behind_s, 0, engine->model.coast_s))
            car->silent |= v2i_only(unit);
        else
            car->silent &= ~v2i_only(unit);
    }
    return car->detecting != before;
}
