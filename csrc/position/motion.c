/* How a hypothesis moves along its road. */
#include "position/hypothesis.h"

#define LANE_STEP_M 3.0 /* the longest step along a lane */
#define MOST_MAGNITUDE 1e6
enum { MOST_LANE_STEPS = 32 };

void v2i_hypothesis_unfold(v2i_hypothesis *hypothesis) {
    v2i_kalman *filter = &hypothesis->filter;
    if (!hypothesis->unseen_m2)
        return;
    v2i_complex_double moved = times(filter->heading, (v2i_complex_double){hypothesis->slide, 1});
    const v2i_states way = {moved.re, moved.im, hypothesis->growth * filter->state[V2I_SPEED],
                            hypothesis->growth * filter->state[V2I_ACCEL]};
    v2i_kalman_widen(filter, way, hypothesis->unseen_m2);
    hypothesis->unseen_m2 = 0;
    /* The car may have begun to change lane. */
    filter->covariance[V2I_DRIFT][V2I_DRIFT] += square(DRIFT_STD_MPS);
}

/* On a one-way lane the car is taken to obey it, so that it is dropped if it does not. */
v2i_course v2i_course_of(const v2i_hypothesis *hypothesis) {
    const v2i_kalman *filter = &hypothesis->filter;
    double speed_mps = filter->state[V2I_SPEED];
    int is_moving =
        square(speed_mps) > square(SURE_STDS) * filter->covariance[V2I_SPEED][V2I_SPEED];
    return (v2i_course){v2i_kalman_point(filter), filter->heading,
                        hypothesis->way ? hypothesis->way
                        : speed_mps < 0 ? -is_moving
                                        : is_moving,
                        v2i_road_height(hypothesis, v2i_kalman_point(filter))};
}

void v2i_hypothesis_set_road(v2i_hypothesis *hypothesis, double z_m, double grade) {
    const v2i_kalman *filter = &hypothesis->filter;
    hypothesis->slope = narrowed(scaled(filter->heading, grade));
    hypothesis->base_m =
        (float)(z_m - conj_times(widened(hypothesis->slope), v2i_kalman_point(filter)).re);
}

static double variance_across(const v2i_kalman *filter) {
    return quadratic(v2i_kalman_spread(filter), pair_of(to_the_left(filter->heading)));
}

static int holds(const v2i_guidance *guidance, const v2i_kalman *filter, double gate) {
    return guidance->lane >= 0 &&
           square(guidance->left_m) <
               square(gate) * (variance_across(filter) + square(guidance->across_std_m));
}

/* A larger copy of a path spans more places and speeds, so with one angle the far lanes are a
 * little likelier. This is how far their mean then lies to the left of the middle. */
static double lean_m(const v2i_hypothesis *hypothesis, const v2i_guidance *guidance) {
    return hypothesis->growth * (square(guidance->across_std_m) - square(LANE_KEEPING_STD_M)) / 2;
}

/* Turns the car with its lane, after it has driven straight on for a while. Its uncertainty along
 * the lane turns with it. With nothing to show its place across the lane, it keeps that place. */
static void turn_with_lane(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                           const v2i_road *road, double elapsed_s, int is_blind) {
    v2i_kalman *filter = &hypothesis->filter;
    const double driven_m = filter->state[V2I_SPEED] * elapsed_s, span_s = fabs(elapsed_s);
    v2i_guidance guidance = v2i_road_guide(road, v2i_course_of(hypothesis));
    hypothesis->lane = guidance.lane;
    hypothesis->turn_per_m /= 2;
    hypothesis->way = 0;
    if (is_blind ? guidance.lane < 0 : !holds(&guidance, filter, model->gate))
        return;
    v2i_complex_double turn = conj_times(filter->heading, guidance.heading);
    if (fabs(turn.im) > 1e-6)
        v2i_kalman_turn(filter, V2I_X, V2I_Y, turn);
    double most = 2 * ACCEL_STD_MPS2 / (square(filter->state[V2I_SPEED]) + 1);
    hypothesis->turn_per_m +=
        (float)clamp(turn.im * driven_m / (2 * square(driven_m) + 1e-9), -most, most);
    filter->heading = guidance.heading;
    hypothesis->way = (int8_t)guidance.way;
    v2i_hypothesis_set_road(hypothesis, guidance.z_m, guidance.grade);
    double left_m = is_blind ? guidance.left_m + lean_m(hypothesis, &guidance) + hypothesis->aside_m
                             : turn.im * driven_m / 2;
    v2i_kalman_shift(filter, scaled(to_the_left(filter->heading), left_m));
    if (is_blind) {
        double room_m2 = larger(square(guidance.across_std_m) - variance_across(filter), 0);
        /* A change of lane may take it anywhere across the carriageway. */
        double wandered_m2 = 2 * square(guidance.across_std_m) * span_s / LANE_MEMORY_S;
        hypothesis->unseen_m2 = (float)smaller(hypothesis->unseen_m2 + wandered_m2, room_m2);
    }
}

