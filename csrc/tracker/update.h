/* The update of a path's filter, for either kind of sounding. It is generic: see support/real.h. */
#ifndef V2I_UPDATE_H
#define V2I_UPDATE_H

#include "tracker/motion.h"

/* The mean's memory is that of a Kalman filter: sqrt(variance of a reading / process noise). */
static inline void v2i_update_power(const v2i_filter_model *model, v2i_filter *filter,
                                    v2i_evidence *evidence) {
    v2i_real weight = evidence->weight, per_snr = 1 / larger(evidence->snr, LEAST_SNR);
    v2i_real power = larger(evidence->power, 0), before = filter->last_power;
    v2i_real change = square((power - before) / (power + before + 1e-300));
    filter->soundings += weight;
    v2i_real share = weight / clamp(filter->soundings, 1, CHANNEL_SOUNDINGS);
    v2i_truth is_pair = (weight > 0.5) & (before > 0);
    set_where(is_pair, filter->flutter,
              filter->flutter + share * (change - smaller(per_snr, 0.25) - filter->flutter));
    set_where(weight > 0.5, filter->last_power, power + 1e-300);

    v2i_real variance = v2i_fading(filter) + per_snr * (2 + per_snr);
    v2i_real memory = sqrt(variance / (POWER_NOISE_PER_S * filter->idle_s + 1e-9));
    v2i_reading reading = {evidence->power, evidence->power_ratio, weight, weight, real(INFINITY)};
    evidence->step =
        v2i_level_learn(&filter->power, reading, larger(memory, 1), real(model->step_score));
    filter->idle_s *= 1 - weight;
    v2i_real assured = filter->power.mean * (1 - 1 / larger(filter->soundings, 1));
    filter->clear_power = larger(filter->clear_power, assured);
}

/* A scalar update in information form. With k the angle's column of P, s the score and J the
 * information:   state += k s / (1 + J P_aa),   P -= k k' J / (1 + J P_aa) */
static inline void v2i_correct_axis(v2i_axis *x, v2i_real *score, v2i_real information) {
    v2i_real shrink = 1 / (1 + information * x->aa * (1 + 1e-9));
    v2i_real s = *score * shrink, j = information * shrink;
    v2i_real a = x->aa, r = x->ar, c = x->ac;
    x->angle = v2i_within_a_turn(x->angle + clamp(a * s, -V2I_PI, V2I_PI));
    x->rate += r * s;
    x->accel = clamp(x->accel + c * s, -1e4, 1e4);
    x->aa -= a * a * j;
    x->ar -= a * r * j;
    x->ac -= a * c * j;
    x->rr = larger(x->rr - r * r * j, 0);
    x->rc -= r * c * j;
    x->cc = larger(x->cc - c * c * j, 0);
    *score = s;
}

/* An innovation z beyond the gate is weighted down until it lies on the gate. Two in a row on one
 * side are a jump of the path, and the state is widened to take it in. Returns whether they were.
 */
static inline v2i_truth v2i_gate_axis(v2i_axis *x, v2i_real z, double gate,
                                      v2i_real most_rate_variance, v2i_real idle_s, v2i_real *score,
                                      v2i_real *information) {
    v2i_real excess = square(z * (1 / gate)), both = smaller(fabs(z), fabs(x->innovation));
    v2i_truth is_outlier = excess > 1;
    if (!any(is_outlier))
        return is_outlier;
    v2i_truth is_jump = (z * x->innovation > 0) & (both > JUMP_GATES * gate);
    v2i_real jump =
        pick(is_jump, smaller(square(both) * (x->aa + 1 / (*information + 1e-300)), 1), 0);
    x->aa += jump;
    x->rr += smaller(jump / (square(2 * idle_s) + 1e-6), most_rate_variance);
    v2i_real doubt =
        pick(is_outlier & negated(is_jump), excess + (excess - 1) * *information * x->aa, 1);
    *score /= doubt;
    *information /= doubt;
    return is_jump;
}

/* is_linear: the evidence is from the linear form, which cannot tell an outlier by itself. */
static inline void v2i_update(const v2i_filter_model *model, int angles, int is_linear,
                              v2i_filter *filter, v2i_evidence *evidence) {
    const double gate = model->gate;
    const double bias_gate = gate * gate * BIAS_WEIGHT / (2 - BIAS_WEIGHT);
    v2i_truth is_detected = evidence->log_ratio > WORST_SOUNDING;
    v2i_real growth = real(NOISE_DECAY), jitter = real(0);
    v2i_real trust = pick(is_detected, 1 / filter->error_scale, 0);
    evidence->innovation = evidence->is_gated = real(0);
    for (int k = 0; k < angles; k++) {
        v2i_axis *x = filter->axis + k;
        v2i_real score = trust * evidence->score[k];
        v2i_real information = trust * evidence->information[k];
        /* A grid's information may be near 0 or below it, while it still shifts the mean. */
        v2i_real spread = is_linear ? information : larger(information, BIAS_WEIGHT / x->aa);
        v2i_real z = score / sqrt(spread * (1 + spread * x->aa) + 1e-300);
        set_where(fabs(z) > fabs(evidence->innovation), evidence->innovation, z);
        x->bias += BIAS_WEIGHT * (clamp(z, -gate, gate) - x->bias);
        /* A lasting innovation is a lag, which the variance must allow for. */
        v2i_truth is_lagging = (square(x->bias) > bias_gate) & (spread > 0);
        if (any(is_lagging)) {
            v2i_real lag =
                smaller(square(x->bias) / (spread + 1e-300), square(1 / model->elements[k]));
            set_where(is_lagging, growth, larger(growth, NOISE_GROWTH));
            set_where(is_lagging, x->aa, larger(x->aa, LAG_SHARE * lag));
        }
        if (is_linear) {
            v2i_real excess = square(z * (1 / gate));
            v2i_truth is_jump =
                v2i_gate_axis(x, z, gate, square(model->slope[k] * NEW_SPEED_STD_MPS / gate),
                              filter->idle_s, &score, &information);
            /* A jump may be the receiver's, so the error bars still reach back across it. */
            set_where(is_jump, filter->misfit.share[k],
                      larger(filter->misfit.share[k],
                             x->aa * square(model->elements[k] / MOVING_STDS) * (1 / 12.0)));
            set_where(is_jump, growth, larger(growth, excess));
            set_where((excess > 1) & negated(is_jump), evidence->is_gated, 1);
            jitter += square(clamp(z, -gate, gate) - clamp(x->innovation, -gate, gate));
        }
        x->innovation = z;
        v2i_correct_axis(x, &score, information);
        evidence->score[k] = score;
        evidence->information[k] = information;
    }
    filter->noise_scale =
        clamp(filter->noise_scale * growth, model->least_noise_scale, MOST_NOISE_SCALE);
    /* A manoeuvre moves successive innovations together. Paths within the beam make them jump, by
     * more than the variance of 2 that their difference has in noise alone. */
    if (is_linear)
        filter->error_scale = clamp(
            filter->error_scale * (1 + JITTER_WEIGHT * (jitter * (0.5 / angles) - USUAL_JITTER)), 1,
            MOST_NOISE_SCALE);
    v2i_update_power(model, filter, evidence);
}

#endif
