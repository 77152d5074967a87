/* Joins the robust tracker to the engine. */
#include "trackers/robust/ahead.h"
#include "trackers/robust/parameters.h"
#include "trackers/robust/robust.h"

static size_t create(v2i_site *site, const v2i_config *config, v2i_pool *pool) {
    (void)config;
    v2i_planner_init_windows(&site->planner, &site->array, pool);
    v2i_ahead_init(site, pool);
    return sizeof(v2i_robust);
}

static void reset(v2i_site *site, void *track) {
    v2i_robust *robust = track;
    *robust = (v2i_robust){.status = V2I_SEARCHING};
    v2i_track_reset(&robust->target.track, site);
}

static void update(v2i_site *site, void *track, const v2i_standing *standing, double elapsed_s,
                   const v2i_input *input, v2i_outcome *outcome) {
    v2i_robust *robust = track;
    v2i_robust_predict(robust, site, elapsed_s);
    v2i_measurement measurement;
    robust->is_radio = measurement.is_radio = input->kind == V2I_CHAINS;
    measurement.plan = input->plan;
    if (input->count && !input->plan) { /* a snapshot: the standing plan, if it was for this time */
        measurement.plan = standing->decision.plan;
        if (!measurement.plan ||
            fabs(elapsed_s - site->lead_s) > PLAN_SLACK_PERIODS * site->config.period_s)
            measurement.plan = v2i_robust_plan(robust, site, 0, NULL, 0);
    }
    if (input->count) {
        v2i_receive(site, measurement.plan, input, measurement.raw);
        v2i_planner_window(&site->planner, measurement.plan, &measurement.window);
    }
    v2i_robust_update(robust, site, input->count ? &measurement : NULL, input->sounding, outcome);
    outcome->snr = v2i_robust_reported_snr(robust, site);
}

static void report(v2i_site *site, void *track, const v2i_standing *standing, double elapsed_s,
                   const v2i_report *given, v2i_outcome *outcome) {
    (void)standing;
    v2i_robust_predict(track, site, elapsed_s);
    v2i_robust_report(track, site, given, outcome);
    outcome->snr = v2i_robust_reported_snr(track, site);
}

static v2i_doubt doubt_of(const v2i_robust *robust, const v2i_site *site) {
    v2i_symmetric floor = v2i_target_floor(&robust->target, &site->array);
    /* A track that may have been dragged to a halt has the car that drove on within two deviations.
     */
    if (robust->abandoned.left_s && robust->abandoned.was_dragged &&
        !v2i_track_is_moving(&robust->target.track)) {
        v2i_pair apart_rad = pair_apart(robust->abandoned.track.bearing.psi_rad,
                                        robust->target.track.bearing.psi_rad);
        floor = matrix_plus(floor, 1 / square(2), outer(apart_rad, apart_rad));
    }
    return v2i_track_doubt(&robust->target.track, &site->road, &site->array, floor);
}

static void decide(v2i_site *site, void *track, v2i_standing *standing,
                   const v2i_outcome *outcome) {
    v2i_robust *robust = track;
    v2i_decision *decision = &standing->decision;
    int is_placed = v2i_robust_is_placed(robust);
    const v2i_outlook *known = outcome->known;
    v2i_doubt doubt = known ? known->doubt : doubt_of(robust, site);
    v2i_kalman_describe(&robust->target.track.filter, &robust->target.track.bearing, &doubt,
                        decision);
    decision->warnings |= v2i_receiver_warnings(&site->receiver) |
                          (is_placed && robust->target.misfit.is_large ? V2I_MISFIT : 0) |
                          (is_placed && robust->target.track.is_off_lane ? V2I_OFF_MAP : 0);
    if (is_placed && site->road.form == V2I_MAPPED_LANES)
        v2i_kalman_describe_lane(&robust->target.track.filter, &robust->target.track.guidance,
                                 decision);
    /* A car too faint to tell from none is still followed, but is not claimed. */
    int is_doubted = robust->status == V2I_TRACKING && robust->target.score < 0;
    decision->status = (uint8_t)(is_doubted ? V2I_COASTING : robust->status);
    decision->plan = v2i_robust_plan(robust, site, site->lead_s, known ? &known->forecast : NULL,
                                     decision->vehicle);
    if (is_placed || standing->hold.beam < 0)
        v2i_hold_or_select(&site->selector, &standing->hold, &robust->target.track.filter,
                           standing->time_s, outcome->reason);
}

static void covariance(const void *track, double *matrix) {
    v2i_copy_covariance(&((const v2i_robust *)track)->target.track.filter, matrix);
}

static void view(const v2i_site *site, const void *track, const v2i_decision *decision,
                 v2i_view *view) {
    const v2i_robust *robust = track;
    const v2i_track *own = &robust->target.track;
    view->is_sure = robust->target.score >= MOST_SCORE &&
                    robust->target.signal.soundings >= KNOWN_SIGNAL_SOUNDINGS;
    view->is_moving = v2i_track_is_moving(own);
    view->rate = v2i_kalman_rate(&own->filter, &own->bearing);
    view->direction = (v2i_belief){{{decision->psi_rad, decision->psi_row_rad}},
                                   {{square(decision->psi_std_rad), 0}, 0}};
    if (site->array.angles > 1)
        view->direction.covariance.at[1] = square(decision->psi_row_std_rad);
    view->lasting = v2i_misfit_floor(&robust->target.misfit, &site->array);
    v2i_track_view(own, site, view);
}

static void prefetch(const v2i_site *site, const void *track) {
    const v2i_robust *robust = track;
    v2i_prefetch(robust, offsetof(v2i_robust, target) +
                             sizeof(v2i_real) * v2i_target_words(site->array.chains));
    v2i_robust_prefetch_flags(robust);
}

V2I_FLAT_VECTOR static void flat_update(v2i_site *site, void *track, const v2i_standing *standing,
                                        double elapsed_s, const v2i_input *input,
                                        v2i_outcome *outcome) {
    update(site, track, standing, elapsed_s, input, outcome);
}

V2I_FLAT_VECTOR static void flat_decide(v2i_site *site, void *track, v2i_standing *standing,
                                        const v2i_outcome *outcome) {
    decide(site, track, standing, outcome);
}

v2i_tracker v2i_robust_tracker_for(const v2i_kernels *kernels) {
    return (v2i_tracker){.can_search = 1,
                         .create = create,
                         .reset = reset,
                         .update = kernels->cars ? flat_update : update,
                         .report = report,
                         .decide = kernels->cars ? flat_decide : decide,
                         .prefetch = prefetch,
                         .look_ahead = &v2i_robust_look_ahead,
                         .view = view,
                         .covariance = covariance};
}
