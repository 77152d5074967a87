/* The likelihood of readings of power. Beam b reads about  A gain_b(direction) + floor_b,  where
 * the path's power A fades and is integrated out. Errors count in the amplitudes, where the noise
 * hardly depends on the signal. */
#ifndef V2I_POWERS_LIKELIHOOD_H
#define V2I_POWERS_LIKELIHOOD_H

#include "tracker/grid.h"
#include "tracker/powers/patterns.h"

/* A sounding's strongest readings. Powers count in `unit`, so that they suit single precision. */
typedef struct {
    const v2i_patterns *model;
    int count;
    double unit;
    float noise, spread, mismatch, contrast;
    float strongest; /* over the noise */
    float temper;    /* the worth of each reading */
    int beam[MOST_READINGS];
    float power[MOST_READINGS], amplitude[MOST_READINGS];
    /* What the paths other than the one in hand are expected to add to each, and its variance in
     * the amplitude. */
    float others[MOST_READINGS], others_variance[MOST_READINGS];
} v2i_readings;

/* What the fit at each point of a grid gives. */
typedef struct {
    float power[V2I_GRID_POINTS];       /* A, by least squares alone */
    float information[V2I_GRID_POINTS]; /* on it */
    float misfit[V2I_GRID_POINTS];      /* the sum of squared errors, in variances */
} v2i_fits;

/* A measured table has been blurred by its own noise and reflections, which this undoes. */
static inline float v2i_deepened(const v2i_readings *readings, float gain, float best) {
    return gain * (1 + readings->contrast * (gain / (best + TINY) - 1));
}

/* Sets the grid's log_ratio. log A has a prior about log `usual` with this variance. */
void v2i_fit_readings(const v2i_readings *readings, float usual, float variance, v2i_grid *grid,
                      v2i_fits *fits);

#endif
