/* What the position filter states: the best hypothesis, with error bars that span them all. */
#include "position/hypothesis.h"

/* As it will be so far ahead. */
static v2i_symmetric spread_of(const v2i_hypothesis *hypothesis, double ahead_s) {
    const v2i_kalman *filter = &hypothesis->filter;
    const v2i_states *p = filter->covariance;
    v2i_symmetric spread = v2i_hypothesis_spread(hypothesis);
    for (int k = 0; k < 2; k++) {
        int rate = k ? V2I_DRIFT : V2I_SPEED;
        v2i_pair way =
            pair_scaled(pair_of(k ? to_the_left(filter->heading) : filter->heading), ahead_s);
        v2i_pair with =
            pair_plus((v2i_pair){{p[rate][V2I_X], p[rate][V2I_Y]}}, 0.5 * p[rate][rate], way);
        spread = matrix_plus(spread, 2, outer(way, with));
    }
    return spread;
}

static v2i_symmetric round_spread(double variance_m2) {
    return (v2i_symmetric){{variance_m2, variance_m2}, 0};
}

static void set_spread(v2i_estimate *estimate, v2i_symmetric spread) {
    estimate->spread = spread;
    v2i_describe_spread(spread, &estimate->x_std_m, &estimate->y_std_m, &estimate->xy_correlation);
}

static void set_motion(v2i_estimate *estimate, const v2i_hypothesis *best) {
    const v2i_kalman *filter = &best->filter;
    const double *t = filter->state;
    v2i_complex_double heading = filter->heading;
    estimate->point_m = v2i_kalman_point(filter);
    estimate->velocity_mps = times(heading, (v2i_complex_double){t[V2I_SPEED], t[V2I_DRIFT]});
    estimate->accel_mps2 =
        times(heading, (v2i_complex_double){
                           t[V2I_ACCEL], t[V2I_SWERVE] + best->turn_per_m * square(t[V2I_SPEED])});
    estimate->z_m = (float)v2i_antenna_height(best, t, estimate->point_m);
    estimate->rise_mps = (float)conj_times(v2i_antenna_slope(best, t), estimate->velocity_mps).re;
    estimate->speed_mps = (float)t[V2I_SPEED];
    estimate->along_accel_mps2 = (float)t[V2I_ACCEL];
    estimate->heading = narrowed(heading);
    estimate->heading_rad =
        heading.im || heading.re < 0 ? atan2f(estimate->heading.im, estimate->heading.re) : 0;
    estimate->drift_variance = (float)filter->covariance[V2I_DRIFT][V2I_DRIFT];
    estimate->accel_variance = (float)filter->covariance[V2I_ACCEL][V2I_ACCEL];
    memcpy(estimate->gains, best->gains, sizeof estimate->gains);
}

/* A lorry looks like a car in a further lane, and is rare. While that is still plausible, it must
 * lie within four deviations, with its own. */
static v2i_symmetric reach_lorries(const v2i_mixture *mixture, v2i_symmetric spread,
                                   v2i_complex_double point_m) {
    for (int k = 1; k < mixture->count; k++) {
        const v2i_hypothesis *each = mixture->all[k];
        if (each->log_weight < -UNLIKELY_COST * 2 / 3 ||
            each->filter.state[V2I_HEIGHT] <
                mixture->all[0]->filter.state[V2I_HEIGHT] + 2 * TALL_STD_M)
            continue;
        v2i_pair apart_m = pair_of(minus(v2i_kalman_point(&each->filter), point_m));
        double apart_m2 = pair_dot(apart_m, apart_m) + 1e-9;
        apart_m = pair_scaled(
            apart_m, 1 + SURE_STDS *
                             sqrt(larger(quadratic(v2i_hypothesis_spread(each), apart_m), 0)) /
                             apart_m2);
        double lacking =
            1 / square(2 * SURE_STDS) - 1 / (quadratic(inverse(spread), apart_m) + 1e-9);
        spread = matrix_plus(spread, larger(lacking, 0), outer(apart_m, apart_m));
    }
    return spread;
}

