/* How well each direction explains one sounding of powers. */
#ifndef V2I_SWEEP_FIT_H
#define V2I_SWEEP_FIT_H

#include "trackers/power/state.h"

enum { SWEEP_READINGS = 64 /* the strongest of a sounding are weighed */, SWEEP_NODES = 192 };

/* Powers are in units of the strongest reading or the floor, whichever is more. */
typedef struct {
    const v2i_power_model *model;
    const v2i_power_track *track;
    int count;
    int brightest; /* the proper beam that is furthest over the floor, or -1 */
    int beam[SWEEP_READINGS];
    float amplitude[SWEEP_READINGS], floor[SWEEP_READINGS], excess[SWEEP_READINGS];
    float precision[SWEEP_READINGS]; /* of the power: rough, for the fit of A alone */
    float noise;                     /* N */
    float scattered;                 /* the least power that any explanation takes to be leaking */
    float log_unit;                  /* of these powers, in the track's unit */
    float temper;                    /* under 1, since the errors of many beams are alike */
    float new_level;                 /* if the car is at the peak of the brightest beam */
} sweep_sounding;

/* Evenly spaced directions, and the fit at each. */
typedef struct {
    int count;
    float first_rad, step_rad;
    float log_likelihood[SWEEP_NODES];
    float misfit[SWEEP_NODES]; /* sum of the squared errors, in variances */
    float fade[SWEEP_NODES];   /* log A less the level */
    float fade_variance[SWEEP_NODES];
    float path_gain[SWEEP_NODES]; /* A */
} sweep_grid;

void v2i_power_hear(const v2i_power_model *model, const v2i_power_track *track,
                    const v2i_complex *readings, int count, sweep_sounding *heard);

/* The log likelihood of noise alone. */
float v2i_power_fit_dark(const sweep_sounding *heard);

/* Fills in a grid whose directions are set. log A has this level and variance beforehand. */
void v2i_power_fit(const sweep_sounding *heard, float level, float variance, sweep_grid *grid);

/* The change of the track's contrast that one fit suggests. */
float v2i_power_contrast_step(const sweep_sounding *heard, float psi_rad, float path_gain);

#endif
