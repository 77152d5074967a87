/* The likelihood of complex samples for a sharp path, in closed form. It is generic: see
 * support/real.h.
 *
 *   y = beta a(psi) + n,   beta ~ CN(0, p),   n ~ CN(0, sigma^2 I)
 *
 * beta is integrated out. With u = a^H y, fit = |u|^2 / |a|^2, snr = p |a|^2 / sigma^2 and
 * c = snr / (1 + snr), the log-likelihood ratio against noise is c fit / sigma^2 - log(1 + snr). */
#ifndef V2I_LINEAR_H
#define V2I_LINEAR_H

#include "tracker/update.h"

/* The power to assume of a path. One that has not been measured is taken at this sounding's word.
 */
static inline v2i_real v2i_assumed_power(const v2i_filter *filter, v2i_real heard_power,
                                         v2i_real least_power) {
    return larger(pick(filter->power.count > 0, filter->power.mean, heard_power), least_power);
}

/* The log-likelihood ratio for a diffuse power in each of so many samples, against none. */
static inline v2i_real v2i_diffuse_ratio(v2i_real energy, v2i_real samples, v2i_real diffuse,
                                         v2i_real noise_power) {
    v2i_real excess = diffuse / noise_power;
    return energy * excess / (noise_power + diffuse) - samples * quick_log(1 + excess);
}

/* Sets all but the score and the information, from the fit and the residual. gain: |a|^2. */
static inline void v2i_detect(const v2i_filter_model *model, v2i_filter *filter,
                              const v2i_linearised *given, v2i_real gain, v2i_real total,
                              v2i_evidence *evidence) {
    v2i_real noise = given->noise_power, per_noise = 1 / noise, fit = evidence->fit;
    v2i_real diffuse = v2i_diffuse_power(filter, noise), per_floor = 1 / (noise + diffuse);
    v2i_real in_pencil = diffuse * (1 / model->full_gain);
    evidence->power = (fit - noise - diffuse) / gain + in_pencil;
    evidence->weight = v2i_lobe_weight(gain * given->widening * (1 / model->full_gain));
    evidence->power_ratio =
        fit / (larger(filter->power.mean - in_pencil, 0) * gain + noise + diffuse);
    v2i_real power = v2i_assumed_power(filter, evidence->power, given->least_power);
    evidence->snr = power * gain * per_noise;
    evidence->peak = power * gain;
    filter->spread = smaller(diffuse / (power * model->full_gain + FAINT_SNR * noise), 1);
    v2i_real snr = evidence->peak * per_floor;
    evidence->log_ratio = fit * per_floor * snr / (1 + snr) - quick_log(1 + snr);
    if (any(diffuse > 0))
        evidence->log_ratio +=
            pick(diffuse > 0, v2i_diffuse_ratio(total, given->alive, diffuse, noise), 0);

    v2i_real usual = pick(filter->residual > 0, filter->residual, noise);
    v2i_real heard = evidence->residual / (evidence->freedom + 1e-300);
    v2i_real share = evidence->weight / clamp(filter->soundings + 2, 1, CHANNEL_SOUNDINGS);
    filter->residual =
        pick(evidence->freedom > 0,
             usual + share * (smaller(heard, RESIDUAL_CLIP * usual) - usual) + 1e-9 * fit, noise);
}

/* Takes the residual r = y - beta a, turned to the phase of beta. Two soundings in a row under
 * plans of one shape share the errors of the array, but not their noise, which drops out of the
 * product of their residuals. Paths within the beam show in r's part in quadrature to the slope.
 * is_aimed: the residual holds no error of direction, which would last too. */
