#include "trackers/robust/shape.h"

#include "trackers/robust/parameters.h"

static double step_stds(void) {
    return 2 * SHAPE_STDS / (V2I_SHAPE_POINTS - 1);
}

double v2i_shape_at(const v2i_shape *shape, double stds) {
    if (!shape || !shape->is_set)
        return 0;
    double place = clamp((stds + SHAPE_STDS) / step_stds(), 0, V2I_SHAPE_POINTS - 1.001);
    const float *below = shape->excess + (int)place;
    return SHAPE_MEMORY * (below[0] + (place - (int)place) * (below[1] - below[0]));
}

void v2i_shape_fit(v2i_shape *shape, const double *logs, int points, double step_rad,
                   v2i_belief normal) {
    double mean_rad = normal.psi_rad.at[0], variance = normal.covariance.at[0];
    double excess[V2I_SHAPE_POINTS], mass = 1e-300, middle = (points - 1) / 2.0, peak = -INFINITY;
    for (int k = 0; k < points; k++)
        peak = larger(peak, logs[k]);
    for (int k = 0; k < V2I_SHAPE_POINTS; k++) {
        double stds = k * step_stds() - SHAPE_STDS, ends[2];
        double place =
            clamp(middle + (mean_rad + stds * sqrt(variance)) / step_rad, 0, points - 1.001);
        int below = (int)place;
        for (int side = 0; side < 2; side++) {
            double from_mean_rad = (below + side - middle) * step_rad - mean_rad;
            ends[side] = logs[below + side] - peak + 0.5 * square(from_mean_rad) / variance;
        }
        excess[k] = ends[0] + (place - below) * (ends[1] - ends[0]);
        mass += exp(smaller(excess[k] - 0.5 * square(stds), 0)) * step_stds() / sqrt(V2I_TURN);
    }
    for (int k = 0; k < V2I_SHAPE_POINTS; k++)
        shape->excess[k] = (float)clamp(excess[k] - log(mass), -MOST_EXCESS, MOST_EXCESS);
    shape->is_set = 1;
}
