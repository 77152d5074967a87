/* The likelihood of a sharp belief, in closed form. */
#include "trackers/robust/likelihood.h"

#include "trackers/robust/parameters.h"

v2i_pooled v2i_pool_noise(const v2i_premises *given, v2i_real residual, v2i_real freedom) {
    v2i_real earlier = smaller(given->noise->samples, TRUSTED_SAMPLES), total = given->energy;
    v2i_truth is_guessed = earlier + freedom < GUESSED_SAMPLES;
    v2i_real energy = pick(is_guessed, total / GUESSED_SNR,
                           earlier * given->noise->power + total * (1 / MOST_SNR));
    v2i_real samples = pick(is_guessed, GUESSED_SAMPLES, earlier + freedom);
    return (v2i_pooled){energy, samples, (energy + residual) / samples};
}

v2i_real v2i_assumed_power(const v2i_premises *given, v2i_real fit, v2i_real gain,
                           v2i_real noise_power) {
    v2i_real power =
        pick(given->signal->soundings != 0, given->signal->power, (fit - noise_power) / gain);
    return larger(power, LEAST_SNR * noise_power / given->array->full_gain);
}

void v2i_gauge_signal(const v2i_premises *given, v2i_real fit, v2i_real gain, v2i_real noise_power,
                      v2i_evidence *evidence) {
    v2i_real lobe = gain * given->widening;
    double main_lobe = MAIN_LOBE * given->array->full_gain;
    evidence->power = (fit - noise_power) / gain;
    evidence->weight = pick(lobe < main_lobe, square(lobe / main_lobe), 1);
}

v2i_truth v2i_is_faint(const v2i_premises *given) {
    return (given->signal->soundings != 0) &
           (given->signal->power * given->array->full_gain < FAINT_SNR * given->noise->power);
}

v2i_truth v2i_is_sharp(const v2i_premises *given, v2i_symmetric covariance) {
    return v2i_array_variance_beams(given->array, covariance) <=
           square(pick(v2i_is_faint(given), FAINT_LINEAR_BEAMS, LINEAR_BEAMS));
}

v2i_truth v2i_is_unexplained(const v2i_premises *given, const v2i_evidence *evidence) {
    return (evidence->residual > UNEXPLAINED_SHARE * given->energy) &
           (evidence->residual > v2i_noise_ceiling(evidence->freedom) * given->noise->power);
}

void v2i_signal_learn(v2i_signal *signal, const v2i_evidence *evidence, v2i_real snr) {
    v2i_truth counts = negated(evidence->weight < 1e-6);
    v2i_real memory = pick(snr > SIGNAL_MEMORY_SNR, SIGNAL_MEMORY, FAINT_SIGNAL_MEMORY);
    set_where(counts, signal->soundings, smaller(signal->soundings + evidence->weight, memory));
    set_where(counts, signal->power,
              signal->power +
                  (evidence->power - signal->power) * evidence->weight / signal->soundings);
}

/* With u = a^H y, and d_k the slope of a along angle k less its part along a: */
typedef struct {
    v2i_real gain, per_gain; /* |a|^2 and its inverse */
    v2i_number u;
    v2i_number along[V2I_ANGLES]; /* a^H slope / |a|^2 */
    v2i_number w[V2I_ANGLES];     /* d^H y */
    v2i_symmetric across;         /* Re d^H d */
} projections;

static inline void project(const v2i_premises *given, const v2i_response *a, int angles,
                           projections *p, v2i_decomposition *parts) {
    const v2i_array *array = given->array;
    const v2i_number *y = given->samples;
    p->gain = real(1e-9 * array->full_gain);
    p->u = (v2i_number){0};
    p->across = (v2i_symmetric){0};
    for (int k = 0; k < angles; k++)
        p->along[k] = p->w[k] = p->u;
    for (int n = 0; n < array->chains; n++) {
        v2i_number value = v2i_value(a, n);
        p->gain += energy(value);
        p->u = plus(p->u, conj_times(value, y[n]));
        for (int k = 0; k < angles; k++) {
            v2i_number slope = v2i_slope(a, k, n);
            p->across.at[k] += energy(slope);
            p->along[k] = plus(p->along[k], conj_times(value, slope));
            p->w[k] = plus(p->w[k], conj_times(slope, y[n]));
        }
        if (angles > 1)
            p->across.cross += conj_times(v2i_slope(a, 0, n), v2i_slope(a, 1, n)).re;
    }
    p->per_gain = 1 / p->gain;
    for (int k = 0; k < angles; k++) {
        p->along[k] = scaled(p->along[k], p->per_gain);
        p->w[k] = plus(p->w[k], scaled(conj_times(p->along[k], p->u), real(-1)));
        p->across.at[k] = larger(p->across.at[k] - energy(p->along[k]) * p->gain, 0);
    }
    if (angles > 1) {
        v2i_real most = sqrt(p->across.at[0] * p->across.at[1]);
        p->across.cross =
            clamp(p->across.cross - conj_times(p->along[0], p->along[1]).re * p->gain, -most, most);
    }
    v2i_number beta = scaled(p->u, p->per_gain);
    for (int n = 0; n < array->chains; n++) {
        parts->fitted[n] = times(beta, v2i_value(a, n));
        parts->residual[n] = plus(y[n], scaled(parts->fitted[n], real(-1)));
    }
    parts->fit = energy(p->u) * p->per_gain;
}