static inline void v2i_learn_misfit(v2i_misfit *misfit, const v2i_linearised *given, int angles,
                                    int chains, v2i_complex_double beta, v2i_real fit,
                                    const v2i_real *quadrature_power, v2i_real residual_energy,
                                    v2i_real noise_power, v2i_truth is_aimed) {
    v2i_complex_double folded[V2I_MISFIT_CHAINS] = {0};
    for (int n = 0; n < chains; n++)
        folded[n % V2I_MISFIT_CHAINS] =
            plus(folded[n % V2I_MISFIT_CHAINS],
                 minus(widened(given->samples[n]), times(beta, v2i_value(&given->response, n))));
    v2i_complex_double turn = scaled(beta, 1 / sqrt(energy(beta) + 1e-300));
    v2i_real product = real(0);
    for (int n = 0; n < V2I_MISFIT_CHAINS; n++) {
        v2i_complex_double residual = conj_times(turn, folded[n]);
        product += conj_times(widened(misfit->residual[n]), residual).re;
        misfit->residual[n] = narrowed(residual);
    }
    const double kept = 1 - 1 / CHANNEL_SOUNDINGS;
    for (int k = 0; k < angles; k++)
        residual_energy -= quadrature_power[k];
    v2i_real elsewhere = residual_energy * (0.5 / (chains > 1 + angles ? chains - 1 - angles : 1));
    v2i_truth is_pair = (misfit->shape == given->shape) & (given->alive > 1);
    misfit->shape = given->shape;
    set_where(is_pair, misfit->products, kept * misfit->products + pick(is_aimed, product, 0));
    set_where(is_pair, misfit->weight, kept * misfit->weight + fit);
    set_where(is_pair, misfit->variance,
              kept * kept * misfit->variance + 0.25 * square(noise_power));
    for (int k = 0; k < angles; k++) {
        /* A scattered path adds as much to every other dimension. */
        v2i_real excess = clamp(quadrature_power[k] - larger(elsewhere, 0.5 * noise_power),
                                -noise_power, SCAN_ENERGY * noise_power);
        set_where(is_pair, misfit->quadrature[k], kept * misfit->quadrature[k] + excess);
    }
}

/* 0 for a sum that chance could have given, and otherwise the most that it could stand for. Nothing
 * is put down to chance while a misfit is held. */
static inline v2i_real v2i_beyond_chance(v2i_real sum, v2i_real std, v2i_truth is_held) {
    v2i_real margin = MISFIT_CHANCE_STDS * std;
    return pick(sum > pick(is_held, 0, margin), sum + margin / 2, 0);
}

/* An error as large as the misfit in one real dimension may lie along the direction's own slope,
 * where it cannot be seen. Two angles divide it as their quadratures do. Two paths in one beam pull
 * hardest when they are in phase and leave the least misfit, so its recent peak is held. */
static inline void v2i_hold_misfit(const v2i_filter_model *model, int angles, v2i_filter *filter) {
    v2i_misfit *misfit = &filter->misfit;
    v2i_real chance = sqrt(misfit->variance), per_weight = 1 / (misfit->weight + 1e-300);
    v2i_truth is_held = misfit->share[0] * misfit->weight > 0.5 * chance;
    v2i_real lasting = v2i_beyond_chance(misfit->products * model->per_dimension,
                                         chance * model->per_root_dimension, is_held);
    v2i_real kept = MISFIT_HOLD * smaller(filter->soundings * (1 / CHANNEL_SOUNDINGS), 1);
    v2i_real own[V2I_ANGLES], all = real(1e-300);
    for (int k = 0; k < angles; k++) {
        own[k] = v2i_beyond_chance(misfit->quadrature[k], chance, is_held);
        all += own[k] + MISFIT_SHARE * lasting;
    }
    for (int k = 0; k < angles; k++) {
        v2i_real part = angles > 1 ? (own[k] + MISFIT_SHARE * lasting) / all : real(1);
        misfit->share[k] = larger(larger(own[k], lasting * part) * (MISFIT_PULL * per_weight),
                                  kept * misfit->share[k]);
    }
}

/* With d the slope of a less its part along a, and sigma^2 pooled from the path's residuals:
 *   score = 2 c Re(conj(u) d^H y) / (|a|^2 sigma^2)
 *   information = 2 c^2 fit |d|^2 / (|a|^2 sigma^2)
 * One chain has only the power, against its mean. With t = 2 c Re(a^H a') / |a|^2:
 *   score = t (fit / (sigma^2 (1 + snr)) - 1),   information = t^2 */
