/* What the position filter states: the best hypothesis, with error bars that span them all. */
#include "position/hypothesis.h"

/* With its unseen variance, and as it will be half a period on, when the average decision is made.
 */
static v2i_symmetric spread_of(const v2i_hypothesis *hypothesis, double ahead_s) {
    const v2i_kalman *filter = &hypothesis->filter;
    const double(*p)[V2I_STATES] = filter->covariance;
    v2i_pair unseen = pair_of(times(filter->heading, (v2i_number){hypothesis->slide, 1}));
    v2i_symmetric spread =
        matrix_plus(v2i_kalman_spread(filter), hypothesis->unseen_m2, outer(unseen, unseen));
    for (int k = 0; k < 2; k++) {
        int rate = k ? V2I_DRIFT : V2I_SPEED;
        v2i_pair way = pair_scaled(pair_of(k ? to_the_left(filter->heading) : filter->heading), ahead_s);
        v2i_pair with = pair_plus((v2i_pair){{p[rate][V2I_X], p[rate][V2I_Y]}}, 0.5 * p[rate][rate], way);
        spread = matrix_plus(spread, 2, outer(way, with));
    }
    return spread;
}

static v2i_symmetric round_spread(double variance_m2) {
    return (v2i_symmetric){{variance_m2, variance_m2}, 0};
}

void v2i_position_summarise(v2i_position *position, const v2i_position_model *model,
                            const v2i_road *road) {
    v2i_estimate *estimate = &position->estimate;
    const v2i_hypothesis *best = position->hypotheses;
    v2i_symmetric spread = round_spread(0);
    double total = 0, speed_variance = 0;
    for (int k = 0; k < position->count; k++) {
        const v2i_hypothesis *each = best + k;
        const v2i_kalman *filter = &each->filter;
        double weight = k ? exp(each->log_weight) : 1, speed_mps = filter->state[V2I_SPEED];
        v2i_pair apart_m = pair_of(minus(v2i_kalman_point(filter), v2i_kalman_point(&best->filter)));
        spread = matrix_plus(spread, weight,
                             matrix_plus(spread_of(each, model->period_s / 2), 1, outer(apart_m, apart_m)));
        speed_variance += weight * (filter->covariance[V2I_SPEED][V2I_SPEED] +
                                    each->unseen_m2 * square(each->growth * speed_mps) +
                                    square(fabs(speed_mps) - fabs(best->filter.state[V2I_SPEED])));
        total += weight;
    }
    estimate->lane = -1;
    estimate->warnings = position->has_left_road ? V2I_OFF_MAP : 0;
    if (position->count) {
        const v2i_kalman *filter = &best->filter;
        spread = matrix_plus(position->lasting, 1 / total, spread);
        spread = matrix_plus(spread, 1, round_spread(position->rival_m2));
        speed_variance /= total;
        estimate->point_m = v2i_kalman_point(filter);
        estimate->velocity_mps = v2i_kalman_velocity(filter);
        estimate->accel_mps2 = scaled(filter->heading, filter->state[V2I_ACCEL]);
        estimate->speed_mps = filter->state[V2I_SPEED];
        estimate->along_accel_mps2 = filter->state[V2I_ACCEL];
        estimate->heading_rad =
            filter->heading.im || filter->heading.re < 0 ? (float)atan2(filter->heading.im, filter->heading.re) : 0;
        estimate->lane = (int16_t)(road->is_mapped && !best->is_off_map ? best->lane : -1);
        estimate->warnings |= best->is_off_map ? V2I_OFF_MAP : 0;
    } else {
        estimate->velocity_mps = estimate->accel_mps2 = (v2i_number){0, 0};
        estimate->speed_mps = estimate->along_accel_mps2 = 0;
    }
    /* The car may be anywhere that cars are expected. */
    if (!position->count || position->has_left_road) {
        v2i_symmetric anywhere = round_spread(square(road->radius_m) / 3);
        v2i_pair apart_m = pair_of(minus(estimate->point_m, road->middle_m));
        if (!road->is_mapped && !position->has_left_road)
            anywhere.at[1] = square(UNMAPPED_STD_M);
        spread = matrix_plus(matrix_plus(spread, 1, anywhere), 1, outer(apart_m, apart_m));
        speed_variance += square(SPEED_STD_MPS);
    }
    position->spread = spread;
    v2i_describe_spread(spread, &estimate->x_std_m, &estimate->y_std_m, &estimate->xy_correlation);
    estimate->speed_std_mps = sqrtf((float)clamp(speed_variance, 0, 1e30));
}

void v2i_position_covariance(const v2i_position *position, double *covariance) {
    v2i_hypothesis best = {0};
    if (position->count) {
        best = position->hypotheses[0];
        v2i_hypothesis_unfold(&best);
    }
    /* What the stated errors hold beyond the best hypothesis is independent of its state. */
    v2i_symmetric more = matrix_plus(position->spread, -1, v2i_kalman_spread(&best.filter));
    double(*p)[V2I_STATES] = best.filter.covariance;
    more.at[0] = larger(more.at[0], 0), more.at[1] = larger(more.at[1], 0);
    double most = sqrt(more.at[0] * more.at[1]);
    p[V2I_X][V2I_X] += more.at[0];
    p[V2I_Y][V2I_Y] += more.at[1];
    p[V2I_X][V2I_Y] = p[V2I_Y][V2I_X] += clamp(more.cross, -most, most);
    p[V2I_SPEED][V2I_SPEED] = larger(p[V2I_SPEED][V2I_SPEED], square(position->estimate.speed_std_mps));
    p[V2I_ACCEL][V2I_ACCEL] += !position->count * square(ACCEL_STD_MPS2);
    v2i_kalman_copy_covariance(&best.filter, covariance);
}
