/* Joins each way of tracking to the engine. */
#include "engine/engine.h"

/* Loads the plan. outputs: chains, as if every chain had unit gain. */
static void receive(v2i_site *site, uint32_t plan, const v2i_input *input, v2i_number *outputs) {
    v2i_array *array = &site->array;
    v2i_planner_load(&site->planner, array, plan);
    if (input->kind == V2I_SNAPSHOT)
        v2i_array_receive(array, input->samples, outputs);
    for (int n = 0; input->kind == V2I_CHAINS && n < array->chains; n++)
        outputs[n] = times(widened(input->samples[n]), array->undo_chain[n]);
}

static void describe(v2i_decision *decision, const v2i_motion *motion, v2i_bearing bearing) {
    decision->x_m = motion->state[V2I_X];
    decision->y_m = motion->state[V2I_Y];
    decision->speed_mps = motion->state[V2I_SPEED];
    decision->accel_mps2 = motion->state[V2I_ACCEL];
    decision->x_std_m = sqrtf((float)clamp(motion->covariance[V2I_X][V2I_X], 0, 1e30));
    decision->psi_rad = bearing.psi_rad;
    decision->psi_std_rad = sqrt(v2i_motion_belief(motion, bearing).variance);
}

/* Chooses the beam when the hold has ended, or at once if the track has jumped. */
static void hold_or_select(v2i_engine *engine, v2i_vehicle *vehicle, const v2i_motion *motion,
                           int has_jumped) {
    const v2i_config *config = &engine->site.config;
    if (!has_jumped && vehicle->time_s < vehicle->select_s)
        return;
    int present = has_jumped ? -1 : vehicle->beam;
    vehicle->beam = v2i_select(&engine->selector, &engine->site, motion, present);
    vehicle->select_s = vehicle->time_s + (config->hold_steps - 0.5) * config->period_s;
}

/* ---- Robust ---- */

static void robust_reset(v2i_engine *engine, v2i_vehicle *vehicle) {
    v2i_robust_reset(&vehicle->robust, &engine->site);
}

static void robust_hear(v2i_engine *engine, v2i_vehicle *vehicle, double elapsed_s,
                        const v2i_input *input, v2i_outcome *outcome) {
    v2i_site *site = &engine->site;
    v2i_robust *robust = &vehicle->robust;
    v2i_robust_advance(robust, site, elapsed_s);
    uint32_t plan = input->plan;
    if (input->count && !plan) { /* a snapshot: the standing plan, unless it was for another time */
        plan = vehicle->standing.plan;
        if (!plan || fabs(elapsed_s - site->lead_s) > 0.25 * site->config.period_s)
            plan = v2i_robust_plan(robust, site, 0);
    }
    v2i_heard heard;
    if (input->count)
        receive(site, plan, input, heard.samples);
    v2i_robust_hear(robust, site, plan, input->count ? &heard : NULL, input->sounding->noise_power,
                    outcome);
}

static void robust_report(v2i_engine *engine, v2i_vehicle *vehicle, double elapsed_s,
                          const v2i_report *report, v2i_outcome *outcome) {
    v2i_robust_advance(&vehicle->robust, &engine->site, elapsed_s);
    v2i_robust_report(&vehicle->robust, &engine->site, report, outcome);
    outcome->snr = v2i_robust_snr(&vehicle->robust, &engine->site);
}

static void robust_decide(v2i_engine *engine, v2i_vehicle *vehicle, const v2i_outcome *outcome) {
    v2i_robust *robust = &vehicle->robust;
    describe(&vehicle->standing, &robust->follower.motion, robust->follower.bearing);
    vehicle->standing.status = (uint8_t)v2i_robust_status(robust);
    vehicle->standing.plan = v2i_robust_plan(robust, &engine->site, engine->site.lead_s);
    if (v2i_robust_is_placed(robust) || vehicle->beam < 0)
        hold_or_select(engine, vehicle, &robust->follower.motion, outcome->reason);
}

const v2i_tracker v2i_robust_tracker = {robust_reset, robust_hear, robust_report, robust_decide};

/* ---- The paper's, and the array vector ---- */

static void paper_reset(v2i_engine *engine, v2i_vehicle *vehicle) {
    v2i_report nowhere = {.y_m = (float)engine->site.road.lane_m};
    v2i_paper_start(&vehicle->paper, &engine->site, &nowhere);
}

static void paper_hear(v2i_engine *engine, v2i_vehicle *vehicle, double elapsed_s,
                       const v2i_input *input, v2i_outcome *outcome) {
    v2i_site *site = &engine->site;
    v2i_paper_advance(&vehicle->paper, site, elapsed_s);
    if (!input->count)
        return;
    v2i_bearing predicted = v2i_motion_bearing(&vehicle->paper.motion, &site->road);
    double psi_rad = predicted.psi_rad;
    v2i_combined combined = {.sample = widened(input->samples[0]),
                             .gain = widened(input->sounding->gain),
                             .noise_power = input->sounding->noise_power};
    if (!combined.noise_power)
        v2i_paper_estimate_channel(site, psi_rad, input->samples, &combined);
    if (site->config.hybrid == V2I_HYBRID_IDEAL) {
        v2i_paper_combine_ideally(site, psi_rad, input->samples, &combined);
    } else {
        v2i_number outputs[V2I_MAX_CHAINS];
        receive(site, input->plan ? input->plan : v2i_plan_number(V2I_PLAN_COMBINER, 0, psi_rad),
                input, outputs);
        if (input->kind != V2I_COMBINED)
            combined.sample =
                inner(site->planner.templates[0].weights, outputs, site->array.chains);
        v2i_paper_respond(site, psi_rad, &combined);
    }
    v2i_paper_update(&vehicle->paper, site, predicted, &combined, outcome);
}

