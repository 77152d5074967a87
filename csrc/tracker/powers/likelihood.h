/* The likelihood of readings of power. Beam b reads about  A gain_b(direction) + floor,  where the
 * path's power A fades and is integrated out. Errors count in the amplitudes, where the noise
 * hardly depends on the signal. */
#ifndef V2I_POWERS_LIKELIHOOD_H
#define V2I_POWERS_LIKELIHOOD_H

#include "tracker/grid.h"
#include "tracker/powers/patterns.h"

enum { MOST_READINGS = 64 }; /* of a sounding that are used, which bounds the cost of a sweep */

#define DYNAMIC_RANGE 1e6 /* of one sounding, which keeps single precision finite */

/* A sounding's strongest readings, in falling order. Powers count in `unit`, so that they suit
 * single precision. */
typedef struct {
    const v2i_patterns *model;
    int count;
    double unit;
    float floor, floor_variance; /* the second is that of an amplitude */
    float mismatch, contrast;    /* as the tracker has learnt them */
    float leakage;   /* the share of the best beam's power that adds to every beam's mismatch */
    float strongest; /* over the floor */
    float worth;     /* of each reading, as a share of an independent one */
    int beam[MOST_READINGS];
    float power[MOST_READINGS], amplitude[MOST_READINGS];
    /* The floor plus what the other paths add to each reading, and the variance that these two give
     * its amplitude. */
    float background[MOST_READINGS], background_variance[MOST_READINGS];
} v2i_readings;

/* The prior of log A: Student's t about log `usual`, with this squared scale. */
typedef struct {
    float usual, variance;
} v2i_power_prior;

/* What the fit at each point of a grid gives. */
typedef struct {
    float power[V2I_GRID_POINTS];  /* A, by least squares alone */
    float misfit[V2I_GRID_POINTS]; /* the sum of the readings' squared errors, in variances */
    float fade[V2I_GRID_POINTS];   /* the same of log A against its prior */
} v2i_fits;

static inline float v2i_in_units(const v2i_readings *readings, double power) {
    return (float)clamp(power / readings->unit, 1 / DYNAMIC_RANGE, DYNAMIC_RANGE);
}

/* Leaves the background to the caller. */
void v2i_gather_readings(const v2i_patterns *model, const v2i_tracker *tracker,
                         const v2i_input *input, v2i_readings *readings);

/* Sets the grid's log_ratio. */
void v2i_fit_readings(const v2i_readings *readings, v2i_power_prior prior, v2i_grid *grid,
                      v2i_fits *fits);

/* Learns how far the array differs from its table, from a path of this power and misfit. */
void v2i_learn_table_errors(v2i_tracker *tracker, const v2i_readings *readings, table_place place,
                            float power, float misfit);

/* ---- update.c ---- */

/* Updates and scores a path, and leaves the step's evidence set for it. */
void v2i_weigh_path(const v2i_sensor *sensor, v2i_step_state *step, v2i_path *path,
                    const v2i_readings *readings);

/* For the test of contrast, sums the readings near a path's peak and the dark ones. Returns the
 * highest share of the best gain that any of the beams has there. */
float v2i_tally_readings(const v2i_readings *readings, table_place place, v2i_evidence *evidence);

#endif
