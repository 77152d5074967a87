/* From a place on the road to its direction at the array, and back. */
#ifndef V2I_ROAD_H
#define V2I_ROAD_H

#include "support/numeric.h"

typedef struct {
    double height_m2; /* squared */
    double lane_m, start_m, end_m;
    double along_rad, across_rad; /* psi = (along x + across y) / range */
} v2i_road;

typedef struct {
    double psi_rad;    /* not wrapped */
    double by_x, by_y; /* its gradient, in rad/m */
    double range_m;
} v2i_bearing;

void v2i_road_init(v2i_road *road, const v2i_config *config);

static inline v2i_bearing v2i_road_bearing(const v2i_road *road, double x_m, double y_m) {
    double range_m = sqrt(larger(x_m * x_m + y_m * y_m + road->height_m2, 1e-4));
    double per_m = 1 / range_m;
    double psi_rad = (road->along_rad * x_m + road->across_rad * y_m) * per_m;
    return (v2i_bearing){psi_rad, (road->along_rad - psi_rad * x_m * per_m) * per_m,
                         (road->across_rad - psi_rad * y_m * per_m) * per_m, range_m};
}

/* The x at which a lane at y_m shows psi, or comes closest to it, out to twice the road's length.
 * Where several places alias, the one nearest near_x_m, or with NaN the likeliest. */
double v2i_road_locate(const v2i_road *road, double psi_rad, double y_m, double near_x_m);

#endif
