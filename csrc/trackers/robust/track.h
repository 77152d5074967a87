/* One car's track on the site's road: how it starts, keeps to the lanes and starts again. */
#ifndef V2I_TRACK_H
#define V2I_TRACK_H

#include "trackers/robust/filtering.h"
#include "trackers/tracker.h"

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

/* Takes a report for the present instant, unless it disagrees. Returns whether it did. */
int v2i_track_fuse_report(v2i_track *track, const v2i_site *site, const v2i_report *report);

void v2i_track_predict(v2i_track *track, const v2i_site *site, double elapsed_s, int is_unseen);

/* Takes slopes that were found for `prior`. Sets the result and the innovation, and the reason if
 * the track has jumped. */
void v2i_track_update(v2i_track *track, const v2i_site *site, v2i_belief prior, v2i_slopes slopes,
                      v2i_outcome *outcome);

/* Follows an outlier on a new track. prior: the covariance that it met. */
void v2i_track_widen_place(v2i_track *track, const v2i_site *site, v2i_symmetric prior);

/* Takes a direction that is beyond doubt. */
void v2i_track_merge(v2i_track *track, const v2i_site *site, v2i_belief direction);

/* Whether the track is held to a map's lanes, because one angle could not keep it on them. */
static inline int v2i_track_rides(const v2i_site *site) {
    return site->road.form == V2I_MAPPED_LANES && !v2i_unit_fixes_points(&site->unit);
}

int v2i_track_is_moving(const v2i_track *track);

/* Far along a lane its geometry holds the direction as much as the soundings do. Other units must
 * not take that for a measurement, so this gives the view the soundings' own mean and doubt. */
void v2i_track_view(const v2i_track *track, const v2i_site *site, v2i_view *view);

#endif
