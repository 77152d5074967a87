/* How a unit sees a hypothesis, and the steps of an iterated extended Kalman update. */
#ifndef V2I_FIT_H
#define V2I_FIT_H

#include "position/hypothesis.h"

enum { V2I_MOST_ITERATIONS = 10 };

/* An update in progress. */
typedef struct {
    v2i_hypothesis *hypothesis;
    v2i_states about;           /* the state at which the measurements are linearised */
    double range_m;             /* to the nearest unit */
    double squares, log_volume; /* the sums of squared deviations, and of log(S / R) */
} v2i_fit;

/* The car's antenna as a unit sees it from its estimated pose. */
typedef struct {
    v2i_bearing at;
    v2i_complex_double apart_m; /* from the array, over the ground */
    double rise_m;              /* and upwards */
    v2i_pair by_yaw, by_tilt;
    v2i_complex_double slope; /* of the antenna's height, by x and y */
    double climb_m;           /* and by the grade */
} v2i_sight;

/* point_m: where the car is or was, by this state. */
v2i_sight v2i_sight_of(const v2i_hypothesis *hypothesis, const double *state,
                       const v2i_observation *seen, v2i_complex_double point_m);

/* The same as it was so long ago. */
v2i_sight v2i_sight_before(const v2i_hypothesis *hypothesis, const double *state,
                           const v2i_observation *seen, double age_s);

/* Adds to a gradient the slopes of a measurement that has these slopes by the antenna's place
 * against the array. */
void v2i_add_place_slopes(double *gradient, const v2i_observation *seen, const v2i_sight *sight,
                          v2i_complex_double by_point, double by_z);

/* The same for angle k times a factor. */
void v2i_add_slopes(double *gradient, const v2i_observation *seen, const v2i_sight *sight, int k,
                    double factor);

/* Sets a gradient's slopes by the motion from those by x and y, for a measurement of so long ago.
 */
void v2i_set_age_slopes(double *gradient, v2i_complex_double heading, double age_s);

/* Angle k less its prediction: the short way round, unless that leads far past end-fire. */
double v2i_miss_of(const v2i_pose *pose, int k, v2i_pair psi_rad, const v2i_bearing *at);

/* gradient: at the fit's state `about`, which misses the measurement by `miss`. gain: out, or NULL.
 */
void v2i_measure(v2i_fit *fit, const double *gradient, double miss, double variance,
                 v2i_gain *gain);

/* Moves `about` towards the filter's state, by at most a share of the range. Returns whether it was
 * there already. */
int v2i_approach(v2i_fit *fit);

/* Sets the hypothesis' slide and growth. Returns the variance that the unseen place across the road
 * leaves in the angle. */
double v2i_find_unseen_way(v2i_hypothesis *hypothesis, const v2i_sight *sight);

/* Moves the covariance with a state that has moved from `before` to `after`. */
void v2i_keep_scale_unseen(v2i_hypothesis *hypothesis, const double *before, const double *after,
                           const v2i_observation *seen);

/* The same for the first angles of two units. Returns whether it could. */
int v2i_keep_crossing(v2i_hypothesis *hypothesis, const double *before, const double *after,
                      const v2i_observation *pair);

/* A single update that keeps the angles as they are. Returns the variance of the miss. */
double v2i_measure_at_scale(v2i_hypothesis *hypothesis, const v2i_observation *seen,
                            const double *gradient, double miss, double variance);

#endif
