/* The lasting misfit: the part of a car's soundings that no direction explains, and that is the
 * same from one sounding to the next. It comes from errors of the array and from unresolved paths.
 *
 * Let r be what the fitted signal f leaves of a sounding, less the part that a shift of direction
 * explains. Noise drops out of the product of two soundings:
 *   misfit = sum Re(r_before^H r conj(f_before^H f)) / sum |f_before|^2 |f|^2.
 * An error of the same size along the direction's own slope cannot be seen. It shifts the angle by
 * a variance of misfit x 12 / count^2 for each real dimension, which no averaging lowers. */
#ifndef V2I_MISFIT_H
#define V2I_MISFIT_H

#include "geometry/array.h"

/* One sounding, as the direction of a track divides it. */
typedef struct {
    v2i_number fitted[V2I_MAX_CHAINS], residual[V2I_MAX_CHAINS];
    /* The monopulse ratio, times |f|^2: a shift of direction (re), and its quadrature (im). */
    v2i_number monopulse[V2I_ANGLES];
    double fit;    /* |f|^2 */
    double chance; /* the noise power */
} v2i_decomposition;

typedef struct {
    int shape; /* of the last sounding's plan, plus 1 */
    v2i_number monopulse[V2I_ANGLES];
    v2i_complex fitted[V2I_MAX_CHAINS], residual[V2I_MAX_CHAINS]; /* over |f| */
    double fit;
    double weight, quadrature, rest; /* the sums; `rest` is without the monopulse ratio */
    double chance;                   /* the variance that noise gives each real dimension's sum */
} v2i_misfit;

/* shape: of the sounding's plan. Only soundings under the same shape are compared. */
void v2i_misfit_learn(v2i_misfit *misfit, const v2i_decomposition *sounding, const v2i_array *array,
                      int shape);

/* The covariance of the direction's lasting error. is_large: out, whether to warn of it. */
v2i_symmetric v2i_misfit_floor(const v2i_misfit *misfit, const v2i_array *array, int *is_large);

#endif
