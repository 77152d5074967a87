/* The lasting misfit: the part of a car's soundings that no direction explains, and that is the
 * same from one sounding to the next. It comes from errors of the array and from unresolved paths.
 *
 * Let r be what the fitted signal f leaves of a sounding, less the part that a shift of direction
 * explains. Noise drops out of the product of two soundings under plans of the same shape:
 *   misfit = sum Re(r_before^H r conj(f_before^H f)) / sum |f_before|^2 |f|^2.
 * Paths within a beam show in the quadrature part of the monopulse ratio. That means the same under
 * any plan, so it is multiplied by its mean over several soundings, which has less noise than one.
 *
 * An error of the same size along the direction's own slope cannot be seen. Each unit of misfit in
 * that one real dimension is a variance of 12 / count^2 in angle, which no averaging lowers.
 *
 * It is generic: see support/real.h. */
#ifndef V2I_MISFIT_H
#define V2I_MISFIT_H

#include "beams/plan_bits.h"
#include "geometry/array.h"

/* One sounding, as the direction of a track divides it. */
typedef struct {
    v2i_number fitted[V2I_MAX_CHAINS], residual[V2I_MAX_CHAINS];
    /* The monopulse ratio, times |f|^2: a shift of direction (re), and its quadrature (im). */
    v2i_number monopulse[V2I_ANGLES];
    v2i_real fit; /* |f|^2 */
    v2i_real noise_power;
} v2i_decomposition;

/* A weighted mean of products, as running sums. */
typedef struct {
    v2i_real sum, weight;
    v2i_real variance; /* that noise alone gives the sum */
} v2i_products;

/* Running sums of the quadrature, each sounding weighted by |f|^2. */
typedef struct {
    v2i_real sum[V2I_ANGLES], weight, variance;
} v2i_quadrature;

typedef struct {
    v2i_products whole, quadrature;
    v2i_real noise;   /* the sum of the noise power in one real dimension, weighted as `whole` is */
    v2i_real squares; /* of the products in `whole` */
    v2i_real peak_stds; /* the recent peak of either, in deviations of chance */
    v2i_real each;      /* the misfit to assume in one real dimension */
    v2i_real passing;   /* the share of that which is from paths that come and go */
    v2i_real is_large;  /* 1 if enough to warn of */

    v2i_quadrature mean[2]; /* under plain and under mirrored plans */
    v2i_whole shape;        /* of the last sounding's plan, plus 1; and of that sounding: */
    v2i_real size, shift[V2I_ANGLES]; /* |f|, and the in-phase monopulse ratio */
    struct {
        v2i_single fitted, residual; /* over |f| */
    } chain[V2I_MAX_CHAINS];
} v2i_misfit;

/* shape: of the sounding's plan. The sounding must be one that `can_teach`. */
V2I_GENERIC void v2i_misfit_learn(v2i_misfit *misfit, const v2i_decomposition *sounding,
                                  const v2i_array *array, v2i_whole shape);

static inline v2i_truth v2i_misfit_can_teach(const v2i_decomposition *sounding) {
    return negated(sounding->fit < 1e-100);
}

/* The covariance of the direction's lasting error. 12 / count^2 is 3 / pi^2 squared beamwidths.
 * Where elements are under half a wavelength apart, paths arrive in only a share of the dimensions,
 * and the slope is one of those. */
static inline v2i_symmetric v2i_misfit_floor(const v2i_misfit *misfit, const v2i_array *array) {
    v2i_symmetric floor = {0};
    for (int k = 0; any(misfit->each != 0) && k < array->angles; k++)
        floor.at[k] = misfit->each * (3 / square(V2I_PI)) * square(array->beam_rad.at[k]) *
                      larger(V2I_PI / array->reach_rad.at[k], 1);
    return floor;
}

#endif