/* Sets the monopulse ratios, and returns the energy that a shift of direction explains. Two chains
 * have one ratio, which goes to the angle that they see better. */
static inline v2i_real take_ratios(const projections *p, int angles, int alive,
                                   v2i_decomposition *parts) {
    v2i_truth has_one = for_all_cars(angles > 1 && alive == 2);
    v2i_truth prefers_first = p->across.at[1] < p->across.at[0];
    v2i_real shifted = real(0);
    for (int k = 0; k < angles; k++) {
        v2i_real scale = pick(has_one & (k ? prefers_first : negated(prefers_first)), 0,
                              1 / sqrt(p->gain * p->across.at[k] + 1e-30));
        parts->monopulse[k] = scaled(conj_times(p->u, p->w[k]), scale);
        shifted += square(parts->monopulse[k].re);
    }
    return shifted / (parts->fit + 1e-300);
}

/* To first order in the error e, y = beta (a + e' d) + n. Given u, w is then normal with the mean
 * c u Re(d^H d) e / |a|^2, where c = snr / (1 + snr). So
 *   score = 2 c Re(conj(u) w) / (|a|^2 sigma^2)
 *   information = 2 c^2 fit Re(d^H d) / (|a|^2 sigma^2).
 * One chain has no ratio. Its power is exponential, with a mean whose log has the slope
 * s = 2 c Re(along), so score = s (fit / mean - 1) and information = s s'. */
static inline void weigh_linearly(const v2i_premises *given, v2i_symmetric covariance,
                                  const v2i_response *a, int angles, v2i_evidence *evidence) {
    const v2i_array *array = given->array;
    projections p;
    project(given, a, angles, &p, &evidence->parts);
    int alive = given->alive;
    v2i_real fit = evidence->fit_at_mean = evidence->parts.fit;
    v2i_real explained = smaller(take_ratios(&p, angles, alive, &evidence->parts),
                                 SHIFT_SHARE * fit + SHIFT_NOISE * given->noise->power);
    evidence->freedom = real(alive - 1 - 0.5 * (angles < alive ? angles : alive - 1));
    evidence->residual = alive > 1 ? larger(given->energy - fit - explained, 0) : real(0);
    v2i_pooled pool = v2i_pool_noise(given, evidence->residual, evidence->freedom);
    v2i_real per_noise = 1 / pool.power;
    v2i_real snr = v2i_assumed_power(given, fit, p.gain, pool.power) * p.gain * per_noise;
    v2i_real c = snr / (1 + snr), scale = 2 * c * p.per_gain * per_noise;

    v2i_slopes *slopes = &evidence->slopes;
    *slopes = (v2i_slopes){.information = matrix_scaled(p.across, scale * c * fit)};
    for (int k = 0; k < angles; k++)
        slopes->score.at[k] = alive > 1
                                  ? scale * conj_times(p.u, p.w[k]).re
                                  : c * clamp(2 * p.along[k].re, -array->count[k], array->count[k]);
    if (alive == 1) {
        slopes->information = outer(slopes->score, slopes->score);
        slopes->score =
            pair_scaled(slopes->score, smaller(fit * per_noise / (1 + snr), MOST_POWER_RATIO) - 1);
    }
    v2i_symmetric prior_part = sandwich(slopes->information, covariance);
    for (int k = 0; k < angles; k++)
        slopes->score_variance.at[k] = slopes->information.at[k] + prior_part.at[k];

    v2i_truth is_plain = (fit * per_noise >= PLAIN_SNR) & (pool.samples >= PLAIN_SAMPLES);
    evidence->log_ratio = real(PLAIN_SCORE);
    if (any(negated(is_plain)))
        set_where(
            negated(is_plain), evidence->log_ratio,
            v2i_log_ratio(fit, pool.power * pool.samples, pool.samples, pick(is_plain, 0, snr)));
    evidence->parts.noise_power = larger(pool.power, given->noise->power);
    v2i_gauge_signal(given, fit, p.gain, pool.power, evidence);
}

void v2i_weigh_linearly(const v2i_premises *given, v2i_symmetric covariance, const v2i_response *a,
                        v2i_evidence *evidence) {
    if (given->array->angles == 1) /* a constant lets the compiler unroll the loops over angles */
        weigh_linearly(given, covariance, a, 1, evidence);
    else
        weigh_linearly(given, covariance, a, 2, evidence);
}
