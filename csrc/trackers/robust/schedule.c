/* Where the robust tracker points next. */
#include "trackers/robust/robust.h"

#include "trackers/robust/parameters.h"

static const v2i_pair BROADSIDE = {{0, 0}};

/* A plan, and its number among those of its purpose, which sets the chains' arrangement. */
typedef struct {
    uint32_t plan, count;
} choice;

static choice sweep(const v2i_site *site, int width, uint32_t count, v2i_pair from_rad) {
    return (choice){v2i_sweep(&site->planner, width, count, from_rad), count};
}

/* By turns: a pencil beam where cars enter, which are faint there; wide beams, for the strong and
 * fast cars near the unit; and a sweep of pencil beams. */
V2I_RARE static choice search(const v2i_site *site, uint32_t count, v2i_pair from_rad) {
    const v2i_planner *planner = &site->planner;
    uint32_t round = count / 3, plan;
    if (count % 3 == 0)
        plan =
            v2i_plan_number(planner, V2I_PLAN_APPROACH, 0, v2i_road_approach(&site->road, round));
    else if (count % 3 == 2)
        plan = v2i_sweep(planner, 0, round + 1, from_rad);
    else if (round < FIRST_WIDE_PLANS)
        plan = v2i_sweep(planner, v2i_sweep_width(planner, FIRST_WIDE_PLANS), round, BROADSIDE);
    else
        plan = v2i_sweep(planner, v2i_sweep_width(planner, WIDE_PLANS), round - FIRST_WIDE_PLANS,
                         BROADSIDE);
    return (choice){plan, count};
}

/* Widening costs gain. Where the signal cannot pay for it, narrower beams visit the belief's parts
 * by turns. */
static choice cover(const v2i_robust *robust, const v2i_site *site, int family, v2i_belief belief,
                    const v2i_signal *signal, uint32_t count) {
    double excess = v2i_cover_excess(&site->planner, belief.covariance);
    if (excess > 1 && signal->soundings >= KNOWN_SIGNAL_SOUNDINGS) {
        double widening =
            larger(v2i_target_snr(&robust->target, &site->array, signal->power) / WIDE_BEAM_SNR, 1);
        double share = pow(widening, 2.0 / site->array.angles) / excess;
        if (share < 1) {
            v2i_belief rest = {belief.psi_rad, matrix_scaled(belief.covariance, 1 - share)};
            belief.psi_rad = v2i_cover_part(rest, PART_STDS, count);
            belief.covariance = matrix_scaled(belief.covariance, share * (1 - 1e-6));
        }
    }
    return (choice){v2i_cover(&site->planner, family, belief, count), count};
}

/* Looks for a hidden car: over all of its belief, at a part of it, and elsewhere, by turns. */
V2I_RARE static choice coast(const v2i_site *site, int family, v2i_belief belief, uint32_t count) {
    uint32_t round = count / 3;
    if (count % 3 == 2)
        return search(site, round, belief.psi_rad);
    if (count % 3 == 0)
        return (choice){v2i_cover(&site->planner, family, belief, round), round};
    v2i_pair part_rad = v2i_cover_part(belief, PART_STDS, round);
    return (choice){v2i_plan_number(&site->planner, V2I_PLAN_SEARCH, 0, part_rad), round};
}

/* Wide beams would not hear a car that has always been faint. */
static choice coast_faintly(const v2i_site *site, v2i_belief belief, uint32_t count) {
    if (count % FAINT_SEARCH_INTERVAL == 0)
        return search(site, count / FAINT_SEARCH_INTERVAL, belief.psi_rad);
    v2i_pair part_rad = v2i_cover_part(belief, FAINT_PART_STDS, count);
    return (choice){v2i_plan_number(&site->planner, V2I_PLAN_SEARCH, 0, part_rad), count};
}

static int is_time_to_look(const v2i_robust *robust, const v2i_site *site, v2i_belief belief) {
    if (!robust->checks && !robust->abandoned.left_s && robust->target.score >= SURE_SCORE)
        return robust->turn % CALM_INTERVAL == 0;
    int is_clear =
        v2i_target_snr(&robust->target, &site->array, robust->target.signal.power) > FAINT_SNR;
    int is_sharp = v2i_array_variance_beams(&site->array, belief.covariance) < square(SHARP_BEAMS);
    if (robust->abandoned.left_s ||
        (robust->checks &&
         (is_clear ? robust->fitting < FITTING_SOUNDINGS : robust->target.score < 0)))
        return robust->turn % WARY_INTERVAL == 0;
    if (robust->checks && is_clear && is_sharp && robust->target.score >= SURE_SCORE)
        return robust->turn % SURVEY_INTERVAL == 0;
    /* If a car that is not heard is there all the same, it is faint, and needs every sounding
     * unless its track is still sharp. */
    int can_spare = robust->target.score < SURE_SCORE && is_sharp;
    return can_spare ? robust->turn % WARY_INTERVAL == 0 : robust->turn % CALM_INTERVAL == 0;
}

