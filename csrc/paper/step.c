/* Joins the paper's tracker to soundings, plans and decisions. */
#include "paper/filter.h"

static uint32_t plan_towards(const v2i_sensor *sensor, v2i_pair psi_rad) {
    return v2i_plan_number(&sensor->planner, V2I_PLAN_COMBINER, 0, psi_rad);
}

/* Sets the combined sample, and the combiner's response to the predicted direction. */
static void combine(v2i_sensor *sensor, const v2i_input *input, v2i_pair psi_rad,
                    v2i_combined *combined) {
    v2i_array *array = &sensor->array;
    v2i_complex outputs[V2I_MAX_CHAINS];
    v2i_planner_load(&sensor->planner, input->plan ? input->plan : plan_towards(sensor, psi_rad));
    if (input->kind == V2I_SNAPSHOT)
        v2i_array_receive(array, input->samples, outputs);
    else if (input->kind == V2I_CHAINS)
        v2i_array_take_chains(array, input->samples, outputs);
    if (input->kind != V2I_COMBINED) {
        combined->sample = (v2i_complex_double){0, 0};
        for (int n = 0; n < array->chains; n++)
            combined->sample =
                plus(combined->sample,
                     conj_times(sensor->planner.templates->weights[n], widened(outputs[n])));
    }
    v2i_paper_respond(sensor, psi_rad.at[0], combined);
}

V2I_RARE void v2i_paper_step(v2i_paper *paper, v2i_sensor *sensor, const v2i_config *config,
                             const v2i_pose *pose, double elapsed_s, const v2i_input *input,
                             v2i_outcome *outcome) {
    *outcome = (v2i_outcome){.result = V2I_UNUSED};
    paper->snr = 0;
    v2i_paper_predict(paper, sensor->model.speed_noise, elapsed_s);
    if (!input->count)
        return;
    v2i_bearing predicted = v2i_bearing_of(pose, v2i_paper_point(&paper->filter));
    double psi_rad = predicted.psi_rad.at[0];
    v2i_combined combined = {.sample = widened(input->samples[0]),
                             .gain = widened(input->sounding.gain),
                             .noise_power = input->sounding.noise_power};
    if (!combined.noise_power)
        v2i_paper_estimate_channel(&sensor->array, psi_rad, input->samples, &combined);
    if (config->hybrid == V2I_HYBRID_IDEAL)
        v2i_paper_combine_ideally(&sensor->array, config, psi_rad, input->samples, &combined);
    else
        combine(sensor, input, predicted.psi_rad, &combined);
    v2i_paper_update(paper, sensor, config, &predicted, &combined, outcome);
}

/* With d the distance driven, the point moves by heading d. */
static v2i_belief belief_at(const v2i_paper *paper, const v2i_pose *pose, double ahead_s) {
    const v2i_paper_filter *filter = &paper->filter;
    const double (*p)[V2I_STATES] = filter->covariance, *t = filter->state;
    double driven_m = ahead_s * (t[V2I_SPEED] + 0.5 * ahead_s * t[V2I_ACCEL]);
    double driven_m2 =
        square(ahead_s) * (p[V2I_SPEED][V2I_SPEED] + paper->speed_noise * ahead_s / 3);
    v2i_pair heading = pair_of(filter->heading),
             with = {{p[V2I_SPEED][V2I_X], p[V2I_SPEED][V2I_Y]}};
    v2i_symmetric spread = matrix_plus(v2i_paper_spread(filter), 2 * ahead_s, outer(heading, with));
    v2i_bearing at =
        v2i_bearing_of(pose, plus(v2i_paper_point(filter), scaled(filter->heading, driven_m)));
    v2i_pair variance =
        v2i_variance_at(&at, matrix_plus(spread, driven_m2, outer(heading, heading)));
    return (v2i_belief){at.psi_rad, {{larger(variance.at[0], 1e-18), 0}, 0}};
}

V2I_RARE uint32_t v2i_paper_plan(const v2i_paper *paper, const v2i_sensor *sensor,
                                 const v2i_pose *pose) {
    return plan_towards(sensor, belief_at(paper, pose, sensor->lead_s).psi_rad);
}

V2I_RARE void v2i_paper_forecast(const v2i_paper *paper, const v2i_pose *pose,
                                 v2i_forecast *forecast) {
    for (int k = 0; k < forecast->instants; k++)
        forecast->beliefs[k] = belief_at(paper, pose, forecast->ahead_s[k]);
}

V2I_RARE void v2i_paper_describe(const v2i_paper *paper, const v2i_pose *pose,
                                 v2i_decision *decision) {
    const v2i_paper_filter *filter = &paper->filter;
    v2i_belief belief = belief_at(paper, pose, 0);
    decision->status = V2I_TRACKING;
    decision->snr = (float)paper->snr;
    decision->x_m = filter->state[V2I_X];
    decision->y_m = filter->state[V2I_Y];
    decision->speed_mps = filter->state[V2I_SPEED];
    decision->speed_std_mps =
        sqrtf((float)clamp(filter->covariance[V2I_SPEED][V2I_SPEED], 0, 1e30));
    decision->accel_mps2 = paper->accel_mps2;
    decision->heading_rad = paper->heading_rad;
    decision->lane = -1;
    v2i_describe_spread(v2i_paper_spread(filter), &decision->x_std_m, &decision->y_std_m,
                        &decision->xy_correlation);
    decision->psi_rad = belief.psi_rad.at[0];
    decision->psi_std_rad = smaller(sqrt(belief.covariance.at[0]), V2I_UNKNOWN_STD_RAD);
    decision->psi_row_std_rad = V2I_UNKNOWN_STD_RAD;
}

void v2i_paper_covariance(const v2i_paper *paper, double *covariance) {
    memcpy(covariance, paper->filter.covariance, sizeof paper->filter.covariance);
    covariance[V2I_ACCEL * (V2I_ACCEL + 1) + V2I_ACCEL] = paper->accel_bound;
}
