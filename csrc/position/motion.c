/* How a hypothesis moves along its road. */
#include "position/hypothesis.h"

#define LANE_STEP_M 3.0 /* the longest step along a lane */
enum { MOST_LANE_STEPS = 32 };

void v2i_unseen_way(const v2i_hypothesis *hypothesis, double *way) {
    const v2i_kalman *filter = &hypothesis->filter;
    v2i_number moved = times(filter->heading, (v2i_number){hypothesis->slide, 1});
    way[V2I_X] = moved.re;
    way[V2I_Y] = moved.im;
    way[V2I_SPEED] = hypothesis->growth * filter->state[V2I_SPEED];
    way[V2I_ACCEL] = hypothesis->growth * filter->state[V2I_ACCEL];
    way[V2I_DRIFT] = 0;
}

void v2i_hypothesis_unfold(v2i_hypothesis *hypothesis) {
    double way[V2I_STATES];
    if (!hypothesis->unseen_m2)
        return;
    v2i_unseen_way(hypothesis, way);
    v2i_kalman_widen(&hypothesis->filter, way, hypothesis->unseen_m2);
    hypothesis->unseen_m2 = 0;
}

static void rotate(v2i_kalman *filter, int i, int j, v2i_number turn) {
    v2i_kalman_transform(filter, i, j, (const double[]){turn.re, -turn.im, turn.im, turn.re});
}

static double variance_across(const v2i_kalman *filter) {
    return quadratic(v2i_kalman_spread(filter), pair_of(to_the_left(filter->heading)));
}

static int holds(const v2i_guidance *guidance, const v2i_kalman *filter, double gate) {
    return guidance->lane >= 0 &&
           square(guidance->left_m) <
               square(gate) * (variance_across(filter) + square(guidance->across_std_m));
}

/* Turns the car with its lane, after it has driven so far straight on. Its uncertainty along the
 * lane turns with it. With nothing to show its place across the lane, it keeps that place. */
static void turn_with_lane(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                           const v2i_road *road, double driven_m, int is_blind) {
    v2i_kalman *filter = &hypothesis->filter;
    v2i_guidance guidance = v2i_road_guide(road, v2i_kalman_point(filter), filter->heading);
    hypothesis->lane = guidance.lane;
    if (is_blind ? guidance.lane < 0 : !holds(&guidance, filter, model->gate))
        return;
    v2i_number turn = conj_times(filter->heading, guidance.heading);
    if (fabs(turn.im) > 1e-6)
        rotate(filter, V2I_X, V2I_Y, turn);
    filter->heading = guidance.heading;
    double left_m = is_blind ? guidance.left_m + hypothesis->aside_m : turn.im * driven_m / 2;
    v2i_kalman_shift(filter, scaled(to_the_left(filter->heading), left_m));
    if (is_blind) {
        double room_m2 = larger(square(guidance.across_std_m) - variance_across(filter), 0);
        hypothesis->unseen_m2 = smaller(hypothesis->unseen_m2, room_m2);
    }
}

void v2i_hypothesis_predict(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                            const v2i_road *road, double elapsed_s, int is_blind, int is_unseen) {
    v2i_kalman *filter = &hypothesis->filter;
    double span_s = fabs(elapsed_s), scales[2];
    for (int k = 0; k < 2; k++) {
        double *scale = &hypothesis->manoeuvre[k].scale;
        scales[k] = *scale = larger(*scale / (1 + span_s * (1 / MANOEUVRE_MEMORY_S)),
                                    is_unseen && !k ? UNSEEN_MANOEUVRE_SCALE : 1);
    }
    v2i_process_noise noise = {scales[0] * model->noise.speed,
                               is_blind ? 0 : scales[1] * model->noise.drift,
                               scales[0] * model->noise.accel};
    /* With one angle, a manoeuvre may be a change of lane. */
    if (is_blind)
        hypothesis->unseen_m2 += LANE_WANDER * span_s * smaller(sqrt(scales[0]), SPEED_STD_MPS) *
                                 larger(1 - !road->is_mapped * hypothesis->unseen_m2 / square(UNMAPPED_STD_M), 0);
    int steps = 1;
    if (road->is_mapped) {
        double kept = 1 / (1 + span_s / (is_blind ? LASTING_S : DRIFT_MEMORY_S));
        filter->state[V2I_DRIFT] *= kept;
        v2i_kalman_transform(filter, V2I_ACCEL, V2I_DRIFT, (const double[]){1, 0, 0, kept});
        hypothesis->aside_m /= 1 + span_s * (1 / LANE_MEMORY_S);
        steps = (int)clamp(fabs(filter->state[V2I_SPEED]) * span_s / LANE_STEP_M + 1, 1,
                           MOST_LANE_STEPS);
    }
    for (int k = 0; k < steps; k++) {
        v2i_kalman_predict(filter, elapsed_s / steps);
        v2i_kalman_add_noise(filter, span_s / steps, noise);
        if (road->is_mapped)
            turn_with_lane(hypothesis, model, road, filter->state[V2I_SPEED] * elapsed_s / steps,
                           is_blind);
    }
    v2i_kalman_bound(filter, 10 * IMPOSSIBLE_SPEED_MPS, IMPOSSIBLE_SPEED_MPS);
}

