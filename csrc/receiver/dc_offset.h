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
    v2i_shared_number offset[V2I_MAX_CHAINS];
    double power; /* of the offset, as a mean over the chains */
    v2i_shared_number sum[V2I_MAX_CHAINS];
    double weight, count;
    double balance;    /* of plain against inverted plans */
    uint32_t revision; /* counts the changes of the offset */
} v2i_dc_offset;

/* What one sounding says of it. */
typedef struct {
    v2i_real weight;                 /* 1 / |z|, or 0 if it is silent */
    v2i_number unit[V2I_MAX_CHAINS]; /* z / |z| */
} v2i_dc_evidence;

/* samples: chains. */
static inline void v2i_dc_offset_remove(const v2i_dc_offset *dc, v2i_number *samples, int chains) {
    for (int n = 0; dc->power && n < chains; n++)
        samples[n] = plus(samples[n], scaled(for_all(dc->offset[n]), real(-1)));
}

/* samples: chains, less the offset, and best less the car's signal too. */
static inline void v2i_dc_offset_weigh(const v2i_number *samples, int chains,
                                       v2i_dc_evidence *evidence) {
    v2i_real total = energy_of(samples, chains), weight = pick(total < 1e-200, 0, 1 / sqrt(total));
    evidence->weight = weight;
    for (int n = 0; n < chains; n++)
        evidence->unit[n] = scaled(samples[n], weight);
}

void v2i_dc_offset_learn(v2i_dc_offset *dc, const v2i_dc_evidence *evidence, int chains,
                         int is_inverted);

#endif
