/* Joins the power-only estimator, which works in angle alone, to the engine and the road. */
#include "trackers/tracker.h"

#include "filter/locate.h"
#include "trackers/power/estimator.h"
#include "trackers/power/parameters.h"

typedef struct {
    v2i_power_model *model;
    v2i_power_estimate estimate; /* of the vehicle in hand */
    uint16_t probes[];           /* and the beams that it reads next */
} shared;

static size_t create(v2i_site *site, const v2i_config *config, v2i_pool *pool) {
    shared *own = v2i_pool_take(pool, 1, sizeof *own + (size_t)config->probes * sizeof(uint16_t));
    site->shared = own;
    if (own && (own->model = v2i_power_create(config)))
        return v2i_power_track_size(own->model);
    pool->exhausted = 1;
    return 0;
}

static void destroy(v2i_site *site) {
    const shared *own = site->shared;
    if (own && own->model)
        v2i_power_destroy(own->model);
}

static void reset(v2i_site *site, void *track) {
    v2i_power_reset(((shared *)site->shared)->model, track);
}

static v2i_belief direction_of(const v2i_site *site, const v2i_power_estimate *estimate) {
    v2i_belief direction = {0};
    for (int k = 0; k < site->array.angles; k++) {
        direction.psi_rad.at[k] = estimate->psi_rad[k];
        direction.covariance.at[k] = square(estimate->psi_std_rad[k]) + 1e-12;
    }
    return direction;
}

static v2i_belief rate_of(const v2i_site *site, const v2i_power_estimate *estimate) {
    v2i_belief rate = {0};
    for (int k = 0; k < site->array.angles; k++) {
        rate.psi_rad.at[k] = estimate->rate_rad_s[k];
        rate.covariance.at[k] =
            square(RATE_SHARE * estimate->rate_rad_s[k]) + square(LEAST_RATE_STD_RAD_S);
    }
    return rate;
}

static void update(v2i_site *site, void *track, const v2i_standing *standing, double elapsed_s,
                   const v2i_input *input, v2i_outcome *outcome) {
    shared *own = site->shared;
    v2i_power_update(own->model, track, larger(elapsed_s, 0), input->samples, input->count);
    v2i_power_plan(own->model, track, &own->estimate, own->probes);
    outcome->result = (v2i_result)own->estimate.result;
    if (outcome->result == V2I_OK && own->estimate.status == V2I_TRACKING) {
        v2i_belief direction = direction_of(site, &own->estimate);
        site->sighting = (v2i_sighting){
            .psi_rad = direction.psi_rad,
            .information = matrix_scaled(inverse(direction.covariance), 1 / ESTIMATE_SOUNDINGS)};
    }
    int before = standing->decision.status;
    if (own->estimate.status == V2I_TRACKING &&
        (before != V2I_TRACKING || own->estimate.has_jumped))
        outcome->reason = before == V2I_SEARCHING ? V2I_ACQUIRED : V2I_REACQUIRED;
}

static void report(v2i_site *site, void *track, const v2i_standing *standing, double elapsed_s,
                   const v2i_report *given, v2i_outcome *outcome) {
    (void)standing;
    shared *own = site->shared;
    v2i_kalman filter;
    v2i_kalman_start(&filter, given);
    v2i_bearing at = v2i_road_bearing(&site->road, v2i_kalman_point(&filter));
    v2i_symmetric covariance = v2i_belief_at(&at, v2i_kalman_spread(&filter)).covariance;
    v2i_pair per_m = v2i_slope_along(&at, filter.heading), std_rad, rate_std_rad_s;
    for (int k = 0; k < V2I_ANGLES; k++) {
        std_rad.at[k] = sqrt(covariance.at[k]);
        rate_std_rad_s.at[k] = fabs(per_m.at[k]) * given->speed_std_mps;
    }
    if (elapsed_s > 0)
        v2i_power_update(own->model, track, elapsed_s, NULL, 0);
    v2i_pair psi_rad = pair_wrapped(at.psi_rad), rate_rad_s = pair_scaled(per_m, given->speed_mps);
    v2i_power_hint(own->model, track, psi_rad.at, std_rad.at, rate_rad_s.at, rate_std_rad_s.at);
    v2i_power_plan(own->model, track, &own->estimate, own->probes);
    outcome->reason = V2I_REPORTED;
}

