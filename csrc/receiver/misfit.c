#include "receiver/misfit.h"

#include "receiver/parameters.h"

static inline void add(v2i_truth where, v2i_products *products, v2i_real product, v2i_real weight,
                       v2i_real variance) {
    set_where(where, products->sum, MISFIT_MEMORY * products->sum + product);
    set_where(where, products->weight, MISFIT_MEMORY * products->weight + weight);
    set_where(where, products->variance, square(MISFIT_MEMORY) * products->variance + variance);
}

/* Each pair counts by |f_before| |f|, so that fading does not leave one pair to speak for all. */
static inline void learn_whole(v2i_misfit *misfit, const v2i_decomposition *sounding,
                               const v2i_array *array, v2i_whole shape, double dimensions) {
    v2i_real size = sqrt(sounding->fit), per_size = 1 / size;
    v2i_number residuals = {0}, signals = {0};
    for (int n = 0; n < array->chains; n++) {
        v2i_number fitted = scaled(sounding->fitted[n], per_size);
        v2i_number residual = scaled(sounding->residual[n], per_size);
        residuals = plus(residuals, conj_times(widened(misfit->chain[n].residual), residual));
        signals = plus(signals, conj_times(widened(misfit->chain[n].fitted), fitted));
        misfit->chain[n].fitted = narrowed(fitted);
        misfit->chain[n].residual = narrowed(residual);
    }
    v2i_real product = conj_times(signals, residuals).re, weight = size * misfit->size;
    for (int k = 0; k < array->angles; k++) {
        v2i_real shift = sounding->monopulse[k].re * square(per_size);
        product -= shift * misfit->shift[k];
        misfit->shift[k] = shift;
    }
    v2i_truth is_pair = misfit->shape == shape + 1;
    v2i_real noise = sounding->noise_power / 2;
    add(is_pair, &misfit->whole, weight * product, weight, dimensions * square(noise));
    set_where(is_pair, misfit->squares,
              square(MISFIT_MEMORY) * misfit->squares + square(weight * product));
    set_where(is_pair, misfit->noise, MISFIT_MEMORY * misfit->noise + noise);
    misfit->shape = shape + 1;
    misfit->size = size;
}

static inline void learn_quadrature(v2i_truth where, v2i_misfit *misfit, v2i_quadrature *mean,
                                    const v2i_decomposition *sounding, int angles, double ratios) {
    if (!any(where))
        return;
    v2i_real product = real(0), variance = sounding->fit * sounding->noise_power / 2;
    for (int k = 0; k < angles; k++) {
        product += sounding->monopulse[k].im * mean->sum[k];
        set_where(where, mean->sum[k],
                  QUADRATURE_MEMORY * mean->sum[k] + sounding->monopulse[k].im);
    }
    v2i_real per_weight = 1 / mean->weight;
    add(where & (mean->weight != 0), &misfit->quadrature, product * per_weight, sounding->fit,
        ratios * variance * mean->variance * square(per_weight));
    set_where(where, mean->weight, QUADRATURE_MEMORY * mean->weight + sounding->fit);
    set_where(where, mean->variance, square(QUADRATURE_MEMORY) * mean->variance + variance);
}

static inline v2i_real stds_of(const v2i_products *products) {
    return pick(products->sum > 0, products->sum / sqrt(products->variance + 1e-300), 0);
}

/* The mean, less what chance may have added to it. */
static inline v2i_real beyond_chance(const v2i_products *products, v2i_real stds) {
    return pick(stds > MISFIT_CHANCE_STDS,
                products->sum * (1 - MISFIT_CHANCE_STDS / stds) / products->weight, 0);
}

/* A channel that has shown a lasting misfit has paths that come and go as well. They look like
 * noise, but pull to one side, so a share of what seems to be noise then counts as lasting too. */
void v2i_misfit_learn(v2i_misfit *misfit, const v2i_decomposition *sounding, const v2i_array *array,
                      v2i_whole shape) {
    double ratios = array->angles < array->chains ? array->angles : array->chains - 1;
    double dimensions = 2 * (array->chains - 1) - ratios;
    learn_whole(misfit, sounding, array, shape, dimensions);
    /* Mirroring the chains may turn the sign of the quadrature that a chain's phase causes. */
    v2i_truth is_mirrored = (shape & V2I_PLAN_MIRRORED) != 0;
    learn_quadrature(negated(is_mirrored), misfit, misfit->mean, sounding, array->angles, ratios);
    learn_quadrature(is_mirrored, misfit, misfit->mean + 1, sounding, array->angles, ratios);

    const v2i_products *whole = &misfit->whole;
    v2i_real whole_stds = stds_of(whole), quadrature_stds = stds_of(&misfit->quadrature);
    misfit->peak_stds =
        larger(larger(whole_stds, quadrature_stds), MISFIT_PEAK_MEMORY * misfit->peak_stds);
    misfit->each = real(0);
    v2i_truth is_shown = misfit->peak_stds > MISFIT_CHANCE_STDS;
    if (any(is_shown)) {
        v2i_real share = clamp((misfit->peak_stds - UNLASTING_STDS) / UNLASTING_RAMP_STDS, 0, 1);
        v2i_real unlasting =
            (misfit->noise - larger(whole->sum, 0) / dimensions) / (whole->weight + 1e-300);
        v2i_real passing = MISFIT_UNLASTING * share * larger(unlasting, 0);
        v2i_real each =
            MISFIT_QUADRATURE * beyond_chance(&misfit->quadrature, quadrature_stds) / ratios +
            MISFIT_WHOLE * beyond_chance(whole, whole_stds) / dimensions + passing;
        if (array->angles > 1)
            set_where(is_shown, misfit->passing, pick(passing != 0, passing / each, 0));
        each = smaller(each, 1);
        set_where(is_shown, misfit->each,
                  smaller(each * square(1 + MISFIT_GROWTH * dimensions * each), 1));
    }
    v2i_real least = MISFIT_WARNING * whole->weight;
    v2i_truth is_kept = whole->sum > MISFIT_WARNING_KEPT * least;
    v2i_truth is_new = (whole->sum > least) & (whole_stds > MISFIT_WARNING_STDS) &
                       (square(whole->sum) > MISFIT_WARNING_PAIRS * misfit->squares);
    misfit->is_large = pick(misfit->is_large != 0, pick(is_kept, 1, 0), pick(is_new, 1, 0));
}
