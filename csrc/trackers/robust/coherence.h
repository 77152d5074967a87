/* Tells a strong car from noise when there are only two chains.
 *
 * A small array hears such a car in every plan, so the search takes it for the noise, and two
 * samples always fit some direction. But under one plan, repeated, the car keeps the ratio of the
 * two chains and noise does not. That test needs no knowledge of the noise. */
#ifndef V2I_ECHO_H
#define V2I_ECHO_H

#include "trackers/robust/likelihood.h"

typedef struct {
    uint32_t plan; /* to repeat, or 0 */
    int soundings, others;
    double log_odds, residual;
    v2i_number last[2]; /* of unit norm */
} v2i_echo;

void v2i_echo_start(v2i_echo *echo, uint32_t plan, const v2i_heard *heard);

/* Takes any sounding, and may end the test. If it finds a source, it corrects `noise`. */
void v2i_echo_hear(v2i_echo *echo, uint32_t plan, const v2i_heard *heard, v2i_noise *noise);

#endif
