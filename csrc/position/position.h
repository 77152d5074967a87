/* The position filter of one car, for any number of units. It never touches a sample. It is a small
 * mixture of Kalman filters, one for each place where the car may be. docs/position-filter.md gives
 * the method. */
#ifndef V2I_POSITION_H
#define V2I_POSITION_H

#include "position/kalman.h"
#include "position/road.h"

#define V2I_LIGHT_MPS 299792458.0

enum { V2I_MOST_OBSERVATIONS = 3 };

/* From the settings. All cars share it. */
typedef struct {
    v2i_process_noise noise[2]; /* along the road and across it */
    double period_s; /* between updates, which is halved while the estimate soon goes stale */
    double gate;     /* in standard deviations */
    double coast_s;
    size_t store_bytes;             /* for the hypotheses of one car */
    struct v2i_hypothesis *scratch; /* where they are unpacked */
} v2i_position_model;

/* What one unit's beam tracker has measured since the last update. */
typedef struct {
    const v2i_road *road;
    v2i_pair psi_rad, variance;     /* the mean of its soundings, and the noise in that */
    double age_s;                   /* of that mean */
    v2i_pair lasting;               /* the variance of the error that soundings in a row share */
    v2i_belief direction, rate;     /* as the tracker has them now */
    double range_m, range_variance; /* the mean of its delays as a distance, or a variance of 0 */
    double range_age_s;
    int is_sure;       /* that the path is there, so that it may start a hypothesis */
    int is_continuous; /* the last update used the same path */
    int is_stronger;   /* by far, than the last path that was used */
    uint8_t path;      /* its serial number */
    int is_fresh;      /* it has not been left out for long */
    int pose, clock;   /* set by the filter: the first states of the unit's pose and clock, or 0 */
    int fits;          /* out: the best hypothesis has used it */
} v2i_observation;

/* How an angle has moved the point in the last update. Later soundings move it likewise, until the
 * next update takes them in. */
typedef struct {
    v2i_complex cross_covariance; /* of the point with the angle, or 0 */
    float variance;               /* of the angle's prediction */
    float lasting;                /* the variance that it was given beyond its noise */
    float offset_rad;             /* that the unit's pose is taken to add */
} v2i_gain;

/* The mixture in brief, from which decisions and hints are extrapolated. */
typedef struct {
    double time_s;
    v2i_complex_double point_m, velocity_mps, accel_mps2;
    float speed_mps, along_accel_mps2;
    float x_std_m, y_std_m, xy_correlation, speed_std_mps, heading_rad;
    float z_m, rise_mps; /* of the antenna */
    int16_t lane;
    uint16_t warnings;
    int is_void;                /* no place is possible */
    v2i_gain gains[V2I_ANGLES]; /* of the first observation */
    v2i_symmetric spread;       /* the covariance of x and y */
    v2i_complex heading;
    float drift_variance, accel_variance;
} v2i_estimate;

/* A unit whose errors are among the states. */
typedef struct {
    const v2i_road *road; /* or NULL */
    double used_s;
    int pose, clock; /* the first state of each, or 0 */
} v2i_viewpoint;

typedef struct {
    v2i_estimate estimate;
    int count;               /* of hypotheses. The first is the best */
    int report;              /* the first state of the reports' errors, or 0 */
    int is_strained;         /* the best hypothesis needs a pose to be further off than is usual */
    int is_wrong_way;        /* the last places that fitted did so against one-way lanes */
    int may_be_swapped;      /* the two angles fit the road if they change places */
    double lanes_s;          /* when the hypotheses were last compared with the lanes */
    int size;                /* of each one's state */
    int is_blind;            /* nothing has shown the place across the road of late */
    double astray_s;         /* when the angles last fitted no place */
    double seen_s;           /* the time of the last bearing or report that was used */
    double interval_s;       /* until the next update */
    double sighted_s;        /* until which the place across the road counts as being measured */
    double reported_s;       /* of the last report */
    double searched_s;       /* of the last search for new hypotheses */
    v2i_symmetric lasting;   /* the covariance of x and y from the bearings' lasting errors */
    v2i_symmetric ambiguity; /* and from other places that would show the same direction */
    v2i_viewpoint viewpoints[V2I_MOST_OBSERVATIONS];
    float prior_variances[V2I_MOST_STATES]; /* of the states that follow the motion */
    char *store;                            /* the model's store_bytes */
} v2i_position;

/* Sets the store's size and the scratch, for so many units. */
void v2i_position_model_init(v2i_position_model *model, int units, v2i_pool *pool);

/* Sets how many states a unit's pose takes. has_rows: any unit of the site measures two angles. */
void v2i_choose_pose_states(v2i_road *road, int units, int has_rows);

/* In the functions below, `road` is that of the unit that has the best view of the car. */

void v2i_position_reset(v2i_position *position, const v2i_road *road, double time_s);

/* Each keeps its own store. */
void v2i_position_copy(v2i_position *to, const v2i_position *from, const v2i_position_model *model);

/* Moves on to this time, and takes up to V2I_MOST_OBSERVATIONS, of which the first is the
 * strongest. is_heard: a unit detects the car, if only by a reflection. */
void v2i_position_update(v2i_position *position, const v2i_position_model *model,
                         const v2i_road *road, double time_s, v2i_observation *observations,
                         int count, int is_heard);

/* The report is for the time of the last update. Returns whether it fits, and has been used. */
int v2i_position_fuse_report(v2i_position *position, const v2i_position_model *model,
                             const v2i_road *road, const v2i_report *report);

/* Starts again from the report alone. */
void v2i_position_start(v2i_position *position, const v2i_position_model *model,
                        const v2i_road *road, const v2i_report *report);

/* What a report alone says. */
v2i_estimate v2i_estimate_of(const v2i_road *road, const v2i_report *report);

/* Adds a variance to x and y until the next update. */
void v2i_position_widen(v2i_position *position, double variance_m2);

/* covariance: out, 4 x 4, of x, y, speed and acceleration. */
void v2i_position_covariance(const v2i_position *position, double *covariance);

/* Where some units' observations agree best with each other and with the road. */
typedef struct {
    double misfit; /* the sum of squared deviations, or infinity if there is no such place */
    v2i_complex_double point_m;
    v2i_bearing at;    /* from another unit, */
    v2i_pair variance; /* if its pose is exact */
} v2i_agreement;

/* The poses count as exact. near_m: the point to give if there is no place. */
v2i_agreement v2i_agree(const v2i_position_model *model, const v2i_observation *observations,
                        int count, v2i_complex_double near_m, const v2i_road *other);

static inline double v2i_height_at(const v2i_estimate *estimate, double time_s) {
    return estimate->z_m + estimate->rise_mps * (time_s - estimate->time_s);
}

static inline v2i_complex_double v2i_point_at(const v2i_estimate *estimate, double time_s) {
    double ahead_s = time_s - estimate->time_s;
    return plus(
        estimate->point_m,
        scaled(plus(estimate->velocity_mps, scaled(estimate->accel_mps2, ahead_s / 2)), ahead_s));
}

#endif
