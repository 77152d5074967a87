#include "receiver/dc_offset.h"

#include "receiver/parameters.h"

void v2i_dc_offset_learn(v2i_dc_offset *dc, const v2i_dc_evidence *evidence, int chains,
                         int is_inverted) {
    /* A radio that is stuck on one plan, or a recording of plans that were never inverted, would
     * make a steady source look like an offset. */
    double balance = dc->balance + (1 - 2 * is_inverted), sum_energy = 0;
    if (fabs(balance) > DC_IMBALANCE || !evidence->weight)
        return;
    dc->balance = balance;
    dc->weight = DC_MEMORY * dc->weight + evidence->weight;
    dc->count = square(DC_MEMORY) * dc->count + 1;
    for (int n = 0; n < chains; n++) {
        dc->sum[n] = plus(scaled(dc->sum[n], DC_MEMORY), evidence->unit[n]);
        sum_energy += energy(dc->sum[n]);
    }
    if (sum_energy < DC_THRESHOLD * dc->count)
        return;
    for (int n = 0; n < chains; n++) {
        dc->offset[n] = plus(dc->offset[n], scaled(dc->sum[n], 1 / dc->weight));
        dc->sum[n] = (v2i_number){0, 0};
    }
    dc->power = energy_of(dc->offset, chains) / chains;
    dc->weight = dc->count = 0;
    dc->revision++;
}
