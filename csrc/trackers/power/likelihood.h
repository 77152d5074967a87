/* How well each direction explains one sounding of powers.
 *
 * Beam b reads p_b = A gain_b(direction) + N. The path gain A fades from one sounding to the
 * next, and N is the noise floor. The amplitude sqrt(p_b) errs by Student's t with the variance of
 * amplitude_variance(), and log A by Student's t about its mean. */
#ifndef V2I_POWER_LIKELIHOOD_H
#define V2I_POWER_LIKELIHOOD_H

#include "trackers/power/patterns.h"

/* What a track has learnt of its readings. */
typedef struct {
    float unit;     /* the power that path gains refer to; 0 before the first reading */
    float floor;    /* N */
    float spread;   /* of the floor, as standard deviation over mean: 1 for single samples */
    float fading;   /* variance of log A about its mean */
    float mismatch; /* variance of an amplitude about the pattern's, relative to its square */
    float contrast; /* how much deeper than in the table the weak lobes lie, from 0 to 1 */
} reading_model;

/* Powers are in units of the strongest reading or the floor, whichever is more. */
typedef struct {
    const v2i_power_model *model;
    reading_model errors;
    int count;
    int brightest; /* the beam that is furthest over the floor, or -1 */
    int beam[MAX_READINGS];
    float amplitude[MAX_READINGS], excess[MAX_READINGS];
    float precision[MAX_READINGS]; /* of the power: rough, for the fit of A alone */
    float noise;                   /* N */
    float scattered;               /* the least power that any explanation takes to be leaking */
    float log_unit;                /* of these powers, in the track's unit */
    float temper;                  /* under 1, since the errors of many beams are alike */
    float new_log_gain;            /* if the path is at the peak of the brightest beam */
} measurement;

/* Evenly spaced directions, row by row, and the fit at each. */
typedef struct {
    int count[AXES];
    float first_rad[AXES], step_rad[AXES];

    float log_likelihood[MAX_NODES];
    float misfit[MAX_NODES]; /* sum of the squared errors, in variances */
    float fade[MAX_NODES];   /* log A less its mean */
    float fade_variance[MAX_NODES];
    float path_gain[MAX_NODES]; /* A */
} likelihood_grid;

/* A receiver that compresses strong signals lifts the sidelobes of the patterns that it takes. */
static inline float deepened(const reading_model *errors, float gain, float best_gain) {
    return gain * (1 - errors->contrast + errors->contrast * gain / (best_gain + TINY));
}

/* From the powers over the floor in a reading's own beam and in the best one. Patterns err in
 * proportion to the first, and scattering adds a share of the second. */
static inline float amplitude_variance(const reading_model *errors, float floor, float own,
                                       float best) {
    const float signal = own + LEAKAGE * best;
    return NOISE_VARIANCE * squaref(errors->spread) * floor +
           errors->mismatch * signal * signal / (signal + floor);
}

/* A path gain over the floor, kept finite. */
static inline float over_floor(const reading_model *errors, float log_gain) {
    return clampf(expf(log_gain) * (errors->unit / errors->floor), 1 / MAX_SNR, MAX_SNR);
}

/* Copies the MAX_READINGS strongest readings, strongest first. Returns how many there are. */
int v2i_power_keep_strongest(const v2i_complex *readings, int count, v2i_complex *kept);

/* readings: 1 to MAX_READINGS, strongest first. */
void v2i_power_measure(const v2i_power_model *model, const reading_model *errors,
                       const v2i_complex *readings, int count, measurement *sounding);

/* The log likelihood of noise alone. */
float v2i_power_fit_noise(const measurement *sounding);

/* Fills in a grid whose directions are set. log A has this mean and variance beforehand. */
void v2i_power_fit(const measurement *sounding, float log_gain, float variance,
                   likelihood_grid *grid);

/* The change of the contrast that one fit suggests. */
float v2i_power_contrast_step(const measurement *sounding, table_place place, float path_gain);

#endif