/* Makes the course the heading, once the drift is beyond doubt. */
static void straighten(v2i_kalman *filter, double gate) {
    double *t = filter->state;
    if (square(t[V2I_DRIFT]) <= square(gate) * filter->covariance[V2I_DRIFT][V2I_DRIFT] ||
        square(t[V2I_SPEED]) <= filter->covariance[V2I_SPEED][V2I_SPEED])
        return;
    double speed_mps = copysign(hypot(t[V2I_SPEED], t[V2I_DRIFT]), t[V2I_SPEED]);
    v2i_number turn = {t[V2I_SPEED] / speed_mps, t[V2I_DRIFT] / speed_mps};
    rotate(filter, V2I_SPEED, V2I_DRIFT, (v2i_number){turn.re, -turn.im});
    v2i_number heading = times(filter->heading, turn);
    filter->heading = scaled(heading, 1 / sqrt(energy(heading)));
    t[V2I_SPEED] = speed_mps;
    t[V2I_DRIFT] = 0;
}

/* The carriageway is not a measurement that could be repeated. It adds only the information that
 * brings the variance across it down to its own. */
void v2i_hypothesis_keep_to_road(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                                 const v2i_road *road, int is_blind) {
    v2i_kalman *filter = &hypothesis->filter;
    if (is_blind) {
        hypothesis->is_off_map = road->is_mapped && hypothesis->lane < 0;
        return;
    }
    v2i_guidance guidance = v2i_road_guide(road, v2i_kalman_point(filter), filter->heading);
    double variance = variance_across(filter), own = square(guidance.across_std_m);
    double beyond_m = (guidance.lane < 0 ? V2I_MAP_SIGHT_M : guidance.distance_m) - HALF_LANE_M;
    hypothesis->is_off_map = road->is_mapped && (guidance.lane < 0 || beyond_m > 2 * sqrt(variance));
    hypothesis->lane = hypothesis->is_off_map ? -1 : guidance.lane;
    hypothesis->aside_m = -guidance.left_m;
    if (!holds(&guidance, filter, model->gate)) {
        straighten(filter, model->gate / 2);
    } else if (variance > own) {
        v2i_number left = to_the_left(guidance.heading);
        double gradient[V2I_STATES] = {left.re, left.im}, information = 1 / own - 1 / variance;
        v2i_kalman_update(filter, gradient, information * guidance.left_m, information);
        hypothesis->aside_m *= own / variance;
    }
}

/* A correction over the root of the variance that it took away is white noise of variance 1, while
 * the model holds. Their mean with the weight 1 / 2 then has the variance 1 / 3. */
void v2i_hypothesis_adapt(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                          const v2i_kalman *before) {
    const v2i_kalman *after = &hypothesis->filter;
    for (int k = 0; k < 2; k++) {
        int i = k ? V2I_DRIFT : V2I_SPEED;
        double taken = before->covariance[i][i] - after->covariance[i][i];
        if (!(taken > 1e-12))
            continue;
        double z = (after->state[i] - before->state[i]) / sqrt(taken);
        double *bias = &hypothesis->manoeuvre[k].bias, *scale = &hypothesis->manoeuvre[k].scale;
        *bias += 0.5 * (clamp(z, -model->gate, model->gate) - *bias);
        *scale = smaller(*scale * larger(3 * square(*bias) / model->gate, 1), MOST_MANOEUVRE_SCALE);
    }
}
