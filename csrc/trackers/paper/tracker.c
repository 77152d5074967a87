/* Joins the paper's tracker to the engine. */
#include "trackers/tracker.h"

#include "filter/locate.h"
#include "trackers/paper/paper.h"

static size_t create(v2i_site *site, const v2i_config *config, v2i_pool *pool) {
    v2i_planner_init_combiner(&site->planner, &site->array, config, pool);
    return sizeof(v2i_paper);
}

static void reset(v2i_site *site, void *track) {
    v2i_report nowhere = {.y_m = (float)site->road.lane_m};
    v2i_paper_start(track, site, &nowhere);
}

static uint32_t plan_towards(const v2i_site *site, v2i_pair psi_rad) {
    return v2i_plan_number(&site->planner, V2I_PLAN_COMBINER, 0, psi_rad);
}

static void update(v2i_site *site, void *track, const v2i_standing *standing, double elapsed_s,
                   const v2i_input *input, v2i_outcome *outcome) {
    (void)standing;
    v2i_paper *paper = track;
    v2i_paper_predict(paper, site, elapsed_s);
    if (!input->count)
        return;
    v2i_bearing predicted = v2i_road_bearing(&site->road, v2i_kalman_point(&paper->filter));
    double psi_rad = predicted.psi_rad.at[0];
    v2i_combined combined = {.sample = widened(input->samples[0]),
                             .gain = widened(input->sounding->gain),
                             .noise_power = input->sounding->noise_power};
    if (!combined.noise_power)
        v2i_paper_estimate_channel(site, psi_rad, input->samples, &combined);
    if (site->config.hybrid == V2I_HYBRID_IDEAL) {
        v2i_paper_combine_ideally(site, psi_rad, input->samples, &combined);
    } else {
        v2i_number outputs[V2I_MAX_CHAINS];
        v2i_receive(site, input->plan ? input->plan : plan_towards(site, predicted.psi_rad), input,
                    outputs);
        if (input->kind != V2I_COMBINED)
            combined.sample = inner(site->planner.templates->weights, outputs, site->array.chains);
        v2i_paper_respond(site, psi_rad, &combined);
    }
    v2i_paper_update(paper, site, &predicted, &combined, outcome);
}

static void report(v2i_site *site, void *track, const v2i_standing *standing, double elapsed_s,
                   const v2i_report *given, v2i_outcome *outcome) {
    (void)elapsed_s;
    v2i_paper_start(track, site, given);
    outcome->reason = standing->hold.beam < 0 ? V2I_REPORTED : V2I_KEPT;
}

static void decide(v2i_site *site, void *track, v2i_standing *standing,
                   const v2i_outcome *outcome) {
    const v2i_paper *paper = track;
    v2i_decision *decision = &standing->decision;
    v2i_bearing at = v2i_road_bearing(&site->road, v2i_kalman_point(&paper->filter));
    v2i_kalman_describe_alone(&paper->filter, &at, decision);
    decision->accel_mps2 = paper->accel_mps2;
    decision->status = V2I_TRACKING;
    decision->plan =
        plan_towards(site, v2i_kalman_forecast(&paper->filter, &site->road, site->lead_s).psi_rad);
    v2i_hold_or_select(&site->selector, &standing->hold, &paper->filter, standing->time_s,
                       outcome->reason);
}

static void covariance(const void *track, double *matrix) {
    const v2i_paper *paper = track;
    v2i_copy_covariance(&paper->filter, matrix);
    matrix[V2I_ACCEL * (V2I_ACCEL + 1) + V2I_ACCEL] = paper->accel_bound;
}

const v2i_tracker v2i_paper_tracker = {.create = create,
                                       .reset = reset,
                                       .update = update,
                                       .report = report,
                                       .decide = decide,
                                       .covariance = covariance};
