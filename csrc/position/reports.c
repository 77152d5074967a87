/* A car's own reports, as measurements of its position and velocity. */
#include "position/hypothesis.h"

/* Returns the sum of squared deviations. The velocity is as uncertain across as along. */
static double fuse(v2i_kalman *filter, const v2i_report *report) {
    v2i_number velocity =
        conj_times(filter->heading, polar(report->speed_mps, report->heading_rad));
    const struct {
        int state;
        double value, std;
    } parts[] = {{V2I_X, report->x_m, report->x_std_m},
                 {V2I_Y, report->y_m, report->y_std_m},
                 {V2I_SPEED, velocity.re, report->speed_std_mps},
                 {V2I_DRIFT, velocity.im, report->speed_std_mps}};
    double squares = 0;
    for (size_t k = 0; k < sizeof parts / sizeof *parts; k++) {
        v2i_states gradient = {0}, cross_covariance;
        double miss = parts[k].value - filter->state[parts[k].state];
        double variance = square(parts[k].std) + square(WOBBLE_M);
        gradient[parts[k].state] = 1;
        squares +=
            square(miss) / v2i_kalman_measure(filter, gradient, miss, variance, cross_covariance);
    }
    return squares;
}

/* Reports that keep coming show the place across the road, as a second angle does. */
static void finish(v2i_mixture *mixture) {
    v2i_position *position = mixture->position;
    double time_s = position->estimate.time_s, interval_s = time_s - position->reported_s;
    if (interval_s < DRIFT_MEMORY_S)
        position->sighted_s = larger(position->sighted_s, time_s + interval_s + SEARCH_INTERVAL_S);
    position->reported_s = position->seen_s = time_s;
    position->astray_s = -INFINITY;
    position->interval_s = mixture->model->period_s / 2;
    v2i_mixture_tidy(mixture);
    v2i_mixture_pack(mixture);
}

int v2i_position_fuse_report(v2i_position *position, const v2i_position_model *model,
                             const v2i_road *road, const v2i_report *report) {
    v2i_mixture mixture;
    v2i_mixture_unpack(&mixture, position, model, road);
    for (int k = mixture.count - 1; k >= 0; k--) {
        v2i_hypothesis *hypothesis = mixture.all[k];
        v2i_hypothesis_unfold(hypothesis);
        /* The car may have begun to change lane, which one angle does not show. */
        hypothesis->filter.covariance[V2I_DRIFT][V2I_DRIFT] +=
            position->is_blind * square(DRIFT_STD_MPS);
        double squares = fuse(&hypothesis->filter, report);
        hypothesis->log_weight -= squares / 2;
        if (squares < square(model->gate) + 4)
            v2i_hypothesis_keep_to_road(hypothesis, model, road, 0);
        else
            v2i_mixture_drop(&mixture, k);
    }
    if (mixture.count)
        finish(&mixture);
    return mixture.count > 0;
}

/* A receiver's course is as noisy as its speed, and cars mostly keep to the road's heading. So the
 * car starts along its road, unless the report is exact or shows that it is on another one. */
void v2i_position_start(v2i_position *position, const v2i_position_model *model,
                        const v2i_road *road, const v2i_report *report) {
    v2i_mixture mixture;
    double reported_s = position->reported_s;
    v2i_position_reset(position, road, report->time_s);
    position->reported_s = reported_s;
    v2i_mixture_unpack(&mixture, position, model, road);
    v2i_hypothesis *hypothesis = v2i_mixture_blank(&mixture);
    v2i_kalman *filter = &hypothesis->filter;
    v2i_number point_m = {report->x_m, report->y_m}, course = polar(1, report->heading_rad);
    v2i_guidance guidance = v2i_road_guide(road, point_m, course);
    v2i_number along =
        guidance.lane < 0 ? (v2i_number){copysign(1, course.re), 0} : guidance.heading;
    double drift_mps = conj_times(along, course).im * report->speed_mps;
    int is_along = report->speed_std_mps &&
                   fabs(drift_mps) < model->gate * hypot(report->speed_std_mps, DRIFT_STD_MPS);
    filter->heading = is_along ? along : course;
    v2i_kalman_shift(filter, point_m);
    filter->state[V2I_SPEED] = report->speed_mps;
    for (int i = V2I_X; i <= V2I_SPEED; i++)
        filter->covariance[i][i] = square(i == V2I_SPEED ? IMPOSSIBLE_SPEED_MPS : road->reach_m);
    filter->covariance[V2I_ACCEL][V2I_ACCEL] = square(ACCEL_STD_MPS2);
    filter->covariance[V2I_DRIFT][V2I_DRIFT] = square(DRIFT_STD_MPS);
    fuse(filter, report);
    v2i_hypothesis_keep_to_road(hypothesis, model, road, 0);
    mixture.count = 1;
    finish(&mixture);
}

v2i_estimate v2i_estimate_of(const v2i_report *report) {
    v2i_number heading = polar(1, report->heading_rad);
    return (v2i_estimate){.time_s = report->time_s,
                          .point_m = {report->x_m, report->y_m},
                          .velocity_mps = scaled(heading, report->speed_mps),
                          .speed_mps = report->speed_mps,
                          .speed_std_mps = report->speed_std_mps,
                          .spread = {{square(report->x_std_m), square(report->y_std_m)}, 0},
                          .heading = narrowed(heading),
                          .drift_variance = (float)square(report->speed_std_mps),
                          .accel_variance = (float)square(ACCEL_STD_MPS2)};
}
