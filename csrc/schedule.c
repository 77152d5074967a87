/* Where the robust tracker points next. */
#include "robust.h"

/* Plans from one look around to the next. */
enum { CALM_INTERVAL = 17, WARY_INTERVAL = 3 };
static const double GOLDEN = 0.6180339887498949;
static const double DIMMED = 1 / 16.0; /* of the clear level */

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
    uint32_t round = count / 4;
    if (count % 2)
        return sweep(site, 0, count / 2, from_rad);
    if (count % 4) {
        double half_rad = visible_rad(site) / (round % 3 ? 8 : 4);
        return sweep(site, v2i_planner_width(&site->planner, half_rad), round - round / 3, 0);
    }
    double x_m = round % 2 ? road->end_m : road->start_m;
    x_m *= 0.8 + 0.4 * scatter(round / 2);
    return v2i_plan_number(V2I_PLAN_SEARCH, 0, v2i_road_bearing(road, x_m, road->lane_m).psi_rad);
}

static uint32_t coast(v2i_robust *robust, const v2i_site *site, v2i_belief belief) {
    uint32_t count = robust->looks++;
    if (count % 2)
        return search(site, count / 2, belief.psi_rad);
    if (count % 4 == 0)
        return v2i_planner_cover(&site->planner, &site->array, V2I_PLAN_FOLLOW, belief.psi_rad,
                                 belief.variance, count / 4);
    double aside_rad = 3 * smaller(sqrt(belief.variance), 2) * scatter(count / 4);
    return v2i_plan_number(V2I_PLAN_SEARCH, 0, belief.psi_rad + aside_rad);
}

static int is_wary(const v2i_robust *robust) {
    return robust->checks > 0 || robust->log_odds < V2I_SURE_LOG_ODDS ||
           robust->level.power < DIMMED * robust->clear_power;
}

uint32_t v2i_robust_plan(v2i_robust *robust, const v2i_site *site, double ahead_s) {
    uint32_t turn = ++robust->turn;
    int tracking = robust->status == V2I_TRACKING;
    if (robust->candidate.alive && (!tracking || turn % 2)) {
        v2i_belief belief = v2i_candidate_forecast(&robust->candidate, ahead_s);
        return v2i_planner_cover(&site->planner, &site->array, V2I_PLAN_VERIFY, belief.psi_rad,
                                 belief.variance, turn >> tracking);
    }
    if (!v2i_robust_is_placed(robust))
        return search(site, robust->looks++, robust->follower.bearing.psi_rad);

    v2i_belief belief = v2i_motion_forecast(&robust->follower.motion, &site->road, ahead_s);
    if (!tracking)
        return coast(robust, site, belief);
    int due = is_wary(robust) ? turn % WARY_INTERVAL == 0 : turn % CALM_INTERVAL == 0;
    if (due && !robust->candidate.alive) {
        robust->checks -= robust->checks > 0;
        if (robust->log_odds < V2I_SURE_LOG_ODDS)
            return search(site, robust->looks++, belief.psi_rad);
        return sweep(site, 0, robust->looks++, 0);
    }
    return v2i_planner_cover(&site->planner, &site->array, V2I_PLAN_FOLLOW, belief.psi_rad,
                             belief.variance, robust->follows++);
}
