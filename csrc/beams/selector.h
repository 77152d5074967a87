/* Chooses the downlink beam for a hold: the codeword q with the highest mean over the hold of
 *   sum over psi of p(psi, t) value_q(psi),
 * where p is a tracker's forecast, and the value is a gain or a rate. */
#ifndef V2I_SELECTOR_H
#define V2I_SELECTOR_H

#include "geometry/array.h"

enum { V2I_MOST_INSTANTS = 4 }; /* each stands for a stretch of the hold */

typedef struct {
    int instants;
    double ahead_s[V2I_MOST_INSTANTS];
    v2i_belief beliefs[V2I_MOST_INSTANTS]; /* which a tracker sets */
} v2i_forecast;

typedef struct {
    const v2i_kernels *kernels;
    v2i_forecast instants; /* with no beliefs */
    double hold_s;         /* less half a period, for jitter */
    int is_sharp;          /* the forecast's uncertainty is ignored */
    int is_by_rate;
    double hysteresis;
    int stride;             /* beams, padded */
    int points[V2I_ANGLES]; /* of the patterns */
    float *table;           /* points[1] x points[0] x stride: the values, which its owner sets */
    float *mass;            /* points[0], and padding: scratch */
    float *scores;          /* stride: scratch */
} v2i_selector;

void v2i_selector_init(v2i_selector *selector, const v2i_config *config, const v2i_kernels *kernels,
                       v2i_pool *pool);

/* present: the beam in force, which hysteresis favours, or -1. */
int v2i_select_beam(const v2i_selector *selector, const v2i_forecast *forecast, int present);

#endif
