#include "beams/selector.h"

#include "support/single.h"

#define LEAST_REACH 1.6f /* of a bell, in points: less would fall between them */

/* With powers, the beam is chosen in each period, for the one in which the radio applies it. */
void v2i_selector_init(v2i_selector *selector, const v2i_config *config, const v2i_kernels *kernels,
                       v2i_pool *pool) {
    size_t stride = ((size_t)config->beams + V2I_LANES - 1) / V2I_LANES * V2I_LANES;
    size_t columns = config->beams ? (size_t)config->pattern_points : 0;
    double hold_s = config->hold_steps * config->period_s;
    int is_held = !config->probes;
    *selector =
        (v2i_selector){.kernels = kernels,
                       .instants = {1, {config->lead_periods * config->period_s}},
                       .hold_s = is_held * (hold_s - config->period_s / 2),
                       .is_sharp = is_held && config->selection >= V2I_BY_MIDPOINT,
                       .is_by_rate = is_held && config->selection == V2I_BY_RATE,
                       .hysteresis = is_held * config->hysteresis,
                       .stride = (int)stride,
                       .points = {config->pattern_points, config->pattern_rows},
                       .table = v2i_pool_take(pool, columns * (size_t)config->pattern_rows * stride,
                                              sizeof(float)),
                       .mass = v2i_pool_take(pool, columns + V2I_LANES, sizeof(float)),
                       .scores = v2i_pool_take(pool, stride, sizeof(float))};
    v2i_forecast *instants = &selector->instants;
    if (selector->is_sharp) {
        instants->ahead_s[0] = config->selection == V2I_BY_MIDPOINT ? hold_s / 2 : 0;
    } else if (is_held) {
        instants->instants = min_int(config->hold_steps, V2I_MOST_INSTANTS);
        for (int k = 0; k < instants->instants; k++)
            instants->ahead_s[k] = (k + 0.5) * hold_s / instants->instants + config->period_s / 2;
    }
}

/* For each instant a triweight bell, which has the belief's variance and ends at 3 deviations.
 * They count in points of the table, and together cover `count` points from `first` on. */
typedef struct {
    float centre[V2I_MOST_INSTANTS], per_reach[V2I_MOST_INSTANTS];
    int first, count;
} bells;

static inline float bell_at(const bells *all, int instant, float point) {
    float per_reach = all->per_reach[instant];
    float base = maxf(1 - squaref((point - all->centre[instant]) * per_reach), 0);
    return per_reach * base * base * base;
}

/* Each instant is smeared over its stretch of the hold. */
static void make_bells(const v2i_selector *selector, const v2i_forecast *forecast, int angle,
                       bells *made) {
    const v2i_belief *beliefs = forecast->beliefs;
    const int points = selector->points[angle];
    const double per_rad = points * (1 / V2I_TURN), from_rad = wrap(beliefs->psi_rad.at[angle]);
    float low = INFINITY, high = -INFINITY;
    for (int k = 0; k < forecast->instants; k++)
        made->centre[k] =
            (float)((V2I_PI + from_rad + wrap(beliefs[k].psi_rad.at[angle] - from_rad)) * per_rad);
    for (int k = 0; k < forecast->instants; k++) {
        float step = made->centre[k] - made->centre[k ? k - 1 : forecast->instants > 1];
        float variance = (float)(!selector->is_sharp * square(per_rad) *
                                 smaller(beliefs[k].covariance.at[angle], square(V2I_PI)));
        float reach = clampf(3 * sqrtf(variance + step * step / 12), LEAST_REACH, 0.5f * points);
        made->per_reach[k] = 1 / reach;
        low = minf(low, made->centre[k] - reach);
        high = maxf(high, made->centre[k] + reach);
    }
    made->first = (int)(low + (float)points) + 1 - points;
    made->count = points == 1 ? 1 : min_int((int)(high - (float)made->first) + 1, points);
}

static int wrapped_point(int point, int points) {
    return point < 0 ? point + points : point >= points ? point - points : point;
}

V2I_RARE int v2i_select_beam(const v2i_selector *selector, const v2i_forecast *forecast,
                             int present) {
    const int columns = selector->points[0], rows = selector->points[1];
    const size_t stride = (size_t)selector->stride;
    float *restrict mass = selector->mass, *scores = selector->scores;
    if (!stride)
        return 0;
    bells along, up = {.count = 1};
    make_bells(selector, forecast, 0, &along);
    if (rows > 1)
        make_bells(selector, forecast, 1, &up);
    memset(scores, 0, stride * sizeof *scores);
    for (int row = up.first; row < up.first + up.count; row++) {
        float heights[V2I_MOST_INSTANTS];
        for (int k = 0; k < forecast->instants; k++)
            heights[k] = (rows > 1 ? 35 / 32.0f * bell_at(&up, k, (float)row) : 1) * (35 / 32.0f) /
                         (float)forecast->instants;
        for (int first = 0; first < along.count; first += V2I_LANES) {
            float sums[V2I_LANES] = {0};
            for (int k = 0; k < forecast->instants; k++)
#pragma GCC unroll 1
                for (int n = 0; n < V2I_LANES; n++)
                    sums[n] += heights[k] * bell_at(&along, k, (float)(along.first + first + n));
            memcpy(mass + first, sums, sizeof sums);
        }
        const float *values =
            selector->table + (size_t)(wrapped_point(row, rows) * columns) * stride;
        int point = wrapped_point(along.first, columns);
        int before = min_int(along.count, columns - point);
        selector->kernels->score(values + (size_t)point * stride, mass, before, (int)stride,
                                 scores);
        if (before < along.count)
            selector->kernels->score(values, mass + before, along.count - before, (int)stride,
                                     scores);
    }
    int best = selector->kernels->best(scores, (int)stride);
    if (present < 0 || !selector->hysteresis)
        return best;
    double bar = selector->is_by_rate ? scores[present] + selector->hysteresis
                                      : scores[present] * exp2(selector->hysteresis);
    return scores[best] > bar ? best : present;
}
