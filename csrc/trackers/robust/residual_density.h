/* How a belief departs from the normal form.
 *
 * A faint car far off the prediction shows only over many soundings, as a second peak that a mean
 * and a variance would forget after each one. The outline keeps it. */
#ifndef V2I_OUTLINE_H
#define V2I_OUTLINE_H

#include "filter/kalman.h"

enum { V2I_OUTLINE_POINTS = 41 };
#define V2I_OUTLINE_STDS 5.0

/* The log of the density over the normal one, at even steps across the standard deviations. */
typedef struct {
    int is_set;
    float excess[V2I_OUTLINE_POINTS];
} v2i_outline;

double v2i_outline_at(const v2i_outline *outline, double stds);

/* logs: a log density at `points` even steps, centred on 0. normal: what the filter will hold. */
void v2i_outline_fit(v2i_outline *outline, const double *logs, int points, double step_rad,
                     v2i_belief normal);

#endif
