/* The tracker of Hyun et al., Algorithm 1, and with the array vector for a combiner that of Shaham
 * et al. It is told the line-of-sight gain and the noise power at every sounding. */
#ifndef V2I_PAPER_H
#define V2I_PAPER_H

#include "filter/kalman.h"
#include "trackers/tracker.h"

typedef struct {
    v2i_kalman filter;  /* three states; the fourth holds the acceleration in use, or 0 */
    v2i_kalman unaided; /* A^l t_0 and C_l */
    double elapsed_s;
    double accel_variance; /* sigma_alpha^2 */
    double accel_mps2;     /* the latest estimate */
    double accel_bound;    /* its Cramer-Rao bound */
    int accel_in_use;
} v2i_paper;

/* One combined sample r = z h + n. */
typedef struct {
    v2i_number sample;
    v2i_number value, slope; /* z d(psi) and z d'(psi), at the predicted psi */
    v2i_number gain;
    double noise_power;
} v2i_combined;

void v2i_paper_start(v2i_paper *paper, const v2i_site *site, const v2i_report *report);
void v2i_paper_predict(v2i_paper *paper, const v2i_site *site, double elapsed_s);

/* Sets value and slope for the plan that the array holds. */
void v2i_paper_respond(v2i_site *site, double psi_rad, v2i_combined *combined);

/* Sets sample, value and slope for the ideal combiner. snapshot: antennas. */
void v2i_paper_combine_ideally(const v2i_site *site, double psi_rad, const v2i_complex *snapshot,
                               v2i_combined *combined);

/* Sets gain and noise_power from the snapshot itself, for a recording that lacks them. */
void v2i_paper_estimate_channel(const v2i_site *site, double psi_rad, const v2i_complex *snapshot,
                                v2i_combined *combined);

void v2i_paper_update(v2i_paper *paper, const v2i_site *site, const v2i_bearing *predicted,
                      const v2i_combined *combined, v2i_outcome *outcome);

#endif
