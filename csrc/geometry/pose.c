#include "geometry/pose.h"

int v2i_pose_is_valid(const v2i_config *c) {
    return within(c->rsu_height_m, 0, 1e3) && within(c->mounting_angle_rad, -7, 7) &&
           within(c->tilt_rad, -7, 7) && within(c->unit_x_m, -1e4, 1e4) &&
           within(c->unit_y_m, -1e4, 1e4);
}

/* With mounting angle a and tilt t:
 *   along = (cos a, sin a, 0)   up = (-sin a sin t, cos a sin t, cos t)
 *   facing = (-sin a cos t, cos a cos t, -sin t) */
void v2i_pose_init(v2i_pose *pose, const v2i_config *config, const v2i_array *array) {
    int angles = config->probes ? 1 + (config->pattern_rows > 1) : array->angles;
    const double reach_rad[] = {array->reach_rad.at[0], angles > 1 ? array->reach_rad.at[1] : 0};
    v2i_complex_double a = polar(1, config->mounting_angle_rad), t = polar(1, config->tilt_rad);
    *pose = (v2i_pose){.foot_m = {config->unit_x_m, config->unit_y_m},
                       .height_m = config->rsu_height_m,
                       .axis_x = {{reach_rad[0] * a.re, reach_rad[1] * -a.im * t.im}},
                       .axis_y = {{reach_rad[0] * a.im, reach_rad[1] * a.re * t.im}},
                       .axis_z = {{0, reach_rad[1] * t.re}},
                       .reach_rad = {{reach_rad[0], reach_rad[1]}},
                       .facing = {-a.im * t.re, a.re * t.re, -t.im},
                       .angles = angles,
                       .is_circle = config->pattern_circle};
}

/* An exact rotation by 2 atan(angle / 2), which is the angle if that is small. */
static v2i_complex_double turn_by(double angle_rad) {
    double half2 = 0.25 * square(angle_rad);
    return scaled((v2i_complex_double){1 - half2, angle_rad}, 1 / (1 + half2));
}

/* A tilt turns `up` towards `facing`. */
v2i_pose v2i_pose_turned(const v2i_pose *pose, double yaw_rad, double tilt_rad) {
    v2i_pose turned = *pose;
    if (pose->angles > 1) {
        double *up[3] = {turned.axis_x.at + 1, turned.axis_y.at + 1, turned.axis_z.at + 1};
        v2i_complex_double tilt = turn_by(tilt_rad);
        double reach_rad = pose->reach_rad.at[1];
        for (int i = 0; i < 3; i++) {
            turned.facing[i] = tilt.re * pose->facing[i] - tilt.im / reach_rad * *up[i];
            *up[i] = tilt.re * *up[i] + tilt.im * reach_rad * pose->facing[i];
        }
    }
    v2i_complex_double yaw = turn_by(yaw_rad);
    v2i_complex_double facing =
        times(yaw, (v2i_complex_double){turned.facing[0], turned.facing[1]});
    v2i_pair axis_x = turned.axis_x;
    turned.axis_x = pair_plus(pair_scaled(axis_x, yaw.re), -yaw.im, turned.axis_y);
    turned.axis_y = pair_plus(pair_scaled(turned.axis_y, yaw.re), yaw.im, axis_x);
    turned.facing[0] = facing.re;
    turned.facing[1] = facing.im;
    return turned;
}

static v2i_complex_double along_of(const v2i_pose *pose) {
    v2i_complex_double axis = {pose->axis_x.at[0], pose->axis_y.at[0]};
    return scaled(axis, 1 / sqrt(energy(axis)));
}

V2I_RARE static void take_azimuth(const v2i_pose *pose, v2i_complex_double d_m, v2i_bearing *at) {
    v2i_complex_double seen_m = conj_times(along_of(pose), d_m);
    double per_m2 = 1 / larger(energy(d_m), 1e-4);
    at->psi_rad.at[0] = atan2(seen_m.re, seen_m.im);
    at->by_x.at[0] = d_m.im * per_m2;
    at->by_y.at[0] = -d_m.re * per_m2;
    at->by_z.at[0] = 0;
    at->ahead_m = at->range_m;
}

v2i_bearing v2i_bearing_at(const v2i_pose *pose, v2i_complex_double point_m, double z_m) {
    double rise_m = z_m - pose->height_m;
    v2i_complex_double d_m = minus(point_m, pose->foot_m);
    double range_m = sqrt(larger(energy(d_m) + square(rise_m), 1e-4)), per_m = 1 / range_m;
    v2i_pair along = pair_plus(pair_scaled(pose->axis_x, d_m.re), d_m.im, pose->axis_y);
    v2i_pair psi_rad = pair_scaled(pair_plus(along, rise_m, pose->axis_z), per_m);
    v2i_bearing at = {psi_rad,
                      pair_scaled(pair_plus(pose->axis_x, -d_m.re * per_m, psi_rad), per_m),
                      pair_scaled(pair_plus(pose->axis_y, -d_m.im * per_m, psi_rad), per_m),
                      pair_scaled(pair_plus(pose->axis_z, -rise_m * per_m, psi_rad), per_m),
                      range_m,
                      d_m.re * pose->facing[0] + d_m.im * pose->facing[1] +
                          rise_m * pose->facing[2]};
    if (pose->is_circle)
        take_azimuth(pose, d_m, &at);
    return at;
}

/* The ray is u along + v up + sqrt(1 - u^2 - v^2) facing, with u and v the direction cosines. */
v2i_complex_double v2i_ground_point(const v2i_pose *pose, v2i_pair psi_rad, double farthest_m) {
    if (pose->is_circle)
        return plus(pose->foot_m,
                    times(along_of(pose), polar(farthest_m, V2I_PI / 2 - psi_rad.at[0])));
    double ray[3] = {0, 0, 0}, rest = 1;
    for (int k = 0; k < pose->angles; k++) {
        const double axis[3] = {pose->axis_x.at[k], pose->axis_y.at[k], pose->axis_z.at[k]};
        double reach_rad2 = square(axis[0]) + square(axis[1]) + square(axis[2]);
        double angle_rad = wrap(psi_rad.at[k]);
        for (int i = 0; i < 3; i++)
            ray[i] += angle_rad * axis[i] / reach_rad2;
        rest -= square(angle_rad) / reach_rad2;
    }
    for (int i = 0; i < 3; i++)
        ray[i] += sqrt(larger(rest, 0)) * pose->facing[i];
    double length_m = farthest_m / (hypot(ray[0], ray[1]) + 1e-9);
    if (ray[2] < 0 && pose->angles > 1)
        length_m = smaller(length_m, pose->height_m / -ray[2]);
    return plus(pose->foot_m, (v2i_complex_double){length_m * ray[0], length_m * ray[1]});
}
