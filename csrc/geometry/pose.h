/* A unit's pose: the direction in which its array sees a point, and its slopes.
 *
 * With d the vector from the array to the point, R its length, and axis_k the array's k-th axis
 * times 2 pi spacing_k:   psi_k = axis_k . d / R,   d psi_k / dx = (axis_kx - psi_k d_x / R) / R.
 *
 * For a circle of panels, the first angle is the azimuth from broadside instead. */
#ifndef V2I_POSE_H
#define V2I_POSE_H

#include "geometry/array.h"

typedef struct {
    v2i_complex_double foot_m; /* x and y */
    double height_m;
    v2i_pair axis_x, axis_y, axis_z; /* the components of each angle's axis, in radians */
    v2i_pair reach_rad;              /* each angle at end-fire */
    double facing[3];                /* the unit vector along broadside */
    int angles, is_circle;
} v2i_pose;

typedef struct {
    v2i_pair psi_rad;          /* not wrapped */
    v2i_pair by_x, by_y, by_z; /* its slopes, in rad/m */
    double range_m;
    double ahead_m; /* in front of the array's plane */
} v2i_bearing;

int v2i_pose_is_valid(const v2i_config *config);
void v2i_pose_init(v2i_pose *pose, const v2i_config *config, const v2i_array *array);

/* The pose with its tilt and mounting angle greater by small angles. */
v2i_pose v2i_pose_turned(const v2i_pose *pose, double yaw_rad, double tilt_rad);

v2i_bearing v2i_bearing_at(const v2i_pose *pose, v2i_complex_double point_m, double z_m);

static inline v2i_bearing v2i_bearing_of(const v2i_pose *pose, v2i_complex_double point_m) {
    return v2i_bearing_at(pose, point_m, 0);
}

/* The slope of the direction along a horizontal vector. */
static inline v2i_pair v2i_slope_along(const v2i_bearing *at, v2i_complex_double vector) {
    return pair_plus(pair_scaled(at->by_x, vector.re), vector.im, at->by_y);
}

/* The slope of the second angle by the array's tilt. */
static inline double v2i_row_by_tilt(const v2i_pose *pose, const v2i_bearing *at) {
    return pose->reach_rad.at[1] * at->ahead_m / at->range_m;
}

/* The variance of each angle, for a covariance of x and y. */
static inline v2i_pair v2i_variance_at(const v2i_bearing *at, v2i_symmetric spread) {
    return (v2i_pair){{quadratic(spread, (v2i_pair){{at->by_x.at[0], at->by_y.at[0]}}),
                       quadratic(spread, (v2i_pair){{at->by_x.at[1], at->by_y.at[1]}})}};
}

/* The point of the ground in front of the array that a direction leads to, at most `farthest_m`
 * from the unit's foot. */
v2i_complex_double v2i_ground_point(const v2i_pose *pose, v2i_pair psi_rad, double farthest_m);

#endif
