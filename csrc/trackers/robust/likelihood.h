/* What one measurement says of the direction.
 *
 *   y = beta a(psi) + n,   beta ~ CN(0, p),   n ~ CN(0, sigma^2 I)
 *
 * The gain beta is integrated out, so only the ratios between chains count, and their common power
 * against the car's mean p. With fit = |a^H y|^2 / |a|^2 and snr = p |a|^2 / sigma^2, the ratio of
 * the likelihood to that of noise alone is exp(fit / sigma^2 snr / (1 + snr)) / (1 + snr).
 *
 * It is generic: see support/real.h. */
#ifndef V2I_LIKELIHOOD_H
#define V2I_LIKELIHOOD_H

#include "filter/adaptive.h"
#include "receiver/misfit.h"
#include "receiver/noise.h"

/* The mean of |beta|^2: the signal power at one element. */
typedef struct {
    v2i_real power;
    v2i_real soundings; /* that it rests on; 0: unknown */
} v2i_signal;

typedef struct {
    v2i_slopes slopes;
    v2i_real log_ratio;         /* for a car there, against none */
    v2i_real fit_at_mean;       /* the fit in the prior's own direction */
    v2i_real power, weight;     /* this sounding's estimate of the signal power, and its worth */
    v2i_real residual, freedom; /* energy that no car explains, and its count of samples */

    int is_linear; /* and only then are these set: */
    v2i_decomposition parts;
    v2i_response ideal; /* of equal chains, in the prior's direction */
} v2i_evidence;

/* A measurement, and what was known before it. */
typedef struct {
    const v2i_array *array;
    int alive;                 /* the count of chains in use */
    const v2i_number *samples; /* y */
    v2i_real energy, widening; /* |y|^2, and the factor by which the beams lose gain */
    const v2i_noise *noise;
    const v2i_signal *signal;
} v2i_premises;

/* Whether the prior is sharp enough for the closed form. */
V2I_GENERIC v2i_truth v2i_is_sharp(const v2i_premises *given, v2i_symmetric covariance);

V2I_GENERIC v2i_truth v2i_is_faint(const v2i_premises *given);

/* The closed form. covariance: of the prior. a: the response in its direction. */
V2I_GENERIC void v2i_weigh_linearly(const v2i_premises *given, v2i_symmetric covariance,
                                    const v2i_response *a, v2i_evidence *evidence);

/* Whether most of the measurement, and more than noise could be, is left unexplained. */
V2I_GENERIC v2i_truth v2i_is_unexplained(const v2i_premises *given, const v2i_evidence *evidence);

/* Takes one sounding's estimate. snr: of a beam pointed at the car. */
V2I_GENERIC void v2i_signal_learn(v2i_signal *signal, const v2i_evidence *evidence, v2i_real snr);

/* ---- Shared by the linear form and the grid ---- */

/* The noise of one sounding: its own residual, pooled with what went before. */
typedef struct {
    v2i_real earlier_energy, samples, power;
} v2i_pooled;

V2I_GENERIC v2i_pooled v2i_pool_noise(const v2i_premises *given, v2i_real residual,
                                      v2i_real freedom);

/* The signal power to assume. A first sounding is taken at its word. */
V2I_GENERIC v2i_real v2i_assumed_power(const v2i_premises *given, v2i_real fit, v2i_real gain,
                                       v2i_real noise_power);

/* Sets the evidence's power and weight. */
V2I_GENERIC void v2i_gauge_signal(const v2i_premises *given, v2i_real fit, v2i_real gain,
                                  v2i_real noise_power, v2i_evidence *evidence);

/* The log of the likelihood ratio in Student's form, for a noise power that rests on so many
 * samples, whose energy is `rest`. */
static inline v2i_real v2i_log_ratio(v2i_real fit, v2i_real rest, v2i_real samples, v2i_real snr) {
    return (samples + 1) * log((rest + fit) / (rest + fit / (1 + snr))) - log(1 + snr);
}

#endif
