#include "geometry/unit.h"

int v2i_unit_is_valid(const v2i_config *c) {
    return within(c->rsu_height_m, 0, 1e3) && within(c->mounting_angle_rad, -7, 7) &&
           within(c->tilt_rad, -7, 7) && within(c->unit_x_m, -1e4, 1e4) &&
           within(c->unit_y_m, -1e4, 1e4);
}

/* With mounting angle a and tilt t:
 *   along = (cos a, sin a, 0)   up = (-sin a sin t, cos a sin t, cos t)
 *   facing = (-sin a cos t, cos a cos t, -sin t) */
void v2i_unit_init(v2i_unit *unit, const v2i_config *config, const v2i_array *array) {
    const double *reach_rad = array->reach_rad.at;
    if (config->motion == V2I_FREE) {
        *unit = (v2i_unit){.axis_x = {{reach_rad[0] / V2I_NOMINAL_RANGE_M, 0}},
                           .axis_y = {{0, reach_rad[1] / V2I_NOMINAL_RANGE_M}},
                           .nominal_range_m = V2I_NOMINAL_RANGE_M};
        return;
    }
    v2i_number a = polar(1, config->mounting_angle_rad), t = polar(1, config->tilt_rad);
    *unit = (v2i_unit){.x_m = config->unit_x_m,
                       .y_m = config->unit_y_m,
                       .height_m = config->rsu_height_m,
                       .axis_x = {{reach_rad[0] * a.re, reach_rad[1] * -a.im * t.im}},
                       .axis_y = {{reach_rad[0] * a.im, reach_rad[1] * a.re * t.im}},
                       .axis_z = {{0, reach_rad[1] * t.re}},
                       .facing = {-a.im * t.re, a.re * t.re, -t.im}};
}

/* The ray is u along + v up + sqrt(1 - u^2 - v^2) facing, with u and v the direction cosines. */
v2i_number v2i_unit_ground_point(const v2i_unit *unit, v2i_pair psi_rad, double farthest_m) {
    double ray[3] = {0, 0, 0}, rest = 1;
    for (int k = 0; k < V2I_ANGLES; k++) {
        const double axis[3] = {unit->axis_x.at[k], unit->axis_y.at[k], unit->axis_z.at[k]};
        double reach_rad2 = square(axis[0]) + square(axis[1]) + square(axis[2]) + 1e-300;
        double angle_rad = wrap(psi_rad.at[k]);
        for (int i = 0; i < 3; i++)
            ray[i] += angle_rad * axis[i] / reach_rad2;
        rest -= square(angle_rad) / reach_rad2;
    }
    if (unit->nominal_range_m)
        return (v2i_number){ray[0], ray[1]};
    for (int i = 0; i < 3; i++)
        ray[i] += sqrt(larger(rest, 0)) * unit->facing[i];
    double length_m = farthest_m / (hypot(ray[0], ray[1]) + 1e-9);
    if (ray[2] < 0)
        length_m = smaller(length_m, unit->height_m / -ray[2]);
    return (v2i_number){unit->x_m + length_m * ray[0], unit->y_m + length_m * ray[1]};
}
