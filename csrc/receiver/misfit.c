#include "receiver/misfit.h"

#include "receiver/parameters.h"

/* Each pair counts by sqrt(|f_before|^2 |f|^2), so that fading does not leave one strong pair to
 * speak for all. */
void v2i_misfit_learn(v2i_misfit *misfit, const v2i_decomposition *sounding, const v2i_array *array,
                      int shape) {
    if (sounding->fit < 1e-150)
        return;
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
    double quadrature = 0, rest = conj_times(signals, residuals).re;
    for (int k = 0; k < array->angles; k++) {
        v2i_number ratio = scaled(sounding->monopulse[k], square(per_size));
        quadrature += ratio.im * misfit->monopulse[k].im;
        rest -= conj_times(misfit->monopulse[k], ratio).re;
        misfit->monopulse[k] = ratio;
    }
    if (misfit->shape == shape + 1) {
        double weight = size * misfit->fit;
        misfit->weight = MISFIT_MEMORY * misfit->weight + weight;
        misfit->quadrature = MISFIT_MEMORY * misfit->quadrature + weight * quadrature;
        misfit->rest = MISFIT_MEMORY * misfit->rest + weight * rest;
        misfit->chance = square(MISFIT_MEMORY) * misfit->chance + square(sounding->chance / 2);
    }
    misfit->shape = shape + 1;
    misfit->fit = size;
}

v2i_symmetric v2i_misfit_floor(const v2i_misfit *misfit, const v2i_array *array, int *is_large) {
    *is_large = 0;
    if (square(larger(misfit->quadrature, 0) + larger(misfit->rest, 0)) <=
        square(MISFIT_CHANCE_STDS) * misfit->chance)
        return (v2i_symmetric){{0, 0}, 0};
    double ratios = smaller(array->angles, array->chains - 1);
    double others = 2 * (array->chains - 1 - ratios), std = sqrt(misfit->chance);
    double each = MISFIT_QUADRATURE / ratios *
                  larger(misfit->quadrature - MISFIT_CHANCE_STDS * std * sqrt(ratios), 0);
    if (others)
        each += MISFIT_REST / others *
                larger(misfit->rest - MISFIT_CHANCE_STDS * std * sqrt(others), 0);
    double total = misfit->quadrature + misfit->rest;
    *is_large = total > MISFIT_WARNING * misfit->weight &&
                total > MISFIT_WARNING_STDS * std * sqrt(ratios + others);
    /* 12 / count^2 is 3 / pi^2 squared beamwidths. */
    return matrix_scaled(v2i_array_blur(array, 1),
                         smaller(each / (misfit->weight + 1e-300), 1) * (3 / square(V2I_PI)));
}
