#include "receiver/dc_offset.h"

#include "receiver/parameters.h"

int v2i_dc_offset_learn(v2i_dc_offset *dc, const v2i_complex_double *samples, int chains,
                        int is_inverted) {
    /* A radio that is stuck on one plan, or a recording of plans that were never inverted, would
     * make a steady source look like an offset. */
    double balance = dc->balance + (1 - 2 * is_inverted), total = energy_of(samples, chains);
    if (fabs(balance) > DC_IMBALANCE || total < 1e-200)
        return 0;
    double kept = 1 - 1 / FAULT_SOUNDINGS, weight = 1 / sqrt(total);
    dc->balance = balance;
    dc->weight = kept * dc->weight + weight;
    dc->count = square(kept) * dc->count + 1;
    for (int n = 0; n < chains; n++)
        dc->sum[n] = plus(scaled(dc->sum[n], kept), scaled(samples[n], weight));
    if (energy_of(dc->sum, chains) < FAULT_SCORE * dc->count)
        return 0;
    for (int n = 0; n < chains; n++) {
        dc->offset[n] = plus(dc->offset[n], scaled(dc->sum[n], 1 / dc->weight));
        dc->sum[n] = (v2i_complex_double){0, 0};
    }
    dc->weight = dc->count = 0;
    return 1;
}