void v2i_hypothesis_predict(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                            const v2i_road *road, double elapsed_s, int is_blind, int is_unseen) {
    v2i_kalman *filter = &hypothesis->filter;
    double span_s = fabs(elapsed_s);
    v2i_process_noise noise[2];
    for (int k = 0; k < 2; k++) {
        float *scale = &hypothesis->manoeuvre[k].scale;
        *scale = (float)larger(*scale / (1 + span_s * (1 / MANOEUVRE_MEMORY_S)),
                               is_unseen && !k ? UNSEEN_MANOEUVRE_SCALE : 1);
        double factor = !k         ? *scale
                        : is_blind ? 0
                                   : *scale * (hypothesis->mode == V2I_KEEPING ? KEEPING_NOISE : 1);
        noise[k] =
            (v2i_process_noise){factor * model->noise[k].speed, factor * model->noise[k].accel};
    }
    /* With one angle, a manoeuvre may be a change of lane. */
    if (is_blind)
        hypothesis->mode = V2I_UNDECIDED;
    if (is_blind)
        hypothesis->unseen_m2 += (float)(LANE_WANDER * span_s * sqrt(hypothesis->manoeuvre->scale));
    v2i_kalman_scale(filter, V2I_SWERVE,
                     1 / (1 + span_s / (is_blind ? SEARCH_INTERVAL_S : SWERVE_MEMORY_S)));
    hypothesis->slide += (float)(hypothesis->growth * filter->state[V2I_SPEED] * elapsed_s);
    /* A car that brakes to a halt does not go on into reverse. */
    double speed_mps = filter->state[V2I_SPEED], accel_mps2 = filter->state[V2I_ACCEL];
    if (speed_mps * (speed_mps + accel_mps2 * span_s) < 0 &&
        square(accel_mps2) > square(SURE_STDS) * filter->covariance[V2I_ACCEL][V2I_ACCEL])
        v2i_kalman_renew(filter, V2I_ACCEL, square(ACCEL_STD_MPS2));
    int steps = 1;
    if (road->is_mapped) {
        v2i_kalman_scale(
            filter, V2I_DRIFT,
            1 / (1 + span_s / (is_blind ? SEARCH_INTERVAL_S : (LANE_CHANGE_S * 2 / 3))));
        hypothesis->aside_m /= (float)(1 + span_s * (1 / LANE_MEMORY_S));
        steps = (int)clamp(fabs(filter->state[V2I_SPEED]) * span_s / LANE_STEP_M + 1, 1,
                           MOST_LANE_STEPS);
    }
    for (int k = 0; k < steps; k++) {
        v2i_kalman_predict(filter, elapsed_s / steps, noise);
        if (road->is_mapped)
            turn_with_lane(hypothesis, model, road, elapsed_s / steps, is_blind);
    }
    /* The grade changes as the car drives on, but not the height that it has reached. */
    double driven_m = fabs(filter->state[V2I_SPEED]) * span_s;
    const v2i_states way = {[V2I_HEIGHT] = -v2i_climb_m(hypothesis, v2i_kalman_point(filter)), 1};
    if (road->grade_std)
        v2i_kalman_widen(filter, way,
                         square(road->grade_std) * smaller(driven_m / GRADE_LENGTH_M, 1));
    /* So that no input can make the state overflow. */
    for (int i = 0; i < V2I_CAR_STATES; i++)
        filter->state[i] = clamp(filter->state[i], -MOST_MAGNITUDE, MOST_MAGNITUDE);
}

