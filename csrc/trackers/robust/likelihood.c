/* The likelihood of a sharp belief, in closed form. */
#include "trackers/robust/likelihood.h"

#include "trackers/robust/parameters.h"

v2i_pooled v2i_pool_noise(const v2i_premises *given, double residual, double freedom) {
    double earlier = smaller(given->noise->samples, TRUSTED_SAMPLES),
           total = given->measurement->energy;
    v2i_pooled pool = {earlier * given->noise->power + total * (1 / MOST_SNR), earlier + freedom,
                       0};
    if (pool.samples < GUESSED_SAMPLES)
        pool = (v2i_pooled){total / GUESSED_SNR, GUESSED_SAMPLES, 0};
    pool.power = (pool.earlier_energy + residual) / pool.samples;
    return pool;
}

double v2i_assumed_power(const v2i_premises *given, double fit, double gain, double noise_power) {
    double power = given->signal->soundings ? given->signal->power : (fit - noise_power) / gain;
    return larger(power, LEAST_SNR * noise_power / given->measurement->receiver->array->full_gain);
}

void v2i_gauge_signal(const v2i_premises *given, double fit, double gain, double noise_power,
                      v2i_evidence *evidence) {
    const v2i_measurement *measurement = given->measurement;
    double lobe = gain * measurement->window.widening;
    double main_lobe = MAIN_LOBE * measurement->receiver->array->full_gain;
    evidence->power = (fit - noise_power) / gain;
    evidence->weight = lobe < main_lobe ? square(lobe / main_lobe) : 1;
}

int v2i_is_unexplained(const v2i_premises *given, const v2i_evidence *evidence) {
    return evidence->residual > UNEXPLAINED_SHARE * given->measurement->energy &&
           evidence->residual > v2i_noise_ceiling(evidence->freedom) * given->noise->power;
}

void v2i_signal_learn(v2i_signal *signal, const v2i_evidence *evidence, double snr) {
    if (evidence->weight < 1e-6)
        return;
    double memory = snr > SIGNAL_MEMORY_SNR ? SIGNAL_MEMORY : FAINT_SIGNAL_MEMORY;
    signal->soundings = smaller(signal->soundings + evidence->weight, memory);
    signal->power += (evidence->power - signal->power) * evidence->weight / signal->soundings;
}

/* With u = a^H y, and d_k the slope of a along angle k less its part along a: */
typedef struct {
    double gain, per_gain; /* |a|^2 and its inverse */
    v2i_number u;
    v2i_number along[V2I_ANGLES]; /* a^H slope / |a|^2 */
    v2i_number w[V2I_ANGLES];     /* d^H y */
    v2i_symmetric across;         /* Re d^H d */
} projections;

static inline void project(const v2i_measurement *measurement, const v2i_response *a, int angles,
                           projections *p, v2i_decomposition *parts) {
    const v2i_array *array = measurement->receiver->array;
    const v2i_number *y = measurement->samples;
    p->gain = 1e-9 * array->full_gain;
    p->u = (v2i_number){0, 0};
    p->across = (v2i_symmetric){{0, 0}, 0};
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
        p->w[k] = plus(p->w[k], scaled(conj_times(p->along[k], p->u), -1));
        p->across.at[k] = larger(p->across.at[k] - energy(p->along[k]) * p->gain, 0);
    }
    if (angles > 1) {
        double most = sqrt(p->across.at[0] * p->across.at[1]);
        p->across.cross =
            clamp(p->across.cross - conj_times(p->along[0], p->along[1]).re * p->gain, -most, most);
    }
    v2i_number beta = scaled(p->u, p->per_gain);
    for (int n = 0; n < array->chains; n++) {
        parts->fitted[n] = times(beta, v2i_value(a, n));
        parts->residual[n] = plus(y[n], scaled(parts->fitted[n], -1));
    }
    parts->fit = energy(p->u) * p->per_gain;
}

/* Sets the monopulse ratios, and returns the energy that a shift of direction explains. Two chains
 * have one ratio, which goes to the angle that they see better. */
static inline double take_ratios(const projections *p, int angles, int alive,
                                 v2i_decomposition *parts) {
    int unseen = angles > 1 && alive == 2 ? p->across.at[1] < p->across.at[0] : -1;
    double shifted = 0;
    for (int k = 0; k < angles; k++) {
        double scale = k == unseen ? 0 : 1 / sqrt(p->gain * p->across.at[k] + 1e-30);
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
static inline void weigh_linearly(const v2i_premises *given, v2i_belief prior, int angles,
                                  v2i_evidence *evidence) {
    const v2i_measurement *measurement = given->measurement;
    v2i_array *array = measurement->receiver->array;
    v2i_response corrected, *a = &evidence->ideal;
    v2i_array_respond(array, prior.psi_rad, angles, a);
    if (!v2i_receiver_is_ideal(measurement)) {
        corrected = *a;
        v2i_receiver_correct(measurement, angles, a = &corrected);
    }
    projections p;
    project(measurement, a, angles, &p, &evidence->parts);
    int alive = measurement->alive;
    double fit = evidence->fit_at_mean = evidence->parts.fit;
    double explained = smaller(take_ratios(&p, angles, alive, &evidence->parts),
                               SHIFT_SHARE * fit + SHIFT_NOISE * given->noise->power);
    evidence->freedom = alive - 1 - 0.5 * smaller(angles, alive - 1);
    evidence->residual = alive > 1 ? larger(measurement->energy - fit - explained, 0) : 0;
    v2i_pooled pool = v2i_pool_noise(given, evidence->residual, evidence->freedom);
    double per_noise = 1 / pool.power;
    double snr = v2i_assumed_power(given, fit, p.gain, pool.power) * p.gain * per_noise;
    double c = snr / (1 + snr), scale = 2 * c * p.per_gain * per_noise;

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
    v2i_symmetric prior_part = sandwich(slopes->information, prior.covariance);
    for (int k = 0; k < angles; k++)
        slopes->score_variance.at[k] = slopes->information.at[k] + prior_part.at[k];

    evidence->log_ratio = fit * per_noise >= PLAIN_SNR && pool.samples >= PLAIN_SAMPLES
                              ? PLAIN_SCORE
                              : v2i_log_ratio(fit, pool.power * pool.samples, pool.samples, snr);
    evidence->parts.noise_power = larger(pool.power, given->noise->power);
    v2i_gauge_signal(given, fit, p.gain, pool.power, evidence);
}

void v2i_weigh(const v2i_premises *given, v2i_belief prior, v2i_shape *shape,
               v2i_evidence *evidence) {
    const v2i_array *array = given->measurement->receiver->array;
    const v2i_signal *signal = given->signal;
    int is_faint =
        signal->soundings && signal->power * array->full_gain < FAINT_SNR * given->noise->power;
    evidence->is_linear = v2i_array_variance_beams(array, prior.covariance) <=
                          square(is_faint ? FAINT_LINEAR_BEAMS : LINEAR_BEAMS);
    if (shape && (evidence->is_linear || !is_faint || array->angles > 1)) {
        shape->is_set = 0;
        shape = NULL;
    }
    if (!evidence->is_linear)
        v2i_weigh_on_grid(given, prior, shape, evidence);
    else if (array->angles == 1) /* a constant lets the compiler unroll the loops over angles */
        weigh_linearly(given, prior, 1, evidence);
    else
        weigh_linearly(given, prior, 2, evidence);
}
