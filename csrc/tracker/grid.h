/* Bayes' rule on a grid of directions, for beliefs that are too wide for a linear form. */
#ifndef V2I_GRID_H
#define V2I_GRID_H

#include "tracker/paths.h"

enum { V2I_GRID_SIDE = 16, V2I_GRID_POINTS = V2I_GRID_SIDE * V2I_GRID_SIDE };

typedef struct {
    int angles, count[V2I_ANGLES];
    v2i_pair first_rad, step_rad;
    float log_ratio[V2I_GRID_POINTS]; /* for a path at each point against none; psi runs fastest */
    int best;                         /* the likeliest point, once the grid is weighed */
} v2i_grid;

static inline int v2i_grid_points(const v2i_grid *grid) {
    return grid->count[0] * grid->count[1];
}

static inline v2i_pair v2i_grid_direction(const v2i_grid *grid, int point) {
    return (v2i_pair){{grid->first_rad.at[0] + grid->step_rad.at[0] * (point % grid->count[0]),
                       grid->first_rad.at[1] + grid->step_rad.at[1] * (point / grid->count[0])}};
}

/* Covers what a prior shares with the directions within `half_rad` of `centre_rad`, with enough
 * points for beams of this width. prior: NULL for a flat one. */
void v2i_grid_span(v2i_grid *grid, int angles, const v2i_belief *prior, v2i_pair centre_rad,
                   v2i_pair half_rad, v2i_pair width_rad);

/* Sets the evidence's score, information and log_ratio, so that the Kalman update gives the
 * posterior's mean and variance. Off the grid, the sounding is taken to say nothing. */
void v2i_grid_weigh(v2i_grid *grid, const v2i_belief *prior, v2i_evidence *evidence);

/* Under a flat prior, the posterior within `reach_rad` of its peak. log_ratio: out. */
v2i_belief v2i_grid_peak(v2i_grid *grid, v2i_pair reach_rad, double *log_ratio);

#endif
