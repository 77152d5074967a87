/* The DC offset of each chain: the part of its samples that ignores the plan.
 *
 * Plans are inverted at random, so whatever comes through the array has a mean of zero, however
 * steady it is. With z the samples less the estimate, S = sum z / |z| and W = sum 1 / |z|, the
 * offset is left as it is while |S|^2 / n stays below a threshold. Then it moves by S / W, which is
 * a step towards the spatial median. */
#ifndef V2I_DC_OFFSET_H
#define V2I_DC_OFFSET_H

#include "support/numeric.h"

typedef struct {
    v2i_complex_double offset[V2I_MAX_CHAINS], sum[V2I_MAX_CHAINS];
    double weight, count;
    double balance; /* of plain against inverted plans */
} v2i_dc_offset;

/* samples: chains, less the offset. Returns whether the offset has changed. */
int v2i_dc_offset_learn(v2i_dc_offset *dc, const v2i_complex_double *samples, int chains,
                        int is_inverted);

#endif
