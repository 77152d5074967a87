/* A tentative track: a direction that may hold the car. Its place on the road may be ambiguous, so
 * each angle is followed by itself at a nearly constant rate, until three tests agree:
 *
 * 1. Wald's sequential test of the likelihood ratio, against the known noise.
 * 2. The contrast: the power along the predicted direction against that in the other dimensions, or
 *    with one chain in other directions. It needs no noise power, so a step of the noise fails it.
 * 3. The samples do not ignore the sign of the plan, as a DC offset does. A change of the offset
 *    that is subtracted would blur that test while the score stands, so it ends the track. */
#ifndef V2I_TENTATIVE_H
#define V2I_TENTATIVE_H

#include "trackers/robust/weigh.h"
#include "trackers/site.h"

typedef struct {
    double psi_rad, rate_rad_s;
    double psi_variance, covariance, rate_variance;
    double rate_noise; /* the process noise density */
} v2i_angle_filter;

typedef struct {
    int is_alive;
    int is_reported; /* a report proposed it */
    int soundings, references;
    double dc_power; /* of the offset that was subtracted when it began */
    v2i_angle_filter of[V2I_ANGLES];
    double score;
    v2i_signal signal;
    v2i_misfit misfit;
    double along, rest, rest_samples;                            /* the energies of the contrast */
    v2i_complex sum[V2I_MAX_CHAINS], signed_sum[V2I_MAX_CHAINS]; /* of its samples */

    /* From its confirmation on, while it is compared with a moving track: */
    int is_watched;
    v2i_belief first;
    v2i_pair track_first_rad;
} v2i_tentative;

void v2i_tentative_start(v2i_tentative *tentative, const v2i_site *site, v2i_belief direction,
                         v2i_signal signal);
void v2i_tentative_predict(v2i_tentative *tentative, double elapsed_s);
v2i_belief v2i_tentative_forecast(const v2i_tentative *tentative, double ahead_s);
v2i_belief v2i_tentative_rate(const v2i_tentative *tentative);

/* Takes a measurement that was planned for it, and may end it. */
void v2i_tentative_update(v2i_tentative *tentative, const v2i_measurement *measurement,
                          v2i_noise *noise);

/* Whether only a measurement away from it is lacking, and takes the energy of one. */
int v2i_tentative_needs_reference(const v2i_tentative *tentative);
void v2i_tentative_take_reference(v2i_tentative *tentative, double energy);

int v2i_tentative_is_confirmed(const v2i_tentative *tentative, int chains, int is_expected);

#endif
