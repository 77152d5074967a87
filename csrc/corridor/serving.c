/* Which unit serves a car, and which ones listen to it. */
#include "corridor/corridor.h"

#include "corridor/parameters.h"

double v2i_path_gain(const v2i_corridor *corridor, int unit, v2i_number point_m) {
    const v2i_site *site = v2i_site_of(corridor, unit);
    const v2i_unit *pose = &site->unit;
    double dx_m = point_m.re - pose->x_m, dy_m = point_m.im - pose->y_m;
    double range_m2 = square(dx_m) + square(dy_m) + square(pose->height_m) + 1;
    double ahead_m =
        dx_m * pose->facing[0] + dy_m * pose->facing[1] - pose->height_m * pose->facing[2];
    return site->array.antennas * larger(ahead_m / sqrt(range_m2), LEAST_ELEMENT_GAIN) / range_m2;
}

/* A sounding's power e is exponential, with the mean m in the clear. In a blockage its mean is far
 * lower, but now and then a scattered path falls into the beam. */
void v2i_watch_for_blockage(v2i_link *link, const v2i_sighting *sighting) {
    double usual = sighting->usual_snr, heard = sighting->snr, clear = 1 + usual;
    if (!usual || (!link->blocked_score && heard > SCATTERED_SHARE * clear))
        return;
    double blocked = 1 + BLOCKED_SHARE * usual, scattered = 1 + SCATTERED_SHARE * usual;
    double density = (1 - SCATTERED_CHANCE) * exp(-heard / blocked) / blocked +
                     SCATTERED_CHANCE * exp(-heard / scattered) / scattered;
    link->blocked_score =
        clamp(link->blocked_score + log(density * clear) + heard / clear, 0, MOST_BLOCKED_SCORE);
}

static int is_clear(const v2i_car *car, int unit) {
    return v2i_has(car->hearing, unit) && car->links[unit].blocked_score < BLOCKED_SCORE;
}

/* The SNR that gives the hold's mean rate. It follows the path gain to the middle of the hold, and
 * a beam that must span the car's move has that much less gain. */
static double held_snr(const v2i_corridor *corridor, const v2i_car *car, int unit) {
    const v2i_site *site = v2i_site_of(corridor, unit);
    const v2i_link *link = car->links + unit;
    /* A link that is left out and stands still may be on another source than the car. */
    if (!v2i_has(car->hearing, unit) || (link->left_out_s && !link->view.is_moving && car->members))
        return 0;
    double hold_s = site->config.hold_steps * corridor->period_s;
    v2i_number now_m = v2i_kalman_point(&car->filter);
    v2i_number then_m =
        plus(now_m, scaled(v2i_kalman_velocity(&car->filter), hold_s / 2 + SNR_LAG_S));
    double trend = v2i_path_gain(corridor, unit, then_m) / v2i_path_gain(corridor, unit, now_m);
    trend = clamp(trend, 1 / MOST_TREND, MOST_TREND);
    double beams = hold_s * v2i_array_beams(&site->array, link->view.rate.psi_rad);
    return link->snr * trend / larger(beams / FREE_BEAMS, 1) *
           (is_clear(car, unit) ? 1 : BLOCKED_SHARE);
}

static int is_young(const v2i_link *link) {
    return link->agreed_s + link->left_out_s < YOUNG_LINK_S;
}

/* A young link's SNR rests on few soundings, so the geometry must agree with it. */
static int is_fair(const v2i_corridor *corridor, const v2i_car *car, int rival) {
    v2i_number point_m = v2i_kalman_point(&car->filter);
    return !(is_young(car->links + car->serving) || is_young(car->links + rival)) ||
           car->links[rival].snr > TAKEOVER_SNR * car->links[car->serving].snr ||
           v2i_path_gain(corridor, rival, point_m) > v2i_path_gain(corridor, car->serving, point_m);
}

int v2i_choose_server(const v2i_corridor *corridor, v2i_car *car) {
    int serving = car->serving, best = serving, was_served = car->was_served;
    double hold_s = v2i_site_of(corridor, serving)->config.hold_steps * corridor->period_s;
    int is_well = is_clear(car, serving);
    car->was_served |= is_well;
    int is_new = within(car->unsure_until_s - car->time_s, 0, SEARCH_S);
    if (is_well && !is_new && fabs(car->time_s - car->served_s) < hold_s - corridor->period_s / 2)
        return V2I_NO_HANDOVER;
    car->served_s = car->time_s;
    double most =
        larger(corridor->hysteresis, is_new * NEW_HYSTERESIS) * held_snr(corridor, car, serving);
    V2I_FOR_EACH (unit, car->hearing & ~v2i_only(serving)) {
        double snr = held_snr(corridor, car, unit);
        int keeps_up = fabs(car->time_s - car->links[unit].missed_s) >= RETURN_S;
        if (snr > most && keeps_up && (!is_well || is_fair(corridor, car, unit))) {
            most = snr;
            best = (int)unit;
        }
    }
    if (best == serving)
        return V2I_NO_HANDOVER;
    car->serving = best;
    car->listening |= v2i_only(best);
    car->was_served = 1;
    return is_well                                    ? V2I_BETTER_RATE
           : !was_served                              ? V2I_FIRST_HEARD
           : !v2i_is_in_touch(corridor, car, serving) ? V2I_SILENT
                                                      : V2I_BLOCKED;
}

static double implied_snr(const v2i_corridor *corridor, const v2i_car *car, int unit) {
    v2i_number point_m = v2i_kalman_point(&car->filter);
    return car->links[car->lead].snr * v2i_path_gain(corridor, unit, point_m) /
           v2i_path_gain(corridor, car->lead, point_m);
}