static void describe_metres(const v2i_site *site, const v2i_power_estimate *estimate,
                            v2i_decision *decision) {
    const v2i_road *road = &site->road;
    v2i_belief direction = direction_of(site, estimate), rate = rate_of(site, estimate);
    int is_mapped = road->form == V2I_MAPPED_LANES;
    v2i_number last_m = {decision->x_m, decision->y_m};
    int stays = is_mapped && decision->status == V2I_TRACKING && !estimate->has_jumped;
    v2i_kalman filter;
    v2i_kalman_locate(&filter, road, &CAR, direction, rate,
                      v2i_road_locate(road, direction, &rate, stays ? &last_m : NULL));
    if (!is_mapped && filter.state[V2I_DRIFT])
        v2i_kalman_straighten(&filter);
    v2i_kalman_bound(&filter, MAX_SPEED_MPS, 0);
    v2i_bearing at = v2i_road_bearing(road, v2i_kalman_point(&filter));
    v2i_kalman_describe_alone(&filter, &at, decision);
    if (is_mapped && estimate->status == V2I_TRACKING) {
        v2i_guidance guidance = v2i_road_guide(road, v2i_kalman_point(&filter), filter.heading);
        v2i_kalman_describe_lane(&filter, &guidance, decision);
    }
}

static void decide(v2i_site *site, void *track, v2i_standing *standing,
                   const v2i_outcome *outcome) {
    (void)track, (void)outcome;
    const v2i_power_estimate *estimate = &((shared *)site->shared)->estimate;
    v2i_decision *decision = &standing->decision;
    describe_metres(site, estimate, decision);
    decision->psi_rad = estimate->psi_rad[0];
    decision->psi_std_rad = estimate->psi_std_rad[0];
    decision->psi_row_rad = estimate->psi_rad[1];
    decision->psi_row_std_rad = estimate->psi_std_rad[1];
    decision->snr = estimate->snr;
    decision->innovation = estimate->innovation;
    decision->status = (uint8_t)estimate->status;
    decision->plan = v2i_plan_counted(V2I_PLAN_BEAMS, ++standing->plans);
    standing->hold.beam = estimate->beam;
}

static const uint16_t *probes(v2i_site *site, const void *track, int is_fresh) {
    shared *own = site->shared;
    if (!is_fresh)
        v2i_power_plan(own->model, track, &own->estimate, own->probes);
    return own->probes;
}

static void view(const v2i_site *site, const void *track, const v2i_decision *decision,
                 v2i_view *view) {
    (void)track, (void)decision;
    const v2i_power_estimate *estimate = &((const shared *)site->shared)->estimate;
    v2i_belief rate = rate_of(site, estimate);
    rate.covariance =
        matrix_plus(rate.covariance, 1 / square(ESTIMATE_SOUNDINGS * site->config.period_s),
                    direction_of(site, estimate).covariance);
    *view = (v2i_view){.is_sure = estimate->status == V2I_TRACKING,
                       .is_moving =
                           quadratic(inverse(rate.covariance), rate.psi_rad) > square(MOVING_STDS),
                       .direction = direction_of(site, estimate),
                       .rate = rate,
                       .lasting = direction_of(site, estimate).covariance};
}

const v2i_tracker v2i_power_tracker = {.can_search = 1,
                                       .create = create,
                                       .destroy = destroy,
                                       .reset = reset,
                                       .update = update,
                                       .report = report,
                                       .decide = decide,
                                       .view = view,
                                       .probes = probes};
