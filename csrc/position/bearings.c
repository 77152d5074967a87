/* Fits a hypothesis to bearings, by an iterated extended Kalman update. */
#include "position/fit.h"

/* Takes the mean of a unit's soundings, which is of a moment ago. gains: out, or NULL. */
static void take_mean(v2i_fit *fit, const v2i_observation *seen, double interval_s,
                      v2i_gain *gains) {
    v2i_hypothesis *hypothesis = fit->hypothesis;
    const v2i_pose *pose = &seen->road->pose;
    const v2i_complex_double heading = hypothesis->filter.heading;
    double repeats = LASTING_S / interval_s;
    v2i_sight sight = v2i_sight_before(hypothesis, fit->about, seen, seen->age_s);
    double unseen = v2i_find_unseen_way(hypothesis, &sight);
    hypothesis->slide += (float)(hypothesis->growth * seen->age_s * fit->about[V2I_SPEED]);
    fit->range_m = smaller(fit->range_m, sight.at.range_m);
    for (int k = 0; k < pose->angles; k++) {
        v2i_states gradient = {0};
        v2i_add_slopes(gradient, seen, &sight, k, 1);
        v2i_set_age_slopes(gradient, heading, seen->age_s);
        double lasting = repeats * (seen->lasting.at[k] + unseen) +
                         square(WOBBLE_M) * energy(v2i_point_of(gradient));
        v2i_gain gain;
        double squares = fit->squares, noise = seen->variance.at[k] + lasting;
        v2i_measure(fit, gradient, v2i_miss_of(pose, k, seen->psi_rad, &sight.at), noise, &gain);
        double total = gain.variance + noise;
        hypothesis->is_astray =
            unseen && seen->is_continuous &&
            (fit->squares - squares) * total >
                square(SURE_STDS + HALF_LANE_M / 2 / sqrt(hypothesis->unseen_m2)) * unseen +
                    square(2 * SURE_STDS) * (total - repeats * unseen);
        gain.lasting = (float)lasting;
        if (gains)
            gains[k] = gain;
    }
}

/* An observation is gated against the hypothesis as those before it have left it. One that is
 * rejected counts as if it lay somewhat beyond the gate. */
static void take_means(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                       const v2i_kalman *prior, const v2i_observation *observations, int count) {
    v2i_fit fit;
    v2i_kalman before;
    fit.hypothesis = hypothesis;
    memcpy(fit.about, prior->state, sizeof fit.about);
    for (int iteration = 1;; iteration++) {
        hypothesis->squares = hypothesis->log_volume = 0;
        fit.range_m = INFINITY;
        hypothesis->used = 0;
        for (int n = 0; n < count; n++) {
            double most = square(model->gate) + observations[n].road->pose.angles - 1;
            if (n)
                v2i_kalman_copy(&before, &hypothesis->filter);
            fit.squares = fit.log_volume = 0;
            take_mean(&fit, observations + n, model->period_s, n ? NULL : hypothesis->gains);
            int fits = fit.squares < most;
            hypothesis->used |= (uint8_t)(fits << n);
            if (!fits)
                v2i_kalman_copy(&hypothesis->filter, n ? &before : prior);
            hypothesis->squares += fits ? fit.squares : 1.5 * most;
            hypothesis->log_volume += fits * smaller(fit.log_volume, most / 2);
        }
        v2i_kalman *filter = &hypothesis->filter;
        if (v2i_approach(&fit)) {
            int are_lines = count > 1 && observations->road->pose.angles == 1;
            if (!(are_lines &&
                  v2i_keep_crossing(hypothesis, fit.about, filter->state, observations)))
                v2i_keep_scale_unseen(hypothesis, fit.about, filter->state, observations);
            return;
        }
        v2i_kalman_copy(filter, prior);
        if (iteration == V2I_MOST_ITERATIONS) {
            hypothesis->used = 0;
            hypothesis->squares = 1.5 * count * square(model->gate);
            return;
        }
        v2i_keep_scale_unseen(hypothesis, prior->state, fit.about, observations);
    }
}

/* A path that the beam tracker has followed all along has not jumped to another source. If it does
 * not fit, the car has moved more abruptly than the model allows. */
static void widen_to(v2i_hypothesis *hypothesis, v2i_kalman *filter, const v2i_observation *seen,
                     int is_blind) {
    v2i_bearing at = v2i_sight_of(hypothesis, filter->state, seen, v2i_kalman_point(filter)).at;
    v2i_pair miss_rad = pair_apart(seen->direction.psi_rad, at.psi_rad);
    for (int k = 0; k < 2 - is_blind; k++) {
        v2i_complex_double way = k ? to_the_left(filter->heading) : filter->heading;
        v2i_pair slope = v2i_slope_along(&at, way);
        double miss_m2 = smaller(pair_dot(miss_rad, miss_rad) / (pair_dot(slope, slope) + 1e-18),
                                 square(ALONG_RANGES * at.range_m));
        v2i_kalman_widen(filter, (const v2i_states){way.re, way.im}, miss_m2);
        int rate = k ? V2I_DRIFT : V2I_SPEED;
        filter->covariance[rate][rate] +=
            smaller(miss_m2 / square(SEARCH_INTERVAL_S), square(SPEED_STD_MPS));
        hypothesis->manoeuvre[k].scale = (float)smaller(
            UNSEEN_MANOEUVRE_SCALE * hypothesis->manoeuvre[k].scale, MOST_MANOEUVRE_SCALE);
    }
}

void v2i_hypothesis_observe(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                            const v2i_observation *observations, int count, int is_blind) {
    v2i_kalman prior;
    const int has_followed = count > 1 || hypothesis->path == observations->path;
    if (!is_blind)
        v2i_hypothesis_unfold(hypothesis);
    v2i_kalman_copy(&prior, &hypothesis->filter);
    take_means(hypothesis, model, &prior, observations, count);
    const double squares = hypothesis->squares, log_volume = hypothesis->log_volume;
    int is_abrupt = 0;
    for (int n = 0; n < count && has_followed && !is_abrupt; n++)
        if ((is_abrupt = observations[n].is_continuous && !(hypothesis->used >> n & 1))) {
            widen_to(hypothesis, &prior, observations + n, is_blind);
            v2i_kalman_copy(&hypothesis->filter, &prior);
            take_means(hypothesis, model, &prior, observations, count);
            hypothesis->is_astray |= is_blind && !hypothesis->used;
        }
    if (hypothesis->used && !is_abrupt)
        v2i_hypothesis_adapt(hypothesis, model, &prior);
    if (hypothesis->used & 1)
        hypothesis->path = observations->path;
    else
        memset(hypothesis->gains, 0, sizeof hypothesis->gains);
    hypothesis->squares = squares;
    hypothesis->log_volume = log_volume;
}
