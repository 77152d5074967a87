/* How well each direction explains one sounding of powers. */
#ifndef V2I_POWER_FIT_H
#define V2I_POWER_FIT_H

#include "trackers/power/state.h"

enum { MAX_READINGS = 64 /* the strongest of a sounding are weighed */, MAX_NODES = 192 };

/* Powers are in units of the strongest reading or the floor, whichever is more. */
typedef struct {
    const v2i_power_model *model;
    const v2i_power_track *track;
    int count;
    int brightest; /* the proper beam that is furthest over the floor, or -1 */
    int beam[MAX_READINGS];
    float amplitude[MAX_READINGS], floor[MAX_READINGS], excess[MAX_READINGS];
    float precision[MAX_READINGS]; /* of the power: rough, for the fit of A alone */
    float noise;                   /* N */
    float scattered;               /* the least power that any explanation takes to be leaking */
    float log_unit;                /* of these powers, in the track's unit */
    float temper;                  /* under 1, since the errors of many beams are alike */
    float new_log_gain;            /* if the car is at the peak of the brightest beam */
} measurement;

/* Evenly spaced directions, and the fit at each. */
typedef struct {
    int count;
    float first_rad, step_rad;
    float log_likelihood[MAX_NODES];
    float misfit[MAX_NODES]; /* sum of the squared errors, in variances */
    float fade[MAX_NODES];   /* log A less the level */
    float fade_variance[MAX_NODES];
    float path_gain[MAX_NODES]; /* A */
} likelihood_grid;

void v2i_power_measure(const v2i_power_model *model, const v2i_power_track *track,
                       const v2i_complex *readings, int count, measurement *sounding);

/* The log likelihood of noise alone. */
float v2i_power_fit_dark(const measurement *sounding);

/* Fills in a grid whose directions are set. log A has this level and variance beforehand. */
void v2i_power_fit(const measurement *sounding, float log_gain, float variance,
                   likelihood_grid *grid);

/* The change of the track's contrast that one fit suggests. */
float v2i_power_contrast_step(const measurement *sounding, float psi_rad, float path_gain);

#endif
