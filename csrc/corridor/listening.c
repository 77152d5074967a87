/* Which units listen to a car, and for how long the others rest. */
#include "corridor/corridor.h"

#include "corridor/parameters.h"
#include "position/parameters.h"

int v2i_is_vague(const v2i_estimate *estimate, const v2i_pose *pose) {
    double range_m2 = energy(minus(estimate->point_m, pose->foot_m)) + square(pose->height_m);
    return estimate->spread.at[0] + estimate->spread.at[1] > square(ALONG_RANGES) * range_m2;
}

/* Whether the position may be far from the car: it is new, disputed or vague. */
static int is_unsure(const v2i_engine *engine, const v2i_car *car) {
    return within(car->present_s - car->placed_s, 0, SEARCH_S) || car->is_disputed ||
           v2i_is_vague(&car->position.estimate, &engine->units[car->lead].road.pose);
}

static int contributes(const v2i_engine *engine, const v2i_car *car, int unit) {
    return v2i_is_clear(car, unit) && !car->listeners[unit].left_out_s &&
           !v2i_has(engine->doubted, unit);
}

/* A unit that listens in vain is ranked lower for a while, as a building may be in its way.
 * implied_snr: what the lead's SNR leads one to expect of it. */
static void learn_shadow(const v2i_engine *engine, v2i_car *car, int unit, double implied_snr,
                         double elapsed_s) {
    v2i_listener *listener = car->listeners + unit;
    int is_listening = v2i_has(car->listening, unit);
    double shadow = listener->shadow;
    listener->listened_s = is_listening ? listener->listened_s + (float)elapsed_s : 0;
    if (contributes(engine, car, unit))
        shadow = listener->snr / (BLOCKED_SHARE * implied_snr + 1e-30);
    else if (is_listening)
        shadow /= 1 + elapsed_s / SHADOW_FALL_S * (listener->listened_s > SEARCH_S / 2);
    else
        shadow *= 1 + elapsed_s / SHADOW_RECOVERY_S;
    listener->shadow = (float)clamp(shadow, 1e-3, 1);
}

/* A unit goes on listening while it serves or may be about to, as once a blockage ends, while it
 * has yet to find the car, and while it contradicts the others, which may show a wrong pose.
 * gain: its path gain over the serving unit's. */
static int is_needed(const v2i_engine *engine, const v2i_car *car, int unit, double gain) {
    const v2i_listener *listener = car->listeners + unit;
    if (unit == car->serving || !v2i_has(car->listening, unit))
        return unit == car->serving;
    if (gain > CONTENDER_FACTOR)
        return 1;
    if (!v2i_has(car->detecting, unit))
        return listener->listened_s < TRIAL_S;
    /* It rests only once another has taken its place. */
    if (v2i_count_of(car->detecting & ~engine->doubted) <= engine->corridor.listening_units)
        return 1;
    return CONTENDER_FACTOR * listener->snr > car->listeners[car->serving].snr ||
           (listener->left_out_s && listener->is_direct);
}

/* Until a car is placed every unit searches, and while its position is unsure the lead's neighbours
 * do. Then those listen that should soon hear it best. A unit that adds nothing to the position
 * does not count, and now and then, or while a pose seems off, one more checks the others. */
void v2i_choose_listeners(const v2i_engine *engine, v2i_car *car, double elapsed_s) {
    v2i_units near = car->known & engine->units[car->lead].neighbours;
    if (!car->position.count || is_unsure(engine, car)) {
        car->listening = (car->position.count ? near : car->known) | car->detecting;
        V2I_FOR_EACH (unit, car->listening)
            car->listeners[unit].listened_s += (float)elapsed_s;
        return;
    }
    v2i_complex_double soon_m = v2i_point_at(&car->position.estimate, car->present_s + SEARCH_S);
    double per_lead = car->listeners[car->lead].snr / v2i_path_gain(engine, car->lead, soon_m);
    double per_serving = 1 / v2i_path_gain(engine, car->serving, soon_m);
    double rank[V2I_MAX_UNITS], implied[V2I_MAX_UNITS], top = 0;
    int wanted = engine->corridor.listening_units;
    v2i_units left = 0, chosen = v2i_only(car->serving);
    car->audit_s += elapsed_s - AUDIT_INTERVAL_S * (car->audit_s >= AUDIT_INTERVAL_S);
    V2I_FOR_EACH (unit, near) {
        if (!v2i_is_in_touch(engine, car, unit))
            continue;
        double gain = v2i_path_gain(engine, unit, soon_m);
        learn_shadow(engine, car, unit, implied[unit] = gain * per_lead, elapsed_s);
        rank[unit] = gain * car->listeners[unit].shadow *
                     (v2i_has(car->listening, unit) ? LISTENING_BONUS : 1);
        chosen |= is_needed(engine, car, unit, gain * per_serving) ? v2i_only(unit) : 0;
        if ((int)unit == car->serving && contributes(engine, car, unit)) {
            wanted--;
            top = rank[unit];
        } else {
            left |= v2i_only(unit);
        }
    }
    while (left) {
        int best = __builtin_ctzll(left);
        V2I_FOR_EACH (unit, left)
            best = rank[unit] > rank[best] ? (int)unit : best;
        int audits = (car->audit_s < AUDIT_S || car->position.is_strained) && !wanted &&
                     implied[best] > LEAST_SNR;
        /* A unit must be listening before it can be found better. */
        if (wanted <= 0 && !audits && !(top && rank[best] * LISTENING_BONUS > top))
            break;
        top = 0;
        wanted -= !v2i_has(engine->doubted, best) &&
                  (contributes(engine, car, best) || car->listeners[best].listened_s < SEARCH_S);
        chosen |= v2i_only(best);
        left &= ~v2i_only(best);
    }
    car->listening = chosen;
}

int v2i_rest_periods(const v2i_turn *turn) {
    const v2i_engine *engine = turn->engine;
    const v2i_car *car = turn->car;
    if (!car->position.count || v2i_has(car->listening, turn->index))
        return 0;
    v2i_complex_double point_m = car->position.estimate.point_m;
    double farthest_m = 0;
    V2I_FOR_EACH (other, car->listening)
        farthest_m = larger(farthest_m, distance_m(point_m, engine->units[other].road.pose.foot_m));
    double rest_s =
        clamp((distance_m(point_m, turn->unit->road.pose.foot_m) - farthest_m) / CLOSING_MPS,
              REVIEW_S, LONGEST_REST_S);
    /* Cars that appear together would otherwise all be polled together ever after. */
    rest_s *= 0.75 - 0.5 * scatter(turn->vehicle + (uint32_t)turn->index * V2I_MAX_UNITS);
    return (int)clamp(rest_s / engine->period_s, 1, UINT8_MAX);
}
