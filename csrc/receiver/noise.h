/* Running estimates of the power of the noise and of the signal, in the radio's own units. */
#ifndef V2I_LEVELS_H
#define V2I_LEVELS_H

#include "support/numeric.h"

/* Of one chain's sample. Scattered paths and errors of the array count as noise. */
typedef struct {
    double power;
    double samples; /* complex ones that it rests on; 0: unknown */
    double streak;  /* samples in a row that were far too strong (+) or too weak (-) */
    double recent;  /* the power over the last few samples */
    int has_risen;  /* and is still being learnt */
} v2i_noise;

/* Mean of |gain|^2 at one element. */
typedef struct {
    double power;
    double soundings; /* that it rests on; 0: unknown */
} v2i_level;

/* The most that noise alone plausibly puts into this many samples, over the power of one. */
static inline double v2i_noise_ceiling(double samples) {
    return 2 * samples + 3;
}

/* Takes the energy of `samples` samples that hold no signal. */
void v2i_noise_learn(v2i_noise *noise, double heard, double samples);

/* Afresh, from `samples` samples of this mean power. */
static inline v2i_noise v2i_noise_of(double power, double samples) {
    return (v2i_noise){power, samples, 0, power, 0};
}

/* Forgets the past if the noise has risen since, for the excess would pass for a car. */
void v2i_noise_catch_up(v2i_noise *noise);

/* Takes the radio's own figure, which leaves out scattered paths and so is a floor. */
void v2i_noise_tell(v2i_noise *noise, double power);

/* Takes one sounding's estimate, with a weight from 0 to 1. snr: of a beam pointed at the car. */
void v2i_level_learn(v2i_level *level, double power, double weight, double snr);

#endif