static inline void v2i_weigh_linearly(const v2i_filter_model *model, int angles, int chains,
                                      v2i_filter *filter, const v2i_linearised *given,
                                      v2i_evidence *evidence) {
    v2i_real gain = real(1e-9 * model->full_gain), total = real(0), across[V2I_ANGLES] = {0};
    v2i_complex_double u = {0}, along[V2I_ANGLES] = {0}, w[V2I_ANGLES] = {0};
    for (int n = 0; n < chains; n++) {
        v2i_complex_double value = v2i_value(&given->response, n), y = widened(given->samples[n]);
        gain += energy(value);
        total += energy(y);
        u = plus(u, conj_times(value, y));
        for (int k = 0; k < angles; k++) {
            v2i_complex_double slope = v2i_slope(&given->response, k, n);
            across[k] += energy(slope);
            along[k] = plus(along[k], conj_times(value, slope));
            w[k] = plus(w[k], conj_times(slope, y));
        }
    }
    v2i_real per_gain = 1 / gain, fit = energy(u) * per_gain, shifted = real(0), pull[V2I_ANGLES];
    v2i_real quadrature_power[V2I_ANGLES];
    for (int k = 0; k < angles; k++) {
        across[k] = larger(across[k] - energy(along[k]) * per_gain, 1e-9 * gain);
        v2i_complex_double ratio = conj_times(u, w[k]);
        v2i_real per_size = 1 / (fit * gain * across[k] + 1e-300);
        pull[k] = (ratio.re - along[k].re * fit) * per_gain;
        quadrature_power[k] = square(ratio.im + along[k].im * fit) * per_size;
        shifted += square(pull[k] * gain) * per_size;
    }
    /* A shift of direction explains up to a third of a beam. More is another source. */
    shifted = smaller(shifted, 0.5 * fit + SCAN_ENERGY * given->noise_power);
    v2i_truth has_ratio = given->alive > 1;
    evidence->fit = fit;
    evidence->freedom = given->alive - 1 - 0.5 * smaller(2 * (given->alive - 1), angles);
    evidence->residual = pick(has_ratio, larger(total - fit - shifted, 0), 0);
    v2i_detect(model, filter, given, gain, total, evidence);

    v2i_real noise = (TRUSTED_SAMPLES * filter->residual + evidence->residual) /
                     (TRUSTED_SAMPLES + evidence->freedom);
    v2i_real signal = evidence->peak;
    v2i_real c = signal / (signal + noise), scale = 2 * c / noise;
    for (int k = 0; k < angles; k++) {
        v2i_real score = scale * pull[k], information = scale * c * fit * across[k] * per_gain;
        if (any(negated(has_ratio))) {
            v2i_real t =
                c * clamp(2 * along[k].re * per_gain, -model->elements[k], model->elements[k]);
            score = pick(has_ratio, score, t * (smaller(fit / (signal + noise), SCAN_ENERGY) - 1));
            information = pick(has_ratio, information, t * t);
        }
        v2i_real moved_rad = v2i_within_a_turn(filter->axis[k].angle - given->psi_rad[k]);
        evidence->score[k] = score - information * moved_rad;
        evidence->information[k] = information;
    }
    v2i_learn_misfit(&filter->misfit, given, angles, chains, scaled(u, per_gain), fit,
                     quadrature_power, evidence->residual, noise, shifted < SCAN_ENERGY * noise);
    v2i_hold_misfit(model, angles, filter);
}

static inline void v2i_filter_shaped(const v2i_filter_model *model, int angles, int chains,
                                     v2i_filter *filter, const v2i_linearised *given,
                                     v2i_evidence *evidence) {
    v2i_predict(model, angles, filter, given->elapsed_s);
    v2i_weigh_linearly(model, angles, chains, filter, given, evidence);
    v2i_update(model, angles, 1, filter, evidence);
}

/* Predicts, weighs and updates. Constants let the compiler unroll the loops of the usual arrays. */
static inline void v2i_filter_linearly(const v2i_filter_model *model, v2i_filter *filter,
                                       const v2i_linearised *given, v2i_evidence *evidence) {
    if (model->angles == 1 && model->chains == 4)
        v2i_filter_shaped(model, 1, 4, filter, given, evidence);
    else if (model->angles == 1)
        v2i_filter_shaped(model, 1, model->chains, filter, given, evidence);
    else
        v2i_filter_shaped(model, 2, model->chains, filter, given, evidence);
}

#endif
