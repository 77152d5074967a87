/* A car's own reports, as measurements of its position and velocity. */
#include "position/hypothesis.h"

/* Returns the sum of squared deviations. The velocity is as uncertain across as along. */
static double fuse(v2i_hypothesis *hypothesis, const v2i_report *report) {
    v2i_kalman *filter = &hypothesis->filter;
    v2i_number velocity = conj_times(filter->heading, polar(report->speed_mps, report->heading_rad));
    const struct {
        int state;
        double value, std;
    } parts[] = {{V2I_X, report->x_m, report->x_std_m},
                 {V2I_Y, report->y_m, report->y_std_m},
                 {V2I_SPEED, velocity.re, report->speed_std_mps},
                 {V2I_DRIFT, velocity.im, hypot(report->speed_std_mps, DRIFT_STD_MPS)}};
    double squares = 0;
    v2i_hypothesis_unfold(hypothesis);
    for (size_t k = 0; k < sizeof parts / sizeof *parts; k++) {
        double gradient[V2I_STATES] = {0}, miss = parts[k].value - filter->state[parts[k].state];
        gradient[parts[k].state] = 1;
        double variance = square(parts[k].std) + square(WOBBLE_M);
        squares += square(miss) / v2i_kalman_measure(filter, gradient, miss, variance);
    }
    return squares;
}

int v2i_position_fuse_report(v2i_position *position, const v2i_position_model *model,
                             const v2i_road *road, const v2i_report *report) {
    v2i_hypothesis best;
    double most = -INFINITY;
    for (int k = 0; k < position->count; k++) {
        v2i_hypothesis fused = position->hypotheses[k];
        double squares = fuse(&fused, report);
        if (squares < square(model->gate) + 4 && fused.log_weight - squares / 2 > most) {
            most = fused.log_weight - squares / 2;
            best = fused;
        }
    }
    if (!isfinite(most))
        return 0;
    best.log_weight = 0;
    v2i_hypothesis_keep_to_road(&best, model, road, 0);
    position->hypotheses[0] = best;
    position->count = 1;
    position->has_left_road = 0;
    position->seen_s = position->estimate.time_s;
    v2i_position_summarise(position, model, road);
    return 1;
}

void v2i_position_start(v2i_position *position, const v2i_position_model *model,
                        const v2i_road *road, const v2i_report *report) {
    v2i_hypothesis *hypothesis = position->hypotheses;
    v2i_position_reset(position, road, report->time_s);
    *hypothesis = (v2i_hypothesis){.manoeuvre = {{1, 0}, {1, 0}}};
    v2i_kalman_start(&hypothesis->filter, report);
    hypothesis->filter.covariance[V2I_ACCEL][V2I_ACCEL] = square(ACCEL_STD_MPS2);
    hypothesis->filter.covariance[V2I_DRIFT][V2I_DRIFT] =
        square(smaller(report->speed_std_mps, DRIFT_STD_MPS));
    v2i_hypothesis_keep_to_road(hypothesis, model, road, 0);
    position->count = 1;
    position->seen_s = report->time_s;
    v2i_position_summarise(position, model, road);
}
