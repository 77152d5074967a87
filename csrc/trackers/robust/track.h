/* The robust tracker's filter: a Kalman filter with adaptive noise, on the site's road. */
#ifndef V2I_TRACK_H
#define V2I_TRACK_H

#include "filter/adaptive.h"
#include "trackers/tracker.h"

typedef struct {
    v2i_kalman filter;
    v2i_adaptive adaptive;
    v2i_bearing bearing;   /* of the present state */
    v2i_guidance guidance; /* of the last prediction */
    /* One angle does not show where across the road a car is, so the filter leaves that out: */
    double left_m;    /* on a map, from the middle of the carriageway */
    int has_new_left; /* from a report, and the filter has yet to move there */
    double across_m2; /* the variance that the filter lacks */
    int is_off_lane;  /* no lane can hold the car, so the track runs on a stand-in */
    /* Nor may it show which stretch of a map: */
    int is_anchored;         /* a report has said */
    double unchecked_s;      /* since the others were last weighed */
    v2i_symmetric ambiguity; /* their second moment about the track */
} v2i_track;

static inline v2i_belief v2i_track_belief(const v2i_track *track) {
    return v2i_belief_at(&track->bearing, v2i_kalman_spread(&track->filter));
}

/* Anywhere on the road. */
void v2i_track_reset(v2i_track *track, const v2i_site *site);

void v2i_track_start_from_report(v2i_track *track, const v2i_site *site, const v2i_report *report);

/* rate: in rad/s. near_m: as in v2i_road_locate. */
void v2i_track_start_from_direction(v2i_track *track, const v2i_site *site, v2i_belief direction,
                                    v2i_belief rate, const v2i_number *near_m);

/* Keeps the direction, and gives up the metres. */
void v2i_track_start_off_lane(v2i_track *track, const v2i_site *site, v2i_belief direction,
                              v2i_belief rate);

/* Whether a direction is that of a track. */
int v2i_is_near(const v2i_track *track, const v2i_array *array, v2i_belief direction);

/* Whether no car could be where the track is, or drive as it does. */
int v2i_track_is_impossible(const v2i_track *track, const v2i_site *site);

/* Takes a report for the present instant, unless it disagrees. Returns whether it did. */
int v2i_track_fuse_report(v2i_track *track, const v2i_site *site, const v2i_report *report);

void v2i_track_predict(v2i_track *track, const v2i_site *site, double elapsed_s, int is_unseen);

/* Takes slopes that were found for `prior`. Sets the result and the innovation, and the reason if
 * the track has jumped. */
void v2i_track_update(v2i_track *track, const v2i_site *site, v2i_belief prior, v2i_slopes slopes,
                      v2i_outcome *outcome);

/* Follows an outlier on a new track. */
void v2i_track_widen_place(v2i_track *track, const v2i_site *site, v2i_belief prior);

/* Takes a direction that is beyond doubt. */
void v2i_track_merge(v2i_track *track, const v2i_site *site, v2i_belief direction);

/* Whether the track's metres rest on the road, as they do with one angle. */
static inline int v2i_track_trusts_road(const v2i_site *site) {
    return site->road.form != V2I_NO_ROAD && !v2i_unit_fixes_points(&site->unit);
}

/* Whether the track is held to a map's lanes, because one angle could not keep it on them. */
static inline int v2i_track_rides(const v2i_site *site) {
    return site->road.form == V2I_MAPPED_LANES && !v2i_unit_fixes_points(&site->unit);
}

/* Follows any change of the filter's state. before: V2I_STATES. */
void v2i_track_relinearise(v2i_track *track, const v2i_site *site, const double *before);

int v2i_track_is_moving(const v2i_track *track);

/* Far along a lane its geometry holds the direction as much as the soundings do. Other units must
 * not take that for a measurement, so this gives the view the soundings' own mean and doubt. */
void v2i_track_view(const v2i_track *track, const v2i_site *site, v2i_view *view);

/* floor: the covariance of the direction's lasting error. */
void v2i_track_describe(const v2i_track *track, const v2i_site *site, v2i_symmetric floor,
                        v2i_extended_decision *decision);

#endif
