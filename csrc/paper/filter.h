/* The equations of the paper's tracker. */
#ifndef V2I_PAPER_FILTER_H
#define V2I_PAPER_FILTER_H

#include "paper/paper.h"

/* One combined sample r = z h + n. */
typedef struct {
    v2i_complex_double sample;
    v2i_complex_double value, slope; /* z d(psi) and z d'(psi), at the predicted psi */
    v2i_complex_double gain;
    double noise_power;
} v2i_combined;

void v2i_paper_predict(v2i_paper *paper, double speed_noise, double elapsed_s);

/* Sets value and slope for the plan that the array holds. */
void v2i_paper_respond(v2i_sensor *sensor, double psi_rad, v2i_combined *combined);

/* Sets sample, value and slope for the ideal combiner. snapshot: antennas. */
void v2i_paper_combine_ideally(const v2i_array *array, const v2i_config *config, double psi_rad,
                               const v2i_complex *snapshot, v2i_combined *combined);

/* Sets gain and noise_power from the snapshot itself, for a recording that lacks them. */
void v2i_paper_estimate_channel(const v2i_array *array, double psi_rad, const v2i_complex *snapshot,
                                v2i_combined *combined);

void v2i_paper_update(v2i_paper *paper, const v2i_sensor *sensor, const v2i_config *config,
                      const v2i_bearing *predicted, const v2i_combined *combined,
                      v2i_outcome *outcome);

#endif