/* A free clock's rate is a random walk. The reports' errors are Gauss-Markov processes. */
void v2i_hypothesis_predict_errors(v2i_hypothesis *hypothesis, const v2i_position *position,
                                   double elapsed_s) {
    v2i_kalman *filter = &hypothesis->filter;
    for (const v2i_viewpoint *unit = position->viewpoints;
         unit < position->viewpoints + V2I_MOST_OBSERVATIONS; unit++)
        if (unit->clock && unit->road->timing == V2I_FREE_CLOCK) {
            v2i_states way = {0};
            way[unit->clock + V2I_CLOCK_OFFSET] = elapsed_s / 2;
            way[unit->clock + V2I_CLOCK_RATE] = 1;
            v2i_kalman_mix(filter, unit->clock + V2I_CLOCK_OFFSET, unit->clock + V2I_CLOCK_RATE,
                           elapsed_s);
            v2i_kalman_widen(filter, way, square(CRYSTAL_WANDER * V2I_LIGHT_MPS) * fabs(elapsed_s));
        }
    double kept = 1 / (1 + fabs(elapsed_s) / REPORT_MEMORY_S);
    for (int i = position->report; position->report && i < position->report + V2I_REPORT_STATES;
         i++) {
        v2i_kalman_scale(filter, i, kept);
        filter->covariance[i][i] += (1 - square(kept)) * position->prior_variances[i];
    }
}

/* Makes the course the heading, once the drift is beyond doubt. */
static void straighten(v2i_kalman *filter, double gate) {
    double *t = filter->state;
    if (square(t[V2I_DRIFT]) <= square(gate) * filter->covariance[V2I_DRIFT][V2I_DRIFT] ||
        square(t[V2I_SPEED]) <= filter->covariance[V2I_SPEED][V2I_SPEED])
        return;
    double speed_mps = copysign(hypot(t[V2I_SPEED], t[V2I_DRIFT]), t[V2I_SPEED]);
    v2i_complex_double turn = {t[V2I_SPEED] / speed_mps, t[V2I_DRIFT] / speed_mps};
    v2i_kalman_turn(filter, V2I_SPEED, V2I_DRIFT, (v2i_complex_double){turn.re, -turn.im});
    v2i_complex_double heading = times(filter->heading, turn);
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
    v2i_guidance guidance = v2i_road_guide(road, v2i_course_of(hypothesis));
    double variance = variance_across(filter), own = square(guidance.across_std_m);
    double beyond_m = (guidance.lane < 0 ? V2I_MAP_SIGHT_M : guidance.distance_m) - HALF_LANE_M;
    hypothesis->is_off_map = road->is_mapped && beyond_m > SURE_STDS * sqrt(variance);
    hypothesis->lane = hypothesis->is_off_map ? -1 : guidance.lane;
    hypothesis->aside_m = (float)(-guidance.left_m - lean_m(hypothesis, &guidance));
    if (!holds(&guidance, filter, model->gate)) {
        straighten(filter, model->gate / 2);
    } else if (variance > own) {
        v2i_complex_double left = to_the_left(guidance.heading);
        v2i_states gradient = {left.re, left.im}, cross_covariance;
        v2i_kalman_measure(filter, gradient, guidance.left_m, own * variance / (variance - own),
                           cross_covariance);
        hypothesis->aside_m *= (float)(own / variance);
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
        float *bias = &hypothesis->manoeuvre[k].bias, *scale = &hypothesis->manoeuvre[k].scale;
        *bias += 0.5 * (clamp(z, -model->gate, model->gate) - *bias);
        double excess = larger(3 * square(*bias) / model->gate, 1);
        *scale = (float)smaller(*scale * excess, MOST_MANOEUVRE_SCALE);
    }
}
