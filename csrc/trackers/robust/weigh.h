/* Weighs one car's measurement, in closed form or on a grid of directions. */
#ifndef V2I_WEIGH_H
#define V2I_WEIGH_H

#include "receiver/receiver.h"
#include "trackers/robust/likelihood.h"
#include "trackers/robust/shape.h"

static inline v2i_premises v2i_premises_of(const v2i_measurement *measurement,
                                           const v2i_noise *noise, const v2i_signal *signal) {
    return (v2i_premises){measurement->receiver->array,
                          measurement->alive,
                          measurement->samples,
                          measurement->energy,
                          measurement->window.widening,
                          noise,
                          signal};
}

/* given: the premises of this measurement. shape: may be NULL. */
void v2i_weigh(const v2i_measurement *measurement, const v2i_premises *given, v2i_belief prior,
               v2i_shape *shape, v2i_evidence *evidence);

/* Looks for a car of any strength anywhere in the window. Sets no slopes. */
v2i_belief v2i_scan(const v2i_measurement *measurement, const v2i_noise *noise,
                    v2i_evidence *evidence);

/* |a|^2 and the fit of one direction. */
double v2i_fit(const v2i_measurement *measurement, v2i_pair psi_rad, double *gain);

/* Learns a track's misfit from evidence that `is_linear`. */
static inline void v2i_learn_misfit_from(v2i_misfit *misfit, const v2i_measurement *measurement,
                                         const v2i_evidence *evidence) {
    if (v2i_misfit_can_teach(&evidence->parts))
        v2i_misfit_learn(misfit, &evidence->parts, measurement->receiver->array,
                         measurement->window.shape);
}

#endif
