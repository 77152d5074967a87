/* Ties a filter to the road: starts it from a direction, and keeps it on a map's lanes. */
#ifndef V2I_LOCATE_H
#define V2I_LOCATE_H

#include "filter/kalman.h"

/* What is assumed of a car of which only the direction is known. */
typedef struct {
    double along_ranges; /* the deviation of its place, as a share of the range */
    double speed_std_mps, accel_std_mps2;
    double drift_std_mps; /* where its lane is known */
} v2i_car_prior;

/* A report's place, speed and heading, with independent errors and no acceleration or drift. */
void v2i_kalman_start(v2i_kalman *filter, const v2i_report *report);

void v2i_kalman_set_heading(v2i_kalman *filter, v2i_number heading);

/* Starts a filter from a direction and its rate of change, in rad/s, near a place that shows it. */
void v2i_kalman_locate(v2i_kalman *filter, const v2i_road *road, const v2i_car_prior *prior,
                       v2i_belief direction, v2i_belief rate, v2i_place place);

/* Turns the car with its lane, and keeps it on the carriageway unless it is clearly elsewhere. */
void v2i_kalman_follow(v2i_kalman *filter, const v2i_guidance *guidance, double gate);

/* Puts the car on a rail, `left_m` from the middle of the carriageway, with only a variance of
 * `swerve_m2` across it. */
void v2i_kalman_ride(v2i_kalman *filter, const v2i_guidance *guidance, double left_m,
                     double swerve_m2);

/* Takes the drift into the heading. The velocity stays as it is. */
void v2i_kalman_straighten(v2i_kalman *filter);

/* Keeps this share of the drift, as a lane change ends. */
void v2i_kalman_damp_drift(v2i_kalman *filter, double kept);

/* Sets the decision's position, motion and direction, each with its deviation. */
void v2i_kalman_describe(const v2i_kalman *filter, const v2i_bearing *at, const v2i_doubt *doubt,
                         v2i_decision *decision);

/* The same with the filter's own deviations. */
static inline void v2i_kalman_describe_alone(const v2i_kalman *filter, const v2i_bearing *at,
                                             v2i_decision *decision) {
    v2i_doubt doubt = v2i_kalman_doubt(filter, at, (v2i_symmetric){0}, (v2i_symmetric){0});
    v2i_kalman_describe(filter, at, &doubt, decision);
}

/* Sets the decision's lane, and warns if the car is clearly on none. */
void v2i_kalman_describe_lane(const v2i_kalman *filter, const v2i_guidance *guidance,
                              v2i_decision *decision);

#endif
