#include "receiver/dc_offset.h"

#include "receiver/parameters.h"

void v2i_dc_offset_learn(v2i_dc_offset *dc, const v2i_number *samples, int chains,
                         int is_inverted) {
    /* A radio that is stuck on one plan, or a recording of plans that were never inverted, would
     * make a steady source look like an offset. */
    double balance = dc->balance + (is_inverted ? -1 : 1), total = energy_of(samples, chains);
    if (fabs(balance) > DC_IMBALANCE || total < 1e-200)
        return;
    double weight = 1 / sqrt(total);
    dc->balance = balance;
    dc->weight = DC_MEMORY * dc->weight + weight;
    dc->count = square(DC_MEMORY) * dc->count + 1;
    for (int n = 0; n < chains; n++)
        dc->sum[n] = plus(scaled(dc->sum[n], DC_MEMORY), scaled(samples[n], weight));
    if (energy_of(dc->sum, chains) < DC_THRESHOLD * dc->count)
        return;
    for (int n = 0; n < chains; n++) {
        dc->offset[n] = plus(dc->offset[n], scaled(dc->sum[n], 1 / dc->weight));
        dc->sum[n] = (v2i_number){0, 0};
    }
    dc->power = energy_of(dc->offset, chains) / chains;
    dc->weight = dc->count = 0;
}