/* Ranks a unit lower if it hears far less of the car than the lead's SNR implies. */
static void learn_shadow(const v2i_corridor *corridor, v2i_car *car, int unit, double elapsed_s) {
    v2i_link *link = car->links + unit;
    int is_listening = v2i_has(car->listening, unit);
    link->idle_s = is_listening && !v2i_has(car->members, unit) ? link->idle_s + elapsed_s : 0;
    if (v2i_has(car->members, unit) && is_clear(car, unit)) {
        link->shadow = link->snr / (SHADOWED_SNR * implied_snr(corridor, car, unit) + 1e-30);
    } else {
        link->shadow *=
            1 + elapsed_s / REVIEW_S * ((is_listening ? SHADOW_FALL : SHADOW_RECOVERY) - 1);
    }
    link->shadow = clamp(link->shadow, DEEPEST_SHADOW, 1);
}

/* A unit goes on listening while it serves or may be about to, as once a blockage ends, while it
 * has yet to find the car, and while it contradicts the others, which may show a wrong pose. */
static int is_needed(const v2i_corridor *corridor, const v2i_car *car, int unit) {
    const v2i_link *link = car->links + unit;
    if (unit == car->serving || (!car->is_joint && unit == car->lead))
        return 1;
    if (!v2i_has(car->listening, unit))
        return 0;
    v2i_number point_m = v2i_kalman_point(&car->filter);
    if (v2i_path_gain(corridor, unit, point_m) >
        AWAITED_GAIN * v2i_path_gain(corridor, car->serving, point_m))
        return 1;
    if (!v2i_has(car->hearing, unit))
        return !link->has_heard && link->idle_s < TRIAL_S;
    /* A member rests only once another has taken its place. */
    if (v2i_has(car->members, unit) &&
        v2i_count_of(car->members) <= corridor->config.listening_units)
        return 1;
    return link->snr > CONTENDER_SNR * car->links[car->serving].snr ||
           (link->left_out_s && link->is_direct);
}

static int is_useful(const v2i_corridor *corridor, const v2i_car *car, int unit) {
    const v2i_link *link = car->links + unit;
    if (v2i_has(corridor->suspects | car->outvoted, unit) || link->left_out_s)
        return 0;
    return is_clear(car, unit) || !v2i_has(car->listening, unit) ||
           (!link->has_heard && link->idle_s < TRUST_S);
}

/* Until a car is placed every unit searches, and while its track is unsure the lead's neighbours
 * do. Then those listen that should soon hear it best. A unit that adds nothing to the track does
 * not count, and now and then one more checks the others. */
void v2i_choose_listeners(const v2i_corridor *corridor, v2i_car *car, double elapsed_s) {
    if (!car->is_placed || v2i_track_is_unsure(corridor, car)) {
        car->listening = car->is_placed ? car->known & corridor->neighbours[car->lead] : car->known;
        car->listening |= car->hearing;
        V2I_FOR_EACH (unit, car->listening)
            car->links[unit].idle_s += elapsed_s;
        return;
    }
    v2i_number soon_m = plus(v2i_kalman_point(&car->filter),
                             scaled(v2i_kalman_velocity(&car->filter), LOOK_AHEAD_S));
    car->audit_s = fmod(car->audit_s + elapsed_s, AUDIT_INTERVAL_S);
    int wanted = corridor->config.listening_units, is_audit = car->audit_s < AUDIT_S;
    double rank[V2I_MAX_UNITS], top = 0;
    v2i_units left = 0, chosen = 0;
    V2I_FOR_EACH (unit, car->known & corridor->neighbours[car->lead]) {
        if (!v2i_is_in_touch(corridor, car, unit))
            continue;
        learn_shadow(corridor, car, unit, elapsed_s);
        rank[unit] = v2i_path_gain(corridor, unit, soon_m) * car->links[unit].shadow *
                     (v2i_has(car->listening, unit) ? LISTENING_BONUS : 1);
        if (!is_needed(corridor, car, unit)) {
            left |= v2i_only(unit);
            continue;
        }
        chosen |= v2i_only(unit);
        if (is_clear(car, unit) && is_useful(corridor, car, unit) && (int)unit == car->serving) {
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
        int audits = is_audit && !wanted && implied_snr(corridor, car, best) > AUDIT_SNR;
        /* A unit must be listening before it can be found better. */
        if (wanted <= 0 && !audits && !(top && rank[best] * LISTENING_BONUS > top))
            break;
        top = 0;
        chosen |= v2i_only(best);
        left &= ~v2i_only(best);
        wanted -= is_useful(corridor, car, best);
    }
    car->listening = chosen | v2i_only(car->serving);
}

int v2i_rest_periods(const v2i_corridor *corridor, const v2i_car *car, int unit, uint32_t vehicle) {
    if (!car->is_placed || v2i_has(car->listening, unit))
        return 0;
    v2i_number point_m = v2i_kalman_point(&car->filter);
    double farthest_m = 0;
    V2I_FOR_EACH (other, car->listening)
        farthest_m = larger(farthest_m, v2i_bearing_of(corridor, other, point_m).range_m);
    double range_m = v2i_bearing_of(corridor, unit, point_m).range_m;
    double rest_s = clamp((range_m - farthest_m) / CLOSING_MPS, SHORTEST_REST_S, LONGEST_REST_S);
    /* Cars that appear together would otherwise all be polled together ever after. */
    rest_s *= 1 - REST_SPREAD * (0.5 + scatter(vehicle + (uint32_t)unit * V2I_MAX_UNITS));
    return (int)clamp(rest_s / corridor->period_s, 1, UINT8_MAX);
}