/* To one planar array, a source far beyond the road looks like a very high antenna on it. */
static int is_too_high(const v2i_mixture *mixture, const v2i_hypothesis *best) {
    const v2i_road *road = mixture->road;
    const v2i_viewpoint *units = mixture->position->viewpoints;
    double above_m = best->filter.state[V2I_HEIGHT] - (road->has_classes ? TALL_MEAN_M : 0);
    double stds = above_m / ((road->has_classes ? TALL_STD_M : road->height_std_m) + 1e-9);
    return road->is_mapped && road->pose.angles > 1 && !units[1].road && !units->clock &&
           stds > SURE_STDS &&
           square(stds) + v2i_strain_of(mixture, best) > square(mixture->model->gate);
}

/* How much further, over the ground, the line of sight runs before it falls to a car's height. */
static v2i_pair way_to_the_ground(const v2i_road *road, const v2i_hypothesis *best) {
    v2i_complex_double point_m = v2i_kalman_point(&best->filter);
    double height_m = best->filter.state[V2I_HEIGHT];
    double below_m = road->pose.height_m - v2i_antenna_height(best, best->filter.state, point_m);
    return pair_of(
        scaled(minus(point_m, road->pose.foot_m), height_m / larger(below_m, TALL_STD_M)));
}

/* Decisions reuse this summary until the next update, so its errors are predicted ahead. */
void v2i_mixture_summarise(const v2i_mixture *mixture) {
    v2i_position *position = mixture->position;
    v2i_estimate *estimate = &position->estimate;
    const v2i_road *road = mixture->road;
    const v2i_hypothesis *best = mixture->all[0];
    v2i_symmetric spread = round_spread(0);
    double total = 0, speed_variance = 0;
    double weights[V2I_MOST_HYPOTHESES];
    for (int k = 0; k < mixture->count; k++)
        weights[k] = k ? exp(mixture->all[k]->log_weight) : 1;
    v2i_complex_double point_m = {0, 0};
    double near = 0;
    for (int k = 0; k < mixture->count; k++) {
        v2i_complex_double own_m = v2i_kalman_point(&mixture->all[k]->filter),
                           apart_m = conj_times(best->filter.heading,
                                                minus(own_m, v2i_kalman_point(&best->filter)));
        double weight =
            weights[k] * (mixture->all[k]->used == best->used && fabs(apart_m.im) < HALF_LANE_M &&
                          fabs(apart_m.re) < SAME_STRETCH_M);
        point_m = plus(point_m, scaled(own_m, weight));
        near += weight;
    }
    point_m = scaled(point_m, 1 / (near + 1e-300));
    for (int k = mixture->count - 1; k >= 0; k--) {
        const v2i_hypothesis *each = mixture->all[k];
        const v2i_kalman *filter = &each->filter;
        double weight = weights[k], speed_mps = filter->state[V2I_SPEED];
        v2i_pair apart_m = pair_of(minus(v2i_kalman_point(filter), point_m));
        spread = matrix_plus(spread, weight, spread_of(each, mixture->model->period_s / 4));
        /* With no map the height stays open, and lorries lie in the tail of one deviation. */
        spread = matrix_plus(spread, weight * (road->is_mapped ? 1 : 2), outer(apart_m, apart_m));
        speed_variance += weight * (filter->covariance[V2I_SPEED][V2I_SPEED] +
                                    each->unseen_m2 * square(each->growth * speed_mps) +
                                    square(fabs(speed_mps) - fabs(best->filter.state[V2I_SPEED])));
        total += weight;
    }
    *estimate =
        (v2i_estimate){.time_s = estimate->time_s, .point_m = estimate->point_m, .lane = -1};
    double strain = mixture->count ? v2i_strain_of(mixture, best) / square(SURE_STDS) : 0;
    position->is_strained = strain > 1;
    if (mixture->count) {
        spread =
            matrix_plus(position->lasting, clamp(strain, 1, square(SURE_STDS)) / total, spread);
        /* A car that nothing shows may turn off its road. */
        double unseen_s = larger(fabs(estimate->time_s - position->seen_s) - SEARCH_INTERVAL_S, 0);
        spread =
            matrix_plus(spread, 1, round_spread(square(ACCEL_STD_MPS2 * square(unseen_s) / 4)));
        spread = matrix_plus(reach_lorries(mixture, spread, point_m), 1, position->ambiguity);
        speed_variance /= total;
        set_motion(estimate, best);
        estimate->point_m = point_m;
        int is_off_map = best->is_off_map || (road->is_mapped && best->lane < 0);
        if (is_too_high(mixture, best)) {
            v2i_pair way_m = way_to_the_ground(road, best);
            spread = matrix_plus(spread, 1, outer(way_m, way_m));
            is_off_map = 1;
        }
        estimate->lane = (int16_t)(road->is_mapped && !is_off_map ? best->lane : -1);
        estimate->warnings |= is_off_map || position->may_be_swapped ? V2I_OFF_MAP : 0;
    }
    /* The car may be anywhere that cars are expected, at any speed. */
    if (!mixture->count) {
        int is_astray = position->astray_s > -INFINITY;
        estimate->is_void = is_astray && (road->pose.angles > 1 || position->is_wrong_way);
        estimate->warnings = is_astray ? V2I_OFF_MAP : 0;
        v2i_symmetric anywhere = round_spread(square(road->radius_m) / 3);
        v2i_pair apart_m = pair_of(minus(estimate->point_m, road->middle_m));
        if (!road->is_mapped && !is_astray)
            anywhere.at[1] = square(road->width_std_m);
        spread = matrix_plus(matrix_plus(spread, 1, anywhere), 1, outer(apart_m, apart_m));
        speed_variance += square(IMPOSSIBLE_SPEED_MPS) / 3;
    }
    set_spread(estimate, spread);
    estimate->speed_std_mps = sqrtf((float)clamp(speed_variance, 0, 1e30));
}

