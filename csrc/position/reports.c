/* A car's own reports, as measurements of its position and velocity. */
#include "position/hypothesis.h"

/* Measures a state plus `more`, which has this gradient. Returns the squared deviation. */
static double measure(v2i_kalman *filter, int state, double *gradient, double value, double more,
                      double variance) {
    v2i_states cross_covariance;
    double miss = value - filter->state[state] - more;
    gradient[state] = 1;
    return square(miss) / v2i_kalman_measure(filter, gradient, miss, variance + square(WOBBLE_M),
                                             cross_covariance);
}

/* report = position - velocity lag + stated deviation times bias + noise. errors: the first state
 * of the bias and lag, or 0 for a report that is exact. Returns the sum of squared deviations. */
static double take_place(v2i_kalman *filter, const v2i_report *report, int errors) {
    double squares = 0;
    for (int i = V2I_X; i <= V2I_Y; i++) {
        const double *t = filter->state;
        double std_m = i == V2I_X ? report->x_std_m : report->y_std_m, more_m = 0;
        v2i_states gradient = {0};
        if (errors) {
            v2i_complex_double way =
                i == V2I_X ? (v2i_complex_double){filter->heading.re, -filter->heading.im}
                           : (v2i_complex_double){filter->heading.im, filter->heading.re};
            double speed_mps = way.re * t[V2I_SPEED] + way.im * t[V2I_DRIFT],
                   lag_s = t[errors + V2I_LAG];
            more_m = std_m * t[errors + V2I_BIAS_X + i] - speed_mps * lag_s;
            gradient[errors + V2I_BIAS_X + i] = std_m;
            gradient[errors + V2I_LAG] = -speed_mps;
            gradient[V2I_SPEED] = -way.re * lag_s;
            gradient[V2I_DRIFT] = -way.im * lag_s;
        }
        squares += measure(filter, i, gradient, i == V2I_X ? report->x_m : report->y_m, more_m,
                           (1 - REPORT_BIAS_SHARE) * square(std_m));
    }
    return squares;
}

/* The velocity is as uncertain across as along, and lags as the position does. */
static double take_velocity(v2i_kalman *filter, const v2i_report *report, int errors) {
    v2i_complex_double velocity =
        conj_times(filter->heading, polar(report->speed_mps, report->heading_rad));
    double squares = 0;
    for (int i = V2I_SPEED; i <= V2I_DRIFT; i += 2) {
        v2i_states gradient = {0};
        double lag_s = errors ? filter->state[errors + V2I_LAG] : 0,
               accel_mps2 = filter->state[i + 1];
        gradient[i + 1] = -lag_s;
        if (errors)
            gradient[errors + V2I_LAG] = -accel_mps2;
        squares += measure(filter, i, gradient, i == V2I_SPEED ? velocity.re : velocity.im,
                           -accel_mps2 * lag_s, square(report->speed_std_mps));
    }
    return squares;
}

/* A report that states no error at all is taken at its word. */
static int errors_of(v2i_mixture *mixture, const v2i_report *report) {
    v2i_position *position = mixture->position;
    const double stds[V2I_REPORT_STATES] = {sqrt(REPORT_BIAS_SHARE), sqrt(REPORT_BIAS_SHARE),
                                            REPORT_LAG_STD_S};
    if (!report->x_std_m && !report->y_std_m)
        return 0;
    if (!position->report)
        position->report = v2i_mixture_renew(mixture, 0, stds, V2I_REPORT_STATES);
    return position->report;
}

/* Reports that keep coming show the place across the road, as a second angle does. */
static void finish(v2i_mixture *mixture) {
    v2i_position *position = mixture->position;
    double time_s = position->estimate.time_s, interval_s = time_s - position->reported_s;
    if (interval_s < (LANE_CHANGE_S * 2 / 3))
        position->sighted_s = larger(position->sighted_s, time_s + interval_s + SEARCH_INTERVAL_S);
    position->reported_s = position->seen_s = time_s;
    position->astray_s = -INFINITY;
    position->ambiguity = (v2i_symmetric){{0, 0}, 0};
    position->interval_s = mixture->model->period_s / 2;
    v2i_mixture_tidy(mixture);
    v2i_mixture_pack(mixture);
}

int v2i_position_fuse_report(v2i_position *position, const v2i_position_model *model,
                             const v2i_road *road, const v2i_report *report) {
    v2i_mixture mixture;
    v2i_mixture_unpack(&mixture, position, model, road);
    const int size = position->size, errors = errors_of(&mixture, report);
    const double most = square(model->gate) + 2;
    for (int k = mixture.count - 1; k >= 0; k--) {
        v2i_hypothesis *hypothesis = mixture.all[k];
        v2i_hypothesis_unfold(hypothesis);
        /* A velocity that does not fit may be a placeholder, and is left out. */
        v2i_kalman before;
        v2i_kalman_copy(&before, &hypothesis->filter);
        double of_velocity = take_velocity(&hypothesis->filter, report, errors);
        if (!(of_velocity < most))
            v2i_kalman_copy(&hypothesis->filter, &before);
        double squares = take_place(&hypothesis->filter, report, errors);
        hypothesis->log_weight -= (squares + smaller(of_velocity, most)) / 2;
        if (squares < most)
            v2i_hypothesis_keep_to_road(hypothesis, model, road, 0);
        else
            v2i_mixture_drop(&mixture, k);
    }
    if (mixture.count)
        finish(&mixture);
    else if (size < position->size)
        position->size = size, position->report = 0;
    return mixture.count > 0;
}

static v2i_guidance guide(const v2i_road *road, const v2i_report *report) {
    return v2i_road_guide(road, (v2i_course){{report->x_m, report->y_m},
                                             polar(1, report->heading_rad),
                                             (report->speed_mps > 0) - (report->speed_mps < 0),
                                             NAN});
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
    const int errors = errors_of(&mixture, report);
    v2i_hypothesis *hypothesis = v2i_mixture_blank(&mixture, road);
    v2i_kalman *filter = &hypothesis->filter;
    v2i_complex_double point_m = {report->x_m, report->y_m}, course = polar(1, report->heading_rad);
    v2i_guidance guidance = guide(road, report);
    v2i_complex_double along =
        guidance.lane < 0 ? (v2i_complex_double){copysign(1, course.re), 0} : guidance.heading;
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
    v2i_hypothesis_set_road(hypothesis, guidance.z_m, guidance.grade);
    take_velocity(filter, report, errors);
    take_place(filter, report, errors);
    v2i_hypothesis_keep_to_road(hypothesis, model, road, 0);
    hypothesis->used = 1;
    mixture.count = 1;
    finish(&mixture);
}

v2i_estimate v2i_estimate_of(const v2i_road *road, const v2i_report *report) {
    v2i_complex_double heading = polar(1, report->heading_rad);
    return (v2i_estimate){.time_s = report->time_s,
                          .point_m = {report->x_m, report->y_m},
                          .velocity_mps = scaled(heading, report->speed_mps),
                          .speed_mps = report->speed_mps,
                          .z_m = (float)guide(road, report).z_m,
                          .speed_std_mps = report->speed_std_mps,
                          .spread = {{square(report->x_std_m), square(report->y_std_m)}, 0},
                          .heading = narrowed(heading),
                          .drift_variance = (float)square(report->speed_std_mps),
                          .accel_variance = (float)square(ACCEL_STD_MPS2)};
}
