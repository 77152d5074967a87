/* Chooses the downlink beam for a hold: the codeword q with the highest mean over the hold of
 *   sum over psi of p(psi, t) value_q(psi),
 * where p is the track's forecast, and the value is the gain or the rate log2(1 + snr gain). */
#ifndef V2I_SELECTOR_H
#define V2I_SELECTOR_H

#include "filter/kalman.h"

typedef struct {
    const v2i_config *config;
    const v2i_road *road;
    const v2i_kernels *kernels;
    int stride;             /* beams, padded */
    int points[V2I_ANGLES]; /* of the patterns */
    float *table;           /* points[1] x points[0] x stride: the values */
    float *mass;            /* points[1] x points[0]: scratch, zero between calls */
    float *scores;          /* stride: scratch */
} v2i_selector;

/* A car's beam, and until when it is held. */
typedef struct {
    int beam; /* index into the codebook, or -1 */
    double until_s;
} v2i_hold;

/* config: must outlive the selector. patterns: as in v2i_config. */
void v2i_selector_init(v2i_selector *selector, const v2i_config *config, const float *patterns,
                       const v2i_array *array, const v2i_road *road, v2i_pool *pool);

/* Chooses the beam when the hold has ended, or at once if the track has jumped. */
void v2i_hold_or_select(v2i_selector *selector, v2i_hold *hold, const v2i_kalman *filter,
                        double time_s, int has_jumped);

#endif
