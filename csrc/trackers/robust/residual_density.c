#include "trackers/robust/residual_density.h"

static const double MEMORY = 0.985; /* a sounding: process noise blurs the outline away */
static const double MOST_EXCESS = 12;
static const double STEP_STDS = 2 * V2I_OUTLINE_STDS / (V2I_OUTLINE_POINTS - 1);

double v2i_outline_at(const v2i_outline *outline, double stds) {
    if (!outline || !outline->is_set)
        return 0;
    double place = clamp((stds + V2I_OUTLINE_STDS) / STEP_STDS, 0, V2I_OUTLINE_POINTS - 1.001);
    const float *below = outline->excess + (int)place;
    return MEMORY * (below[0] + (place - (int)place) * (below[1] - below[0]));
}

void v2i_outline_fit(v2i_outline *outline, const double *logs, int points, double step_rad,
                     v2i_belief normal) {
    double std_rad = sqrt(normal.variance), excess[V2I_OUTLINE_POINTS], mass = 1e-300;
    double middle = (points - 1) / 2.0, peak = -INFINITY;
    for (int k = 0; k < points; k++)
        peak = larger(peak, logs[k]);
    for (int k = 0; k < V2I_OUTLINE_POINTS; k++) {
        double stds = k * STEP_STDS - V2I_OUTLINE_STDS;
        double place =
            clamp(middle + (normal.psi_rad + stds * std_rad) / step_rad, 0, points - 1.001);
        int below = (int)place;
        double ends[2];
        for (int side = 0; side < 2; side++) {
            double from_mean_rad = (below + side - middle) * step_rad - normal.psi_rad;
            ends[side] = logs[below + side] - peak + 0.5 * square(from_mean_rad) / normal.variance;
        }
        excess[k] = ends[0] + (place - below) * (ends[1] - ends[0]);
        mass += exp(smaller(excess[k] - 0.5 * square(stds), 0)) * STEP_STDS / sqrt(V2I_TURN);
    }
    double offset = log(mass);
    for (int k = 0; k < V2I_OUTLINE_POINTS; k++)
        outline->excess[k] = (float)clamp(excess[k] - offset, -MOST_EXCESS, MOST_EXCESS);
    outline->is_set = 1;
}
