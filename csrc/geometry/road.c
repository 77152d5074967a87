#include "geometry/road.h"

void v2i_road_init(v2i_road *road, const v2i_config *config) {
    v2i_number axis = polar(V2I_TURN * config->spacing_wavelengths, config->mounting_angle_rad);
    *road = (v2i_road){.height_m2 = square(config->rsu_height_m),
                       .lane_m = config->lane_offset_m,
                       .start_m = config->start_m,
                       .end_m = config->end_m,
                       .along_rad = axis.re,
                       .across_rad = axis.im};
}

/* Lower is better. A direction that a long stretch of the road shares is the likelier one. */
static double cost_of(const v2i_road *road, double psi_rad, double x_m, double y_m,
                      double near_x_m) {
    v2i_bearing bearing = v2i_road_bearing(road, x_m, y_m);
    double miss = 1e5 * fabs(wrap(bearing.psi_rad - psi_rad));
    if (!isnan(near_x_m))
        return miss + fabs(x_m - near_x_m) / bearing.range_m;
    return miss + log(fabs(bearing.by_x) + 1e-4) + 8 * !within(x_m, road->start_m, road->end_m);
}

/* With x = k tan(theta), psi = peak sin(theta + offset). */
double v2i_road_locate(const v2i_road *road, double psi_rad, double y_m, double near_x_m) {
    double k_m = sqrt(larger(y_m * y_m + road->height_m2, 1e-4));
    double across_rad = road->across_rad * y_m / k_m;
    double peak_rad = larger(sqrt(square(road->along_rad) + square(across_rad)), 1e-9);
    double offset_rad = atan2(across_rad, road->along_rad);
    double reach_m = 2 * larger(larger(fabs(road->start_m), fabs(road->end_m)), 4 * k_m);
    double limit_rad = atan(larger(isnan(near_x_m) ? 0 : fabs(near_x_m), reach_m) / k_m);

    double best_m = 0, best_cost = INFINITY;
    int turns = (int)(peak_rad / V2I_TURN + 0.5);
    for (int turn = -turns; turn <= turns; turn++) {
        double angle_rad = asin(clamp((wrap(psi_rad) + V2I_TURN * turn) / peak_rad, -1, 1));
        for (int mirrored = 0; mirrored < 2; mirrored++) {
            double theta_rad = wrap((mirrored ? V2I_PI - angle_rad : angle_rad) - offset_rad);
            double x_m = k_m * tan(clamp(theta_rad, -limit_rad, limit_rad));
            double cost = cost_of(road, psi_rad, x_m, y_m, near_x_m);
            if (cost < best_cost) {
                best_cost = cost;
                best_m = x_m;
            }
        }
    }
    return best_m;
}
