/* Delays, as measurements of the range: c delay = range + offset, where the offset is the clock's.
 */
#include "position/fit.h"

/* The variance of an offset that has yet to be measured. */
#define UNKNOWN_M2 1e6

/* A delay that does not fit is skipped. If the next one does not fit either, the clock has stepped,
 * as at a timing advance, and its offset is learnt afresh. */
static void take_delay(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                       const v2i_observation *seen, unsigned bit) {
    v2i_kalman *filter = &hypothesis->filter;
    const int offset = seen->clock + V2I_CLOCK_OFFSET, rate = seen->clock + V2I_CLOCK_RATE;
    v2i_states gradient = {0}, cross_covariance;
    v2i_sight sight = v2i_sight_before(hypothesis, filter->state, seen, seen->range_age_s);
    double per_m = 1 / sight.at.range_m, noise_m2 = seen->range_variance + square(10 * WOBBLE_M);
    v2i_add_place_slopes(gradient, seen, &sight, scaled(sight.apart_m, per_m),
                         sight.rise_m * per_m);
    v2i_set_age_slopes(gradient, filter->heading, seen->range_age_s);
    gradient[offset] = 1;
    gradient[rate] = -seen->range_age_s;
    double offset_m = seen->range_m - sight.at.range_m + seen->range_age_s * filter->state[rate];
    double miss_m = offset_m - filter->state[offset], most = square(model->gate);
    double total_m2 = v2i_kalman_project(filter, gradient, cross_covariance) + noise_m2;
    int is_known = filter->covariance[offset][offset] < UNKNOWN_M2 / 2;
    int is_missed = is_known && square(miss_m) > most * total_m2,
        had_missed = hypothesis->stepped & bit;
    hypothesis->stepped =
        (uint8_t)((hypothesis->stepped & ~bit) | (is_missed && !had_missed ? bit : 0));
    hypothesis->squares += is_known ? smaller(square(miss_m) / total_m2, 1.5 * most) : 1;
    hypothesis->log_volume += is_known * smaller(quick_log(total_m2 / noise_m2), most / 2);
    if (is_missed && !had_missed)
        return;
    if (is_missed || !is_known) {
        v2i_kalman_renew(filter, offset, UNKNOWN_M2);
        filter->state[offset] = offset_m;
        miss_m = 0;
    }
    v2i_measure_at_scale(hypothesis, seen, gradient, miss_m, noise_m2);
}

void v2i_hypothesis_take_delays(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                                const v2i_observation *observations, int count) {
    for (int n = 0; n < count; n++)
        if (observations[n].range_variance && hypothesis->used >> n & 1)
            take_delay(hypothesis, model, observations + n, 1u << n);
}

int v2i_mixture_renew_clock(v2i_mixture *mixture, int first, int timing) {
    const double stds[V2I_CLOCK_STATES] = {
        timing == V2I_ROUND_TRIP ? RANGE_BIAS_STD_M : sqrt(UNKNOWN_M2),
        timing == V2I_FREE_CLOCK ? CRYSTAL_STD * V2I_LIGHT_MPS : 0};
    return v2i_mixture_renew(mixture, first, stds, V2I_CLOCK_STATES);
}
