/* Where the robust tracker points next. */
#include "trackers/robust/robust.h"

/* Plans from one look around to the next. */
enum { CALM_INTERVAL = 20, WARY_INTERVAL = 3 };
enum { NOISE_SAMPLES = 12 }; /* enough to go by */
static const double GOLDEN = 0.6180339887498949;
static const double WIDE_BEAM_SNR = 3;  /* the least that widening may leave */
static const double SHARP_BEAMS = 0.05; /* a track this sure can spare soundings */
static const double DIMMED = 0.2;       /* of the clear level */

/* From -1/2 to 1/2, and evenly spread over any run of counts. */
static double scatter(uint32_t count) {
    return wrap(V2I_TURN * GOLDEN * count) / V2I_TURN;
}

static double visible_rad(const v2i_site *site) {
    return 2 * smaller(sqrt(square(site->road.along_rad) + square(site->road.across_rad)), V2I_PI);
}

static int windows(const v2i_site *site, int width) {
    return (int)ceil(visible_rad(site) / (2 * site->planner.templates[width].half_rad) - 1e-9);
}

int v2i_search_length(const v2i_site *site) {
    return windows(site, 0);
}

/* Windows go outwards from `from_rad`, to either side by turns. Each pass is shifted, so that no
 * direction always falls on a seam. */
static uint32_t sweep(const v2i_site *site, int width, uint32_t count, double from_rad) {
    uint32_t length = (uint32_t)windows(site, width), index = count % length;
    double steps = (index % 2 ? -1.0 : 1.0) * ((index + 1) / 2) + scatter(count / length);
    double span_rad = visible_rad(site);
    double turns = from_rad / span_rad + steps / length;
    return v2i_plan_number(V2I_PLAN_SEARCH, width, wrap(V2I_TURN * turns) * span_rad / V2I_TURN);
}

/* Cars enter at the road's ends, where they are faint and slow in angle: those get pencil beams
 * often. Near the unit they are strong and fast, and wide beams catch them. */
static uint32_t search(const v2i_site *site, uint32_t count, double from_rad) {
    const v2i_road *road = &site->road;
    uint32_t round = count / 3;
    if (count % 3 == 2)
        return sweep(site, 0, round + 1, from_rad);
    if (count % 3 == 1) {
        double half_rad = visible_rad(site) / (round < 2 ? 4 : 8);
        return sweep(site, v2i_planner_width(&site->planner, half_rad),
                     round < 2 ? round : round - 2, 0);
    }
    double x_m = round % 2 ? road->end_m : road->start_m;
    x_m *= 0.8 + 0.4 * scatter(round / 2);
    return v2i_plan_number(V2I_PLAN_SEARCH, 0, v2i_road_bearing(road, x_m, road->lane_m).psi_rad);
}

int v2i_is_favoured(const v2i_site *site, const v2i_heard *heard) {
    const v2i_road *road = &site->road;
    int is_favoured = heard->widening > 1;
    for (int end = 0; end < 2; end++) {
        double x_m = 0.8 * (end ? road->end_m : road->start_m);
        double psi_rad = v2i_road_bearing(road, x_m, road->lane_m).psi_rad;
        is_favoured |= fabs(wrap(heard->centre_rad - psi_rad)) < smaller(2 * heard->half_rad, 1);
    }
    return is_favoured;
}

/* Widening costs gain. Where the signal cannot pay for it, narrower beams visit the belief's parts
 * by turns. */
static uint32_t cover(const v2i_robust *robust, const v2i_site *site, int family, v2i_belief belief,
                      const v2i_level *level, uint32_t count) {
    double window_rad = site->planner.templates[0].half_rad;
    if (square(2.5) * belief.variance > square(window_rad) && level->soundings >= 3) {
        double snr = level->power * site->array.full_gain / (robust->noise.power + 1e-300);
        double affordable = square(larger(snr / WIDE_BEAM_SNR, 1) * window_rad / 2.5);
        if (belief.variance > affordable) {
            belief.psi_rad += 3 * sqrt(smaller(belief.variance - affordable, 4)) * scatter(count);
            belief.variance = 0.99 * affordable;
        }
    }
    return v2i_planner_cover(&site->planner, &site->array, family, belief.psi_rad, belief.variance,
                             count);
}

/* Looks for a hidden car: over all of its belief, at a part of it, and elsewhere, by turns. */
static uint32_t coast(const v2i_site *site, int family, v2i_belief belief, uint32_t count) {
    if (count % 3 == 2)
        return search(site, count / 3, belief.psi_rad);
    if (count % 3 == 0)
        return v2i_planner_cover(&site->planner, &site->array, family, belief.psi_rad,
                                 belief.variance, count / 3);
    double aside_rad = 3 * smaller(sqrt(belief.variance), 2) * scatter(count / 3);
    return v2i_plan_number(V2I_PLAN_SEARCH, 0, belief.psi_rad + aside_rad);
}

