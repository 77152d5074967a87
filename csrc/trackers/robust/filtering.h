/* The robust tracker's filter: a Kalman filter with adaptive noise. It is generic: see
 * support/real.h. */
#ifndef V2I_FILTERING_H
#define V2I_FILTERING_H

#include "filter/adaptive.h"
#include "filter/kalman.h"
#include "trackers/sighting.h"

typedef struct {
    v2i_kalman filter;
    v2i_adaptive adaptive;
    v2i_bearing bearing;   /* of the present state */
    v2i_guidance guidance; /* of the last prediction */
    /* One angle does not show where across the road a car is, so the filter leaves that out: */
    v2i_real left_m;        /* on a map, from the middle of the carriageway */
    v2i_whole has_new_left; /* from a report, and the filter has yet to move there */
    v2i_real across_m2;     /* the variance that the filter lacks */
    v2i_whole is_off_lane;  /* no lane can hold the car, so the track runs on a stand-in */
    /* Nor may it show which stretch of a map: */
    v2i_whole is_anchored;   /* a report has said */
    v2i_real unchecked_s;    /* since the others were last weighed */
    v2i_symmetric ambiguity; /* their second moment about the track */
} v2i_track;

static inline v2i_belief v2i_track_belief(const v2i_track *track) {
    return v2i_belief_at(&track->bearing, v2i_kalman_spread(&track->filter));
}

/* The factor on the process noise over this time. */
V2I_GENERIC v2i_real v2i_track_q_scale(const v2i_track *track, v2i_real elapsed_s, int is_unseen);

/* Predicts the filter along its heading. speed_noise: the site's. */
V2I_GENERIC void v2i_track_move(v2i_track *track, const v2i_road *road, double speed_noise,
                                v2i_real elapsed_s, v2i_real q_scale);

/* Whether the filter is to take its drift into its heading. */
V2I_GENERIC v2i_truth v2i_track_is_turning(const v2i_track *track);

/* Ends a prediction over this time. */
V2I_GENERIC void v2i_track_age(v2i_track *track, const v2i_road *road, v2i_real elapsed_s);

/* Sets the sighting's direction and slopes, which the R scale discounts. */
V2I_GENERIC void v2i_track_sight(const v2i_track *track, v2i_belief prior, const v2i_slopes *slopes,
                                 v2i_sighting *sighting);

/* The lasting offset of the soundings from the track if it is large enough to doubt it, or 0. */
V2I_GENERIC v2i_real v2i_track_stray_rad(const v2i_track *track, const v2i_array *array);

/* Whether no car could be where the track is, or drive as it does. */
V2I_GENERIC v2i_truth v2i_track_is_impossible(const v2i_track *track, const v2i_road *road);

/* The measurement update, as in v2i_kalman_update_direction. */
V2I_GENERIC void v2i_track_correct(v2i_track *track, const v2i_road *road, v2i_pair score,
                                   v2i_symmetric information);

/* Follows any change of the filter's state. before: V2I_STATES. */
V2I_GENERIC void v2i_track_relinearise(v2i_track *track, const v2i_road *road,
                                       const v2i_real *before);

/* The share of one sounding's variance that stays, because the innovations jump. */
V2I_GENERIC v2i_real v2i_track_jumping_share(const v2i_track *track);

/* floor: the covariance of the direction's lasting error. */
V2I_GENERIC v2i_doubt v2i_track_doubt(const v2i_track *track, const v2i_road *road,
                                      const v2i_array *array, v2i_symmetric floor);

#endif
