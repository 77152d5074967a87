#include "pilot/track.h"

#include <stdlib.h>

#include "pilot/parameters.h"
#include "support/numeric.h"

int v2i_pilot_table_create(pilot_table *table, int vehicles) {
    table->count = 2 * (uint32_t)vehicles;
    table->slots = calloc(table->count + PILOT_TABLE_PROBES, sizeof *table->slots);
    return table->slots != NULL;
}

/* Fibonacci hashing. */
static pilot_track *first_slot(const pilot_table *table, uint32_t vehicle) {
    return table->slots + ((uint64_t)(vehicle * 0x9e3779b9u) * table->count >> 32);
}

pilot_track *v2i_pilot_table_find(const pilot_table *table, uint32_t vehicle) {
    pilot_track *slots = first_slot(table, vehicle);
    for (int probe = 0; probe < PILOT_TABLE_PROBES; probe++)
        if (slots[probe].used && slots[probe].vehicle == vehicle)
            return &slots[probe];
    return NULL;
}

pilot_track *v2i_pilot_table_take(pilot_table *table, uint32_t vehicle) {
    pilot_track *track = v2i_pilot_table_find(table, vehicle);
    if (!track) {
        pilot_track *slots = track = first_slot(table, vehicle);
        for (int probe = 1; probe < PILOT_TABLE_PROBES; probe++)
            if (slots[probe].used < track->used)
                track = &slots[probe];
        *track = (pilot_track){.vehicle = vehicle};
    }
    track->used = ++table->clock;
    return track;
}

/* The factor on the variance. In such a filter the rate's deviation is about K times the value's.
 */
static double growth(const pilot_estimate *estimate, double age) {
    return square(1 + estimate->gain * (age - 1));
}

pilot_span v2i_pilot_gate(const pilot_estimate *estimate, double age) {
    const double predicted = estimate->value + estimate->rate * age;
    const double reach = PILOT_GATE_DEVIATIONS * sqrt(estimate->variance * growth(estimate, age)) +
                         PILOT_GATE_MARGIN;
    return (pilot_span){predicted - reach, predicted + reach};
}

double v2i_pilot_peak_variance(double snr) {
    return 3 / (2 * square(V2I_PI) * larger(snr, 1));
}

/* With the innovation e, the peak's variance R and the prediction's P:
 *   P = max(P, e^2 - 9 R)     so that a jump, or a delay that is new in each block, is taken whole
 *   K = P / (P + R)
 *   value = prediction + K e
 *   rate += K^2 / (2 - K) e / age     (Benedict and Bordner) */
pilot_estimate v2i_pilot_update(const pilot_estimate *estimate, double age, double value,
                                double snr, double period) {
    const double away = value - estimate->value - estimate->rate * age;
    const double innovation = period ? remainder(away, period) : away,
                 noise = v2i_pilot_peak_variance(snr);
    const double excess = square(innovation) - square(PILOT_GATE_DEVIATIONS) * noise;
    const double variance = larger(estimate->variance * growth(estimate, age), excess);
    const double gain = 1 / (1 + noise / variance);
    const double kept = isfinite(estimate->variance) ? larger(estimate->variance, excess) : excess;
    return (pilot_estimate){.value = value - (1 - gain) * innovation,
                            .rate = estimate->rate + square(gain) / (2 - gain) * innovation / age,
                            .variance = larger(PILOT_VARIANCE_DECAY * kept, PILOT_MIN_VARIANCE),
                            .gain = gain};
}
