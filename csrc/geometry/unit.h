/* The unit model: the direction in which the array sees a point of the ground, and its slopes.
 *
 * With d the vector from the array to the point, R its length, and axis_k the array's k-th axis
 * times 2 pi spacing_k:   psi_k = axis_k . d / R,   d psi_k / dx = (axis_kx - psi_k d_x / R) / R.
 *
 * With no road there is no ground either. x and y are then the two angles themselves, scaled to
 * metres at a nominal range so that the trackers' tuning applies. */
#ifndef V2I_UNIT_H
#define V2I_UNIT_H

#include "geometry/array.h"

/* A source whose range nothing shows is taken to move as a car at this range would. */
static const double V2I_NOMINAL_RANGE_M = 20;

typedef struct {
    double x_m, y_m, height_m;
    v2i_shared_pair axis_x, axis_y, axis_z; /* the components of each angle's axis, in radians */
    double facing[3];                       /* the unit vector along broadside */
    double nominal_range_m;                 /* where there is no ground; otherwise 0 */
} v2i_unit;

typedef struct {
    v2i_pair psi_rad;    /* not wrapped */
    v2i_pair by_x, by_y; /* its slopes, in rad/m */
    v2i_real range_m;
} v2i_bearing;

int v2i_unit_is_valid(const v2i_config *config);
void v2i_unit_init(v2i_unit *unit, const v2i_config *config, const v2i_array *array);

static inline v2i_bearing v2i_unit_bearing(const v2i_unit *unit, v2i_real x_m, v2i_real y_m) {
    v2i_real dx_m = x_m - unit->x_m, dy_m = y_m - unit->y_m;
    v2i_pair axis_x = pair_for_all(unit->axis_x), axis_y = pair_for_all(unit->axis_y);
    v2i_pair along = pair_plus(pair_scaled(axis_x, dx_m), dy_m, axis_y);
    if (unit->nominal_range_m)
        return (v2i_bearing){along, axis_x, axis_y, real(unit->nominal_range_m)};
    v2i_real range_m = sqrt(larger(dx_m * dx_m + dy_m * dy_m + square(unit->height_m), 1e-4));
    v2i_real per_m = 1 / range_m;
    v2i_pair psi_rad =
        pair_scaled(pair_plus(along, real(-unit->height_m), pair_for_all(unit->axis_z)), per_m);
    return (v2i_bearing){psi_rad, pair_scaled(pair_plus(axis_x, -dx_m * per_m, psi_rad), per_m),
                         pair_scaled(pair_plus(axis_y, -dy_m * per_m, psi_rad), per_m), range_m};
}

/* The slope of the direction along a horizontal vector. */
static inline v2i_pair v2i_slope_along(const v2i_bearing *at, v2i_number vector) {
    return pair_plus(pair_scaled(at->by_x, vector.re), vector.im, at->by_y);
}

/* Whether a direction fixes a point of the ground, as it does with two angles. */
static inline int v2i_unit_fixes_points(const v2i_unit *unit) {
    return unit->axis_x.at[1] || unit->axis_y.at[1] || unit->axis_z.at[1];
}

static inline int v2i_unit_angles(const v2i_unit *unit) {
    return 1 + v2i_unit_fixes_points(unit);
}

/* The point that a direction fixes, as x and y, at most `farthest_m` from the unit's foot. */
v2i_number v2i_unit_ground_point(const v2i_unit *unit, v2i_pair psi_rad, double farthest_m);

#endif
