/* The noise power of one chain's sample, in the radio's own units. Each car has its own estimate,
 * since its scattered paths and the array's errors count as noise and grow with its signal.
 * It is generic: see support/real.h. */
#ifndef V2I_NOISE_H
#define V2I_NOISE_H

#include "support/numeric.h"

typedef struct {
    v2i_real power;
    v2i_real samples; /* complex ones that it rests on; 0: unknown */
    v2i_real streak;  /* samples in a row that were far too strong (+) or too weak (-) */
    v2i_real told;    /* the radio's own latest figure, or 0 */
} v2i_noise;

/* The most that noise alone plausibly puts into this many samples, over the power of one. Chance
 * passes it in under 1% of soundings. */
static inline v2i_real v2i_noise_ceiling(v2i_real samples) {
    return 2 * samples + 3;
}

/* Takes the energy of `samples` samples that hold no signal. */
V2I_GENERIC void v2i_noise_learn(v2i_noise *noise, v2i_real energy, v2i_real samples);

/* Takes the radio's own figure, which leaves out scattered paths and so is a floor. Returns the
 * factor by which it has stepped, which is nearly always 1. A power of 0 tells nothing. */
V2I_GENERIC v2i_real v2i_noise_tell(v2i_noise *noise, v2i_real power);

#endif
