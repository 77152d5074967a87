/* A direction that may hold the car. It is followed in angle alone, since its place on the road
 * may be ambiguous, until a sequential test accepts or rejects it. */
#ifndef V2I_CANDIDATE_H
#define V2I_CANDIDATE_H

#include "trackers/robust/likelihood.h"
#include "trackers/site.h"

typedef struct {
    int alive;
    int invited; /* by a report */
    int soundings;
    double psi_rad, rate_rad_s;
    double psi_variance, covariance, rate_variance;
    double wander; /* density of the white noise on the rate */
    double log_odds;
    v2i_level level;
    double energy, residual, freedom; /* sums over its soundings */
} v2i_candidate;

void v2i_candidate_start(v2i_candidate *candidate, const v2i_site *site, v2i_belief belief,
                         v2i_level level);
void v2i_candidate_advance(v2i_candidate *candidate, double elapsed_s);
v2i_belief v2i_candidate_forecast(const v2i_candidate *candidate, double ahead_s);

/* Takes a sounding, and may end the candidate. Returns whether it is now beyond doubt. */
int v2i_candidate_hear(v2i_candidate *candidate, v2i_site *site, const v2i_heard *heard,
                       v2i_noise *noise);

#endif