/* Wide beams would not hear a car that was always faint. */
static uint32_t coast_faintly(const v2i_site *site, v2i_belief belief, uint32_t count) {
    if (count % 5 == 0)
        return search(site, count / 5, belief.psi_rad);
    double aside_rad = smaller(4 * sqrt(belief.variance), V2I_TURN) * scatter(count);
    return v2i_plan_number(V2I_PLAN_SEARCH, 0, belief.psi_rad + aside_rad);
}

static int is_dimmed(const v2i_robust *robust, const v2i_site *site) {
    return robust->level.power < DIMMED * robust->clear_power &&
           robust->clear_power * site->array.full_gain > V2I_FAINT_SNR * robust->noise.power;
}

static int is_time_to_look(const v2i_robust *robust, const v2i_site *site, v2i_belief belief) {
    if (robust->checks > 0 || robust->left_s || is_dimmed(robust, site))
        return robust->turn % WARY_INTERVAL == 0;
    if (robust->log_odds >= V2I_SURE_LOG_ODDS)
        return robust->turn % CALM_INTERVAL == 0;
    /* Nothing is heard. If the car is there all the same, it is faint, and needs every sounding
     * unless its track is still sharp. */
    int is_sharp = belief.variance < square(SHARP_BEAMS * site->array.beam_rad);
    return robust->turn % (is_sharp ? WARY_INTERVAL : CALM_INTERVAL) == 0;
}

static uint32_t look_around(v2i_robust *robust, const v2i_site *site, double psi_rad,
                            double ahead_s) {
    uint32_t count = robust->looks++;
    if (robust->left_s) {
        v2i_belief left = v2i_motion_forecast(&robust->left, &site->road, robust->left_s + ahead_s);
        return coast(site, V2I_PLAN_SEARCH, left, count);
    }
    robust->checks -= robust->checks > 0;
    if (is_dimmed(robust, site) || robust->log_odds < V2I_SURE_LOG_ODDS)
        return count % 2 ? search(site, count / 2, psi_rad)
                         : sweep(site, 0, 1 + count / 2 % 2, psi_rad); /* next door */
    if (robust->checks) { /* a main lobe is either near, or strong enough for wide beams */
        uint32_t done = (uint32_t)(2 * v2i_search_length(site) - robust->checks);
        int wide = v2i_planner_width(&site->planner, visible_rad(site) / 8);
        return done % 2 ? sweep(site, wide, done / 2, psi_rad) : sweep(site, 0, done / 2, psi_rad);
    }
    return sweep(site, 0, count, 0);
}

uint32_t v2i_robust_plan(v2i_robust *robust, const v2i_site *site, double ahead_s) {
    uint32_t turn = ++robust->turn;
    int tracking = robust->status == V2I_TRACKING;
    int coasting = robust->status == V2I_COASTING;
    if (robust->candidate.alive && (tracking ? turn % 2 : !coasting || turn % 4)) {
        v2i_belief belief = v2i_candidate_forecast(&robust->candidate, ahead_s);
        return cover(robust, site, V2I_PLAN_VERIFY, belief, &robust->candidate.level,
                     turn >> tracking);
    }
    if (!v2i_robust_is_placed(robust) && robust->echo.plan)
        return robust->echo.plan;
    if (!v2i_robust_is_placed(robust))
        return search(site, robust->looks++,
                      v2i_road_bearing(&site->road, site->road.start_m, site->road.lane_m).psi_rad);

    v2i_belief belief = v2i_motion_forecast(&robust->follower.motion, &site->road, ahead_s);
    /* One chain can learn the noise only by looking away from the car. */
    if (site->array.chains == 1 && robust->noise.samples < NOISE_SAMPLES && turn % 2)
        return sweep(site, 0, turn / 2 % NOISE_SAMPLES, belief.psi_rad + visible_rad(site) / 2);
    double clear_power = robust->clear_power * site->array.full_gain;
    if (coasting && clear_power > 0 && clear_power < V2I_FAINT_SNR * robust->noise.power)
        return coast_faintly(site, belief, robust->looks++);
    if (coasting)
        return coast(site, V2I_PLAN_FOLLOW, belief, robust->candidate.alive ? 0 : robust->looks++);
    if (is_time_to_look(robust, site, belief) && !robust->candidate.alive)
        return look_around(robust, site, belief.psi_rad, ahead_s);
    return cover(robust, site, V2I_PLAN_FOLLOW, belief, &robust->level, robust->follows++);
}
