#include "tracker/grid.h"

#include "support/single.h"

enum { LINE_POINTS = 96 }; /* at the most, which bounds the time of a step */

void v2i_grid_span(v2i_grid *grid, int angles, const v2i_belief *prior, v2i_pair centre_rad,
                   v2i_pair half_rad, v2i_pair width_rad) {
    grid->angles = angles;
    grid->count[1] = 1;
    grid->first_rad.at[1] = grid->step_rad.at[1] = 0;
    for (int k = 0; k < angles; k++) {
        double mean = prior ? prior->psi_rad.at[k] : centre_rad.at[k];
        double std = prior ? sqrt(prior->covariance.at[k]) : V2I_TURN;
        double reach = smaller(GRID_STDS * std, V2I_PI), low = -reach, high = reach;
        if (half_rad.at[k] < V2I_PI) {
            double centre = wrap(centre_rad.at[k] - mean);
            low = clamp(centre - half_rad.at[k], -reach, reach - std / 2);
            high = clamp(centre + half_rad.at[k], low + smaller(std, half_rad.at[k]) / 2, reach);
        }
        double step = smaller(std, width_rad.at[k] * (prior ? 1 : angles) / GRID_POINTS_PER_BEAM);
        grid->count[k] =
            (int)clamp((high - low) / step + 0.99, 3, angles > 1 ? V2I_GRID_SIDE : LINE_POINTS);
        grid->step_rad.at[k] = (high - low) / grid->count[k];
        grid->first_rad.at[k] = mean + low + grid->step_rad.at[k] / 2;
    }
}

/* Sums of weights, and of their products with each angle's offset and its square. */
typedef struct {
    double total;
    v2i_pair first, second;
} moments;

static void add(moments *sums, double weight, double along, double up) {
    sums->total += weight;
    sums->first = pair_plus(sums->first, weight, (v2i_pair){{along, up}});
    sums->second = pair_plus(sums->second, weight, (v2i_pair){{along * along, up * up}});
}

static double variance_of(const moments *sums, int k) {
    return sums->second.at[k] / sums->total - square(sums->first.at[k] / sums->total);
}

/* A peak may lie anywhere between two points, which bounds its variance from below. */
static double resolved(const v2i_grid *grid, int k, double variance) {
    return larger(variance, square(grid->step_rad.at[k]) / 6);
}

/* The posterior is the prior plus the sum over the grid of prior (ratio - 1). If that shifts the
 * mean by m and leaves the variance V of the prior's B, the score is m / V and the information
 * 1 / V - 1 / B. */
void v2i_grid_weigh(v2i_grid *grid, const v2i_belief *prior, v2i_evidence *evidence) {
    float offset[V2I_ANGLES][LINE_POINTS], mass[V2I_ANGLES][LINE_POINTS], top = 0, most = -1;
    offset[1][0] = 0, mass[1][0] = 1;
    for (int k = 0; k < grid->angles; k++) {
        float per_std = (float)(1 / sqrt(prior->covariance.at[k]));
        float first = (float)(grid->first_rad.at[k] - prior->psi_rad.at[k]) * per_std;
        float step = (float)grid->step_rad.at[k] * per_std;
        for (int n = 0; n < grid->count[k]; n++) {
            offset[k][n] = first + step * (float)n;
            mass[k][n] = step / sqrtf(TURN_F) * quick_expf(-0.5f * squaref(offset[k][n]));
        }
    }
    for (int point = 0; point < v2i_grid_points(grid); point++)
        top = maxf(top, grid->log_ratio[point]);
    moments on = {0}, off = {1, {{0, 0}}, {{1, 1}}};
    for (int row = 0, point = 0; row < grid->count[1]; row++)
        for (int n = 0; n < grid->count[0]; n++, point++) {
            float before = mass[0][n] * mass[1][row];
            float after = before * quick_expf(grid->log_ratio[point] - top);
            add(&on, after, offset[0][n], offset[1][row]);
            add(&off, -before, offset[0][n], offset[1][row]);
            grid->best = after > most ? point : grid->best;
            most = maxf(most, after);
        }
    /* A grid that holds the whole prior leaves only its own rounding outside. */
    double unlit = off.total > 0.01 ? quick_expf(-top) : 0;
    on.total += unlit * off.total + 1e-300;
    on.first = pair_plus(on.first, unlit, off.first);
    on.second = pair_plus(on.second, unlit, off.second);
    evidence->log_ratio = top + quick_log(on.total);
    for (int k = 0; k < V2I_ANGLES && k < grid->angles; k++) {
        double before = prior->covariance.at[k];
        double after = smaller(resolved(grid, k, variance_of(&on, k) * before), 2 * before);
        evidence->score[k] = on.first.at[k] / on.total * sqrt(before) / after;
        evidence->information[k] = 1 / after - 1 / before;
    }
}

v2i_belief v2i_grid_peak(v2i_grid *grid, v2i_pair reach_rad, double *log_ratio) {
    int points = v2i_grid_points(grid);
    grid->best = 0;
    for (int point = 1; point < points; point++)
        grid->best = grid->log_ratio[point] > grid->log_ratio[grid->best] ? point : grid->best;
    v2i_belief peak = {.psi_rad = v2i_grid_direction(grid, grid->best)};
    float top = grid->log_ratio[grid->best];
    moments near = {0};
    for (int point = 0; point < points; point++) {
        v2i_pair off = pair_apart(v2i_grid_direction(grid, point), peak.psi_rad);
        if (fabs(off.at[0]) <= reach_rad.at[0] && fabs(off.at[1]) <= reach_rad.at[1])
            add(&near, quick_expf(grid->log_ratio[point] - top), off.at[0], off.at[1]);
    }
    *log_ratio = top + quick_log(near.total / points);
    for (int k = 0; k < grid->angles; k++) {
        peak.psi_rad.at[k] += near.first.at[k] / near.total;
        peak.covariance.at[k] = resolved(grid, k, variance_of(&near, k));
    }
    return peak;
}
