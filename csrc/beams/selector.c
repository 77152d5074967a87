#include "beams/selector.h"

#include <limits.h>
#include <string.h>

enum { MAX_INSTANTS = 6 }; /* each stands for a stretch of the hold */

void v2i_selector_init(v2i_selector *selector, const v2i_site *site, const v2i_config *config,
                       v2i_pool *pool) {
    int beams = config->beams, points = config->pattern_points;
    int stride = (beams + V2I_LANES - 1) / V2I_LANES * V2I_LANES;
    *selector = (v2i_selector){.beams = beams, .stride = stride, .points = points};
    selector->table = v2i_pool_take(pool, (size_t)points * (size_t)stride, sizeof(float));
    selector->mass = v2i_pool_take(pool, (size_t)points, sizeof(float));
    selector->scores = v2i_pool_take(pool, (size_t)stride, sizeof(float));
    if (pool->exhausted)
        return;
    const v2i_road *road = &site->road;
    double snr_at_1_m = config->antennas * pow(10, config->design_snr_db / 10);
    for (int point = 0; point < points; point++) {
        double x_m = v2i_road_locate(road, V2I_TURN * point / points - V2I_PI, road->lane_m, NAN);
        x_m = clamp(x_m, road->start_m, road->end_m);
        float snr = (float)(snr_at_1_m / square(v2i_road_bearing(road, x_m, road->lane_m).range_m));
        const float *gains = config->patterns + (size_t)point * (size_t)beams;
        float *row = selector->table + (size_t)point * (size_t)stride;
        for (int q = 0; q < beams; q++)
            row[q] = config->selection == V2I_BY_RATE ? log2f(1 + snr * gains[q]) : gains[q];
    }
}

typedef struct {
    int first, last; /* points, not wrapped */
} extent;

static int wrapped_point(int point, int points) {
    point %= points;
    return point < 0 ? point + points : point;
}

/* Spreads `share` as a triweight bell, which has the belief's variance and ends at 3 deviations. */
static void deposit(v2i_selector *selector, v2i_belief belief, double share, extent *used) {
    int points = selector->points;
    double per_rad = points * (1 / V2I_TURN), centre = (belief.psi_rad + V2I_PI) * per_rad;
    double reach = clamp(3 * sqrt(belief.variance) * per_rad, 1.6, 0.5 * points);
    int first = (int)lrint(centre - reach + 0.5), last = (int)lrint(centre + reach - 0.5);
    double per_reach = 1 / reach, height = share * (35 / 32.0) * per_reach;
    for (int k = first, point = wrapped_point(first, points); k <= last; k++) {
        double bell = larger(1 - square((k - centre) * per_reach), 0);
        selector->mass[point] += (float)(height * bell * bell * bell);
        point = point + 1 < points ? point + 1 : 0;
    }
    used->first = first < used->first ? first : used->first;
    used->last = last > used->last ? last : used->last;
}

static extent forecast_hold(v2i_selector *selector, const v2i_site *site,
                            const v2i_motion *motion) {
    const v2i_config *config = &site->config;
    extent used = {INT_MAX, INT_MIN};
    double hold_s = config->hold_steps * config->period_s;
    if (config->selection >= V2I_BY_MIDPOINT) {
        double ahead_s = config->selection == V2I_BY_MIDPOINT ? hold_s / 2 : 0;
        double psi_rad = v2i_motion_forecast(motion, &site->road, ahead_s).psi_rad;
        deposit(selector, (v2i_belief){psi_rad, 0}, 1, &used);
        return used;
    }
    int instants = config->hold_steps < MAX_INSTANTS ? config->hold_steps : MAX_INSTANTS;
    double stretch_s = hold_s / instants;
    v2i_belief beliefs[MAX_INSTANTS];
    for (int k = 0; k < instants; k++) {
        double ahead_s = (k + 0.5) * stretch_s + 0.5 * config->period_s;
        beliefs[k] = v2i_motion_forecast(motion, &site->road, ahead_s);
    }
    for (int k = 0; k < instants; k++) {
        v2i_belief belief = beliefs[k];
        if (instants > 1)
            belief.variance += square(beliefs[k ? k - 1 : 1].psi_rad - belief.psi_rad) / 12;
        deposit(selector, belief, 1.0 / instants, &used);
    }
    return used;
}

int v2i_select(v2i_selector *selector, const v2i_site *site, const v2i_motion *motion,
               int present) {
    int points = selector->points, stride = selector->stride;
    float *scores = selector->scores;
    if (!selector->beams)
        return 0;
    extent used = forecast_hold(selector, site, motion);
    memset(scores, 0, (size_t)stride * sizeof *scores);
    int left = used.last - used.first < points ? used.last - used.first + 1 : points;
    for (int point = wrapped_point(used.first, points); left > 0; point = 0) {
        int rows = left < points - point ? left : points - point;
        site->array.kernels->score(selector->table + (size_t)point * (size_t)stride,
                                   selector->mass + point, rows, stride, scores);
        memset(selector->mass + point, 0, (size_t)rows * sizeof(float));
        left -= rows;
    }

    int best = 0;
    float top = scores[0];
    for (int q = 1; q < selector->beams; q++)
        if (scores[q] > top) {
            top = scores[q];
            best = q;
        }
    double margin = site->config.hysteresis;
    if (present < 0 || margin == 0)
        return best;
    double bar = site->config.selection == V2I_BY_RATE ? scores[present] + margin
                                                       : scores[present] * exp2(margin);
    return top > bar ? best : present;
}
