/* What one measurement says of the direction.
 *
 *   y = beta a(psi) + n,   beta ~ CN(0, p),   n ~ CN(0, sigma^2 I)
 *
 * The gain beta is integrated out, so only the ratios between chains count, and their common power
 * against the car's mean p. With fit = |a^H y|^2 / |a|^2 and snr = p |a|^2 / sigma^2, the ratio of
 * the likelihood to that of noise alone is exp(fit / sigma^2 snr / (1 + snr)) / (1 + snr). */
#ifndef V2I_LIKELIHOOD_H
#define V2I_LIKELIHOOD_H

#include "filter/adaptive.h"
#include "receiver/receiver.h"
#include "trackers/robust/shape.h"

/* The mean of |beta|^2: the signal power at one element. */
typedef struct {
    double power;
    double soundings; /* that it rests on; 0: unknown */
} v2i_signal;

typedef struct {
    v2i_slopes slopes;
    double log_ratio;         /* for a car there, against none */
    double fit_at_mean;       /* the fit in the prior's own direction */
    double power, weight;     /* this sounding's estimate of the signal power, and its worth */
    double residual, freedom; /* energy that no car explains, and its count of samples */

    int is_linear; /* and only then are these set: */
    v2i_decomposition parts;
    v2i_response ideal; /* of equal chains, in the prior's direction */
} v2i_evidence;

/* What is known before a measurement. */
typedef struct {
    const v2i_measurement *measurement;
    const v2i_noise *noise;
    const v2i_signal *signal;
} v2i_premises;

void v2i_weigh(const v2i_premises *given, v2i_belief prior, v2i_shape *shape,
               v2i_evidence *evidence);

/* Looks for a car of any strength anywhere in the window. Sets no slopes. */
v2i_belief v2i_scan(const v2i_measurement *measurement, const v2i_noise *noise,
                    v2i_evidence *evidence);

/* |a|^2 and the fit of one direction. */
double v2i_fit(const v2i_measurement *measurement, v2i_pair psi_rad, double *gain);

/* Whether most of the measurement, and more than noise could be, is left unexplained. */
int v2i_is_unexplained(const v2i_premises *given, const v2i_evidence *evidence);

/* Takes one sounding's estimate. snr: of a beam pointed at the car. */
void v2i_signal_learn(v2i_signal *signal, const v2i_evidence *evidence, double snr);

/* ---- Shared by the linear form and the grid ---- */

/* The noise of one sounding: its own residual, pooled with what went before. */
typedef struct {
    double earlier_energy, samples, power;
} v2i_pooled;

v2i_pooled v2i_pool_noise(const v2i_premises *given, double residual, double freedom);

/* The signal power to assume. A first sounding is taken at its word. */
double v2i_assumed_power(const v2i_premises *given, double fit, double gain, double noise_power);

/* Sets the evidence's power and weight. */
void v2i_gauge_signal(const v2i_premises *given, double fit, double gain, double noise_power,
                      v2i_evidence *evidence);

/* The log of the likelihood ratio in Student's form, for a noise power that rests on so many
 * samples, whose energy is `rest`. */
static inline double v2i_log_ratio(double fit, double rest, double samples, double snr) {
    return (samples + 1) * log((rest + fit) / (rest + fit / (1 + snr))) - log(1 + snr);
}

void v2i_weigh_on_grid(const v2i_premises *given, v2i_belief prior, v2i_shape *shape,
                       v2i_evidence *evidence);

#endif