static void paper_report(v2i_engine *engine, v2i_vehicle *vehicle, double elapsed_s,
                         const v2i_report *report, v2i_outcome *outcome) {
    (void)elapsed_s;
    v2i_paper_start(&vehicle->paper, &engine->site, report);
    outcome->reason = vehicle->beam < 0 ? V2I_REPORTED : V2I_KEPT;
}

static void paper_decide(v2i_engine *engine, v2i_vehicle *vehicle, const v2i_outcome *outcome) {
    const v2i_site *site = &engine->site;
    const v2i_motion *motion = &vehicle->paper.motion;
    describe(&vehicle->standing, motion, v2i_motion_bearing(motion, &site->road));
    vehicle->standing.accel_mps2 = vehicle->paper.accel_mps2;
    vehicle->standing.status = V2I_TRACKING;
    double psi_rad = v2i_motion_forecast(motion, &site->road, site->lead_s).psi_rad;
    vehicle->standing.plan = v2i_plan_number(V2I_PLAN_COMBINER, 0, psi_rad);
    hold_or_select(engine, vehicle, motion, outcome->reason);
}

const v2i_tracker v2i_paper_tracker = {paper_reset, paper_hear, paper_report, paper_decide};

/* ---- Powers only ---- */

static void power_reset(v2i_engine *engine, v2i_vehicle *vehicle) {
    size_t slot = (size_t)(vehicle - engine->vehicles);
    vehicle->sweep =
        (v2i_power_track *)(engine->sweep_tracks + slot * v2i_power_track_size(engine->sweep));
    v2i_power_reset(engine->sweep, vehicle->sweep);
}

static void power_hear(v2i_engine *engine, v2i_vehicle *vehicle, double elapsed_s,
                       const v2i_input *input, v2i_outcome *outcome) {
    v2i_power_update(engine->sweep, vehicle->sweep, larger(elapsed_s, 0), input->samples,
                     input->count);
    v2i_power_plan(engine->sweep, vehicle->sweep, &engine->estimate, engine->probes);
    outcome->result = (v2i_result)engine->estimate.result;
    int before = vehicle->standing.status;
    if (engine->estimate.status == V2I_TRACKING &&
        (before != V2I_TRACKING || engine->estimate.has_jumped))
        outcome->reason = before == V2I_SEARCHING ? V2I_ACQUIRED : V2I_REACQUIRED;
}

static void power_report(v2i_engine *engine, v2i_vehicle *vehicle, double elapsed_s,
                         const v2i_report *report, v2i_outcome *outcome) {
    v2i_motion motion;
    v2i_motion_start(&motion, report);
    v2i_bearing at = v2i_motion_bearing(&motion, &engine->site.road);
    double per_m = at.by_x * motion.heading.re + at.by_y * motion.heading.im;
    if (elapsed_s > 0)
        v2i_power_update(engine->sweep, vehicle->sweep, elapsed_s, NULL, 0);
    v2i_power_hint(engine->sweep, vehicle->sweep, (double[2]){wrap(at.psi_rad)},
                   (double[2]){sqrt(v2i_motion_belief(&motion, at).variance)},
                   (double[2]){per_m * report->speed_mps},
                   (double[2]){fabs(per_m) * report->speed_std_mps});
    v2i_power_plan(engine->sweep, vehicle->sweep, &engine->estimate, engine->probes);
    outcome->reason = V2I_REPORTED;
}

/* The track is in angle alone. Its metres assume the configured lane. */
static void power_decide(v2i_engine *engine, v2i_vehicle *vehicle, const v2i_outcome *outcome) {
    (void)outcome;
    const v2i_power_estimate *estimate = &engine->estimate;
    const v2i_road *road = &engine->site.road;
    v2i_decision *decision = &vehicle->standing;
    decision->x_m = v2i_road_locate(road, estimate->psi_rad[0], road->lane_m, NAN);
    decision->y_m = road->lane_m;
    v2i_bearing at = v2i_road_bearing(road, decision->x_m, decision->y_m);
    double m_per_rad = at.by_x / (square(at.by_x) + 1e-12);
    decision->speed_mps = clamp(estimate->rate_rad_s[0] * m_per_rad, -150, 150);
    decision->x_std_m = (float)smaller(estimate->psi_std_rad[0] * fabs(m_per_rad), at.range_m);
    decision->psi_rad = estimate->psi_rad[0];
    decision->psi_std_rad = estimate->psi_std_rad[0];
    decision->snr = estimate->snr;
    decision->innovation = estimate->innovation;
    decision->status = (uint8_t)estimate->status;
    decision->plan = v2i_plan_counted(V2I_PLAN_BEAMS, ++vehicle->plans);
    vehicle->beam = estimate->beam;
}

const v2i_tracker v2i_power_tracker = {power_reset, power_hear, power_report, power_decide};
