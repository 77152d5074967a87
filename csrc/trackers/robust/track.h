/* The robust tracker's filter: four states, outliers gated, and process noise that rises while the
 * innovations lean to one side. */
#ifndef V2I_FOLLOW_H
#define V2I_FOLLOW_H

#include "trackers/robust/tentative.h"

typedef struct {
    v2i_motion motion;
    v2i_outline outline;
    v2i_bearing bearing; /* of the present state */
    double lane_m;       /* y by the last report, or as configured, carried along the heading */
    double agility;      /* factor on the process noise, from 1 up */
    double roughness;    /* factor on the variance of a sounding, from 1 up */
    double innovation;   /* the last one, gated */
    double lean;         /* short mean of the innovations */
    double drift_score, drift_spread, drift_information; /* long sums of the evidence */
} v2i_follower;

void v2i_follow_report(v2i_follower *follower, const v2i_site *site, const v2i_report *report);

/* Starts from a direction alone, in the lane at y_m. near_x_m as in v2i_road_locate. */
void v2i_follow_candidate(v2i_follower *follower, const v2i_site *site,
                          const v2i_candidate *candidate, double y_m, double near_x_m);

void v2i_follow_advance(v2i_follower *follower, const v2i_site *site, double elapsed_s,
                        int coasting);

static inline v2i_belief v2i_follow_belief(const v2i_follower *follower) {
    return v2i_motion_belief(&follower->motion, follower->bearing);
}

/* Takes evidence that was weighed against `belief`. Sets the result and the innovation. */
void v2i_follow_update(v2i_follower *follower, const v2i_site *site, v2i_belief belief,
                       const v2i_evidence *evidence, v2i_outcome *outcome);

/* Tells a candidate near the track how fast it should be turning. */
void v2i_follow_lend_rate(const v2i_follower *follower, const v2i_site *site,
                          v2i_candidate *candidate);

/* Takes a direction that is beyond doubt. */
void v2i_follow_merge(v2i_follower *follower, const v2i_site *site, v2i_belief direction);

/* Takes a report for the present instant, unless it disagrees. Returns whether it did. */
int v2i_follow_fuse(v2i_follower *follower, const v2i_site *site, const v2i_report *report);

#endif
