/* What the files that take complex samples share. */
#ifndef V2I_SAMPLES_H
#define V2I_SAMPLES_H

#include "tracker/grid.h"

/* What is left of a sounding once the paths that it lights are taken out. */
typedef struct {
    double energy, samples;
    double doubt; /* the power in one sample that those paths may have left behind */
} v2i_leftover;

/* Keeps whichever is less: what was left before, or what this evidence leaves. */
static inline void v2i_take_out(v2i_leftover *left, const v2i_evidence *evidence, double doubt) {
    if (evidence->residual < left->energy)
        *left = (v2i_leftover){evidence->residual, evidence->freedom, doubt + 1e-300};
}

/* Whether a source shows in much of any sweep, so that the noise is only heard once a scan has
 * taken the source out. */
static inline int v2i_is_swamped(const v2i_sensor *sensor) {
    return sensor->sweep_plans <= WIDE_SWEEP_PLANS && sensor->array.chains > 1;
}

/* The power at one element of a source that alone gave these samples, from within a beam. */
static inline double v2i_loudest_power(const v2i_sensor *sensor,
                                       const v2i_measurement *measurement) {
    return measurement->energy * measurement->window.widening / sensor->array.full_gain;
}

/* ---- directions.c: the likelihood of any direction ---- */

/* Whether a plan's beams reach a path with this belief. */
int v2i_is_lit(const v2i_sensor *sensor, const v2i_window *window, const v2i_belief *belief);

/* Loads the plan, and whitens the measurement against the confirmed paths that could disturb
 * `own`, or with NULL against all. */
void v2i_suppress_others(const v2i_sensor *sensor, v2i_step_state *step, const v2i_path *own);

/* Sets the fit and the residual for a source in this direction. Returns |a|^2. */
double v2i_fit_source(const v2i_sensor *sensor, const v2i_measurement *measurement,
                      v2i_pair psi_rad, v2i_evidence *evidence);

/* Spans and fills a grid for a path of this power. prior: NULL for a flat one. trusted: the
 * count of samples that the noise power is worth. */
void v2i_fill_grid(const v2i_sensor *sensor, const v2i_measurement *measurement,
                   const v2i_belief *prior, double power, double noise_power, double trusted,
                   v2i_grid *grid);

/* ---- search.c: new paths ---- */

/* Looks for a new path in what is left of a sounding. */
void v2i_search(v2i_sensor *sensor, v2i_step_state *step, v2i_leftover *left);

#endif
