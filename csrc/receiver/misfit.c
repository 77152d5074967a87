#include "receiver/misfit.h"

#include "receiver/parameters.h"

static void add(v2i_products *products, double product, double weight, double variance) {
    products->sum = MISFIT_MEMORY * products->sum + product;
    products->weight = MISFIT_MEMORY * products->weight + weight;
    products->variance = square(MISFIT_MEMORY) * products->variance + variance;
}

/* Each pair counts by |f_before| |f|, so that fading does not leave one pair to speak for all. */
static void learn_whole(v2i_misfit *misfit, const v2i_decomposition *sounding,
                        const v2i_array *array, int shape, double dimensions) {
    double size = sqrt(sounding->fit), per_size = 1 / size;
    v2i_number residuals = {0, 0}, signals = {0, 0};
    for (int n = 0; n < array->chains; n++) {
        v2i_number fitted = scaled(sounding->fitted[n], per_size);
        v2i_number residual = scaled(sounding->residual[n], per_size);
        residuals = plus(residuals, conj_times(widened(misfit->residual[n]), residual));
        signals = plus(signals, conj_times(widened(misfit->fitted[n]), fitted));
        misfit->fitted[n] = narrowed(fitted);
        misfit->residual[n] = narrowed(residual);
    }
    double product = conj_times(signals, residuals).re, weight = size * misfit->size;
    for (int k = 0; k < array->angles; k++) {
        double shift = sounding->monopulse[k].re * square(per_size);
        product -= shift * misfit->shift[k];
        misfit->shift[k] = shift;
    }
    if (misfit->shape == shape + 1) {
        double noise = sounding->noise_power / 2;
        add(&misfit->whole, weight * product, weight, dimensions * square(noise));
        misfit->squares = square(MISFIT_MEMORY) * misfit->squares + square(weight * product);
        misfit->noise = MISFIT_MEMORY * misfit->noise + noise;
    }
    misfit->shape = shape + 1;
    misfit->size = size;
}

/* Mirroring the chains may turn the sign of the quadrature that a chain's phase causes. */
static void learn_quadrature(v2i_misfit *misfit, const v2i_decomposition *sounding, int angles,
                             int shape, double ratios) {
    v2i_quadrature *mean = misfit->mean + !!(shape & V2I_PLAN_MIRRORED);
    double product = 0, variance = sounding->fit * sounding->noise_power / 2;
    for (int k = 0; k < angles; k++) {
        product += sounding->monopulse[k].im * mean->sum[k];
        mean->sum[k] = QUADRATURE_MEMORY * mean->sum[k] + sounding->monopulse[k].im;
    }
    if (mean->weight) {
        double per_weight = 1 / mean->weight;
        add(&misfit->quadrature, product * per_weight, sounding->fit,
            ratios * variance * mean->variance * square(per_weight));
    }
    mean->weight = QUADRATURE_MEMORY * mean->weight + sounding->fit;
    mean->variance = square(QUADRATURE_MEMORY) * mean->variance + variance;
}

static double stds_of(const v2i_products *products) {
    return products->sum > 0 ? products->sum / sqrt(products->variance + 1e-300) : 0;
}

/* The mean, less what chance may have added to it. */
static double beyond_chance(const v2i_products *products, double stds) {
    return stds > MISFIT_CHANCE_STDS
               ? products->sum * (1 - MISFIT_CHANCE_STDS / stds) / products->weight
               : 0;
}

/* A channel that has shown a lasting misfit has paths that come and go as well. They look like
 * noise, but pull to one side, so a share of what seems to be noise then counts as lasting too. */
void v2i_misfit_learn(v2i_misfit *misfit, const v2i_decomposition *sounding, const v2i_array *array,
                      int shape) {
    if (sounding->fit < 1e-100)
        return;
    double ratios = smaller(array->angles, array->chains - 1),
           dimensions = 2 * (array->chains - 1) - ratios;
    learn_whole(misfit, sounding, array, shape, dimensions);
    learn_quadrature(misfit, sounding, array->angles, shape, ratios);

    const v2i_products *whole = &misfit->whole;
    double whole_stds = stds_of(whole), quadrature_stds = stds_of(&misfit->quadrature);
    misfit->peak_stds =
        larger(larger(whole_stds, quadrature_stds), MISFIT_PEAK_MEMORY * misfit->peak_stds);
    misfit->each = 0;
    if (misfit->peak_stds > MISFIT_CHANCE_STDS) {
        double share = clamp((misfit->peak_stds - UNLASTING_STDS) / UNLASTING_RAMP_STDS, 0, 1);
        double unlasting =
            (misfit->noise - larger(whole->sum, 0) / dimensions) / (whole->weight + 1e-300);
        double passing = MISFIT_UNLASTING * share * larger(unlasting, 0);
        double each =
            MISFIT_QUADRATURE * beyond_chance(&misfit->quadrature, quadrature_stds) / ratios +
            MISFIT_WHOLE * beyond_chance(whole, whole_stds) / dimensions + passing;
        misfit->passing = array->angles > 1 && passing ? passing / each : 0;
        misfit->each = smaller(each, 1);
        misfit->each =
            smaller(misfit->each * square(1 + MISFIT_GROWTH * dimensions * misfit->each), 1);
    }
    double least = MISFIT_WARNING * whole->weight;
    misfit->is_large = misfit->is_large
                           ? whole->sum > MISFIT_WARNING_KEPT * least
                           : whole->sum > least && whole_stds > MISFIT_WARNING_STDS &&
                                 square(whole->sum) > MISFIT_WARNING_PAIRS * misfit->squares;
}
