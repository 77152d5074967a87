/* The position filter of one car, for any number of units. It never touches a sample. It is a small
 * mixture of Kalman filters, one for each stretch of road that the car may be on. */
#ifndef V2I_POSITION_H
#define V2I_POSITION_H

#include "position/kalman.h"
#include "position/road.h"

enum { V2I_HYPOTHESES = 4, V2I_MOST_OBSERVATIONS = 4 };

/* From the settings. All cars share it. */
typedef struct {
    v2i_process_noise noise;
    double period_s; /* between updates */
    double gate;     /* in standard deviations */
    double coast_s;
} v2i_position_model;

/* What one unit's beam tracker has measured since the last update. */
typedef struct {
    const v2i_road *road;
    v2i_pair psi_rad, variance; /* the mean of its soundings, and the noise in that */
    double age_s;               /* of that mean */
    v2i_pair lasting;           /* the variance of the error that soundings in a row share */
    v2i_belief direction, rate; /* as the tracker has them now */
    int is_sure;                /* that the path is there, so that it may start a hypothesis */
    int is_continuous;          /* the last update used the same path */
    int fits;                   /* out: the best hypothesis has used it */
} v2i_observation;

typedef struct {
    v2i_kalman filter;
    double log_weight;
    /* One angle cannot tell where across the road a car is. While that is all there is, this
     * variance is kept out of the filter, which would otherwise invent an answer. The car's place
     * along the road then slides by `slide` for each metre to the left, and its speed grows by the
     * share `growth`. */
    double unseen_m2, slide, growth;
    double aside_m; /* to the left of the middle of a mapped carriageway */
    struct {
        double scale, bias; /* of the process noise; the running mean of the corrections */
    } manoeuvre[2];         /* along the road and across it */
    int lane;
    int is_off_map;
} v2i_hypothesis;

/* The mixture in brief, from which decisions are extrapolated. */
typedef struct {
    double time_s;
    v2i_number point_m, velocity_mps, accel_mps2;
    double speed_mps, along_accel_mps2;
    float x_std_m, y_std_m, xy_correlation, speed_std_mps, heading_rad;
    int16_t lane;
    uint16_t warnings;
} v2i_estimate;

typedef struct {
    v2i_estimate estimate;
    int count;         /* of hypotheses. The first is the best */
    int is_blind;      /* only one angle has been seen of late */
    int has_left_road; /* no place on the road has fitted, and the stated error spans it */
    double seen_s;     /* the time of the last bearing or report that was used */
    double across_s;   /* and of the last one that showed the place across the road */
    double searched_s; /* and of the last search for new hypotheses */
    double rival_m2;   /* added to the variances of x and y while two units contradict each other */
    v2i_symmetric lasting; /* the covariance of x and y from the bearings' lasting errors */
    v2i_symmetric spread;  /* the stated covariance of x and y */
    v2i_hypothesis hypotheses[V2I_HYPOTHESES];
} v2i_position;

/* In the functions below, `road` is that of the unit that has the best view of the car. */

void v2i_position_reset(v2i_position *position, const v2i_road *road, double time_s);

/* Moves on to this time, and takes up to V2I_MOST_OBSERVATIONS, of which the first is the
 * strongest. */
void v2i_position_update(v2i_position *position, const v2i_position_model *model,
                         const v2i_road *road, double time_s, v2i_observation *observations,
                         int count);

/* The report is for the time of the last update. Returns whether it fits, and has been used. */
int v2i_position_fuse_report(v2i_position *position, const v2i_position_model *model,
                             const v2i_road *road, const v2i_report *report);

/* Starts again from the report alone. */
void v2i_position_start(v2i_position *position, const v2i_position_model *model,
                        const v2i_road *road, const v2i_report *report);

/* Sets `estimate` and `spread` from the hypotheses. */
void v2i_position_summarise(v2i_position *position, const v2i_position_model *model,
                            const v2i_road *road);

/* covariance: out, 4 x 4, of x, y, speed and acceleration. */
void v2i_position_covariance(const v2i_position *position, double *covariance);

/* The sum of squared deviations where these observations agree best with each other and with the
 * road. point_m: out, that place, unless there is none. */
double v2i_least_misfit(const v2i_observation *observations, int count, v2i_number *point_m);

static inline v2i_number v2i_point_at(const v2i_estimate *estimate, double time_s) {
    double ahead_s = time_s - estimate->time_s;
    return plus(estimate->point_m,
                scaled(plus(estimate->velocity_mps, scaled(estimate->accel_mps2, ahead_s / 2)),
                       ahead_s));
}

#endif