void v2i_position_widen(v2i_position *position, double variance_m2) {
    set_spread(&position->estimate,
               matrix_plus(position->estimate.spread, 1, round_spread(variance_m2)));
}

void v2i_position_covariance(const v2i_position *position, double *covariance) {
    v2i_hypothesis best;
    v2i_states *p = best.filter.covariance;
    if (position->count) {
        v2i_hypothesis_unpack_best(&best, position);
        v2i_hypothesis_unfold(&best);
    } else {
        v2i_kalman_clear(&best.filter, V2I_MOTION_STATES);
        p[V2I_ACCEL][V2I_ACCEL] = square(ACCEL_STD_MPS2);
    }
    /* What the stated errors hold beyond the best hypothesis is independent of its state. */
    v2i_symmetric more =
        matrix_plus(position->estimate.spread, -1, v2i_kalman_spread(&best.filter));
    more.at[0] = larger(more.at[0], 0), more.at[1] = larger(more.at[1], 0);
    double most = sqrt(more.at[0] * more.at[1]);
    p[V2I_X][V2I_X] += more.at[0];
    p[V2I_Y][V2I_Y] += more.at[1];
    p[V2I_X][V2I_Y] = p[V2I_Y][V2I_X] += clamp(more.cross, -most, most);
    p[V2I_SPEED][V2I_SPEED] =
        larger(p[V2I_SPEED][V2I_SPEED], square(position->estimate.speed_std_mps));
    for (int i = V2I_X; i <= V2I_ACCEL; i++)
        for (int j = V2I_X; j <= V2I_ACCEL; j++)
            *covariance++ = i < j ? p[i][j] : p[j][i];
}
