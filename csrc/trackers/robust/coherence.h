/* The coherence test, which tells a strong car from noise when there are only two chains.
 *
 * A small array hears such a car in every plan, so the search takes it for the noise, and two
 * samples always fit some direction. But under one plan, repeated, the car keeps the ratio of the
 * two chains and noise does not. With u the share of a sounding's energy along the one before, and
 * c = snr / (1 + snr), the likelihood ratio is (1 - c) / (1 - c u)^2, whatever the noise power. */
#ifndef V2I_COHERENCE_H
#define V2I_COHERENCE_H

#include "receiver/receiver.h"

typedef struct {
    uint32_t plan; /* to repeat, or 0 */
    int soundings, others;
    double score, residual;
    v2i_number last[2]; /* of unit norm */
} v2i_coherence;

void v2i_coherence_start(v2i_coherence *test, const v2i_measurement *measurement);

/* Takes any measurement, and may end the test. If it finds a source, it corrects `noise`. */
void v2i_coherence_update(v2i_coherence *test, const v2i_measurement *measurement,
                          v2i_noise *noise);

#endif
