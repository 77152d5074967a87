/* How a belief in one angle departs from the normal form.
 *
 * A faint car far off the prediction shows only over many soundings, as a second peak that a mean
 * and a variance would forget after each one. So the grid's prior is the normal density times
 * exp(excess), and each posterior leaves its own excess for the next. */
#ifndef V2I_SHAPE_H
#define V2I_SHAPE_H

#include "geometry/direction.h"

enum { V2I_SHAPE_POINTS = 41 };

typedef struct {
    float excess[V2I_SHAPE_POINTS]; /* at even steps across the deviations from the mean */
    int is_set;
} v2i_shape;

/* shape: may be NULL. */
double v2i_shape_at(const v2i_shape *shape, double stds);

/* logs: a log density at `points` even steps, centred on 0. normal: what the filter will hold. */
void v2i_shape_fit(v2i_shape *shape, const double *logs, int points, double step_rad,
                   v2i_belief normal);

#endif