/* Where the car is going, so that an emitter there is known before the car passes it. */
static choice look_ahead(const v2i_robust *robust, const v2i_site *site, uint32_t count) {
    const v2i_track *track = &robust->target.track;
    v2i_pair rate = v2i_slope_along(&track->bearing, v2i_kalman_velocity(&track->filter));
    double beams_per_s = v2i_array_beams(&site->array, rate) + 1e-9;
    double window =
        v2i_array_beams(&site->array, v2i_planner_template(&site->planner, 0)->half_rad);
    double ahead_s =
        larger(LOOK_AHEAD_PLANS * site->config.period_s, LOOK_AHEAD_WINDOWS * window / beams_per_s);
    v2i_pair centre_rad = pair_plus(track->bearing.psi_rad, ahead_s, rate);
    return (choice){v2i_plan_number(&site->planner, V2I_PLAN_APPROACH, 0, centre_rad), count};
}

V2I_RARE static choice look_around(v2i_robust *robust, const v2i_site *site, v2i_pair psi_rad,
                                   double ahead_s) {
    uint32_t count = robust->looks++;
    if (robust->abandoned.left_s)
        return coast(site, V2I_PLAN_SEARCH,
                     v2i_kalman_forecast(&robust->abandoned.track.filter, &site->road, ahead_s),
                     count);
    int is_sure = robust->target.score >= SURE_SCORE;
    if (!is_sure && count % NEXT_DOOR_INTERVAL == 0)
        return sweep(site, 0, 1 + count / NEXT_DOOR_INTERVAL % 2, psi_rad);
    if (robust->checks) /* it counts down, and each sweep goes outwards from the track */
        return sweep(
            site, 0,
            (uint32_t)(CHECK_SWEEPS * v2i_sweep_length(&site->planner, 0) - --robust->checks),
            psi_rad);
    if (!is_sure)
        return search(site, count - count / NEXT_DOOR_INTERVAL, psi_rad);
    if (count % 2 && v2i_track_is_moving(&robust->target.track))
        return look_ahead(robust, site, count / 2);
    return sweep(site, 0, v2i_track_is_moving(&robust->target.track) ? count / 2 : count,
                 BROADSIDE);
}

/* Away from a direction, where one chain hears the noise. */
static choice look_away(const v2i_site *site, v2i_pair psi_rad, uint32_t count) {
    uint32_t plans = (uint32_t)clamp(v2i_sweep_length(&site->planner, 0) / 2, 1, NOISE_LOOKS);
    return sweep(site, 0, count % plans, v2i_opposite(&site->planner, psi_rad));
}

static choice choose(v2i_robust *robust, const v2i_site *site, double ahead_s,
                     const v2i_belief *forecast) {
    const v2i_tentative *tentative = &robust->tentative;
    uint32_t turn = ++robust->turn;
    int is_tracking = robust->status == V2I_TRACKING, is_coasting = robust->status == V2I_COASTING;
    if (tentative->is_alive &&
        (is_tracking ? turn % TENTATIVE_INTERVAL == 1 : !is_coasting || turn % COASTING_INTERVAL)) {
        v2i_belief belief = v2i_tentative_forecast(tentative, ahead_s);
        if (v2i_tentative_needs_reference(tentative))
            return look_away(site, belief.psi_rad, turn >> is_tracking);
        return cover(robust, site, V2I_PLAN_VERIFY, belief, &tentative->signal,
                     turn >> is_tracking);
    }
    if (robust->coherence.plan)
        return (choice){robust->coherence.plan, 0};
    if (!v2i_robust_is_placed(robust))
        return search(site, robust->looks++, v2i_road_approach(&site->road, 0));

    v2i_belief belief =
        forecast ? *forecast
                 : v2i_kalman_forecast(&robust->target.track.filter, &site->road, ahead_s);
    if (site->array.chains == 1 && robust->target.noise.samples < NOISE_LOOKS && turn % 2)
        return look_away(site, belief.psi_rad, turn / 2);
    if (is_coasting && robust->target.peak_power &&
        v2i_target_snr(&robust->target, &site->array, robust->target.peak_power) < FAINT_SNR)
        return coast_faintly(site, belief, robust->looks++);
    if (is_coasting)
        return coast(site, V2I_PLAN_FOLLOW, belief, tentative->is_alive ? 0 : robust->looks++);
    if (!tentative->is_alive && is_time_to_look(robust, site, belief))
        return look_around(robust, site, belief.psi_rad, ahead_s);
    return cover(robust, site, V2I_PLAN_FOLLOW, belief, &robust->target.signal, robust->follows++);
}

/* Of each two plans one is inverted, and which one looks random, so that no steady turning of the
 * carrier's phase can keep step with it. Snapshots have no chains that could be at fault. */
uint32_t v2i_robust_plan(v2i_robust *robust, const v2i_site *site, double ahead_s,
                         const v2i_belief *forecast, uint32_t seed) {
    choice next = choose(robust, site, ahead_s, forecast);
    if (!robust->is_radio)
        return next.plan;
    uint32_t turn = robust->turn >> (robust->status == V2I_TRACKING && robust->tentative.is_alive);
    uint32_t is_inverted = (scrambled(turn / 2 + scrambled(seed)) >> 31 ^ turn) & 1;
    return v2i_commutate(&site->planner, next.plan, next.count) | is_inverted * V2I_PLAN_INVERTED;
}
