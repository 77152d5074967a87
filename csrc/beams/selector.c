#include "beams/selector.h"

#include "vectors/vectors.h"

#include <limits.h>
#include <string.h>

enum { MAX_INSTANTS = 6 };              /* each stands for a stretch of the hold */
static const double LEAST_REACH = 1.6;  /* of a bell, in points: less would fall between them */
static const double TABLE_BEAMS = 0.05; /* the deviation of a direction that the table stands for */

/* The SNR of a perfect beam on a car in this direction, which is taken to be within the site. */
static float snr_towards(const v2i_selector *selector, const v2i_array *array, v2i_pair psi_rad) {
    const v2i_road *road = selector->road;
    v2i_belief direction = {psi_rad, v2i_array_blur(array, TABLE_BEAMS)};
    v2i_number point_m = v2i_road_locate(road, direction, NULL, NULL).point_m;
    if (road->form == V2I_STRAIGHT_LANE)
        point_m.re = clamp(point_m.re, road->start_m, road->end_m);
    double snr_at_1_m = array->antennas * pow(10, selector->config->design_snr_db / 10);
    return (float)(snr_at_1_m / square(v2i_road_bearing(road, point_m).range_m));
}

void v2i_selector_init(v2i_selector *selector, const v2i_config *config, const float *patterns,
                       const v2i_array *array, const v2i_road *road, v2i_pool *pool) {
    size_t beams = (size_t)config->beams, stride = (beams + V2I_LANES - 1) / V2I_LANES * V2I_LANES;
    int columns = config->pattern_points, rows = config->pattern_rows;
    size_t points = beams ? (size_t)columns * (size_t)rows : 0;
    *selector = (v2i_selector){config,
                               road,
                               array->kernels,
                               (int)stride,
                               {columns, rows},
                               v2i_pool_take(pool, points * stride, sizeof(float)),
                               v2i_pool_take(pool, points + V2I_MOST_CARS, sizeof(float)),
                               v2i_pool_take(pool, stride, sizeof(float))};
    for (size_t point = 0; point < points && !pool->exhausted; point++) {
        v2i_pair psi_rad = {{V2I_TURN * ((int)point % columns) / columns - V2I_PI,
                             rows > 1 ? V2I_TURN * ((int)point / columns) / rows - V2I_PI : 0}};
        float snr = config->selection == V2I_BY_RATE ? snr_towards(selector, array, psi_rad) : 0;
        const float *gains = patterns + point * beams;
        float *values = selector->table + point * stride;
        for (size_t q = 0; q < beams; q++)
            values[q] = config->selection == V2I_BY_RATE ? log2f(1 + snr * gains[q]) : gains[q];
    }
}

/* Points of one angle, not wrapped. */
typedef struct {
    int first, last;
} extent;

/* The forecast over a hold: for each angle, a bell at each instant, and the points that they cover.
 */
typedef struct {
    int instants;
    v2i_bell bells[V2I_ANGLES][MAX_INSTANTS];
    extent spans[V2I_ANGLES][MAX_INSTANTS], used[V2I_ANGLES];
} forecast;

static int wrapped_point(int point, int points) {
    if (point >= 0 && point < points)
        return point;
    point %= points;
    return point < 0 ? point + points : point;
}

static void add_bell(forecast *hold, int angle, int instant, int points, v2i_belief belief) {
    extent *span = &hold->spans[angle][instant], *used = hold->used + angle;
    if (points == 1) {
        *span = *used = (extent){0, 0};
        hold->bells[angle][instant] = (v2i_bell){.height = 1};
        return;
    }
    double per_rad = points * (1 / V2I_TURN),
           centre = (belief.psi_rad.at[angle] + V2I_PI) * per_rad;
    double reach =
        clamp(3 * sqrt(belief.covariance.at[angle]) * per_rad, LEAST_REACH, 0.5 * points);
    *span = (extent){(int)lrint(centre - reach + 0.5), (int)lrint(centre + reach - 0.5)};
    used->first = span->first < used->first ? span->first : used->first;
    used->last = span->last > used->last ? span->last : used->last;
    hold->bells[angle][instant] = (v2i_bell){centre, 1 / reach, (35 / 32.0) / reach};
}

static void deposit(v2i_selector *selector, const forecast *hold) {
    int columns = selector->points[0], rows = selector->points[1];
    double share = 1.0 / hold->instants;
    const v2i_vectors *vectors = v2i_vectors_for(selector->kernels);
    if (vectors && rows == 1 && hold->used->first >= 0 && hold->used->last < columns) {
        vectors->sum_bells(hold->bells[0], hold->instants, share, hold->used->first,
                           hold->used->last, selector->mass);
        return;
    }
    for (int instant = 0; instant < hold->instants; instant++) {
        extent along = hold->spans[0][instant], up = hold->spans[1][instant];
        for (int row = up.first; row <= up.last; row++) {
            float *mass = selector->mass + wrapped_point(row, rows) * columns;
            double height = share * v2i_bell_at(&hold->bells[1][instant], row);
            for (int k = along.first, point = wrapped_point(k, columns); k <= along.last; k++) {
                mass[point] += (float)(height * v2i_bell_at(&hold->bells[0][instant], k));
                point = point + 1 < columns ? point + 1 : 0;
            }
        }
    }
}

static void forecast_hold(v2i_selector *selector, const v2i_kalman *filter, forecast *hold) {
    const v2i_config *config = selector->config;
    double hold_s = config->hold_steps * config->period_s;
    int is_sharp = config->selection >= V2I_BY_MIDPOINT;
    int instants = is_sharp ? 1 : (int)smaller(config->hold_steps, MAX_INSTANTS);
    double ahead_s[V2I_MOST_CARS] = {0};
    for (int k = 0; k < instants; k++)
        ahead_s[k] = (k + 0.5) * hold_s / instants + 0.5 * config->period_s;
    if (is_sharp)
        ahead_s[0] = config->selection == V2I_BY_MIDPOINT ? hold_s / 2 : 0;
    v2i_belief beliefs[V2I_MOST_CARS];
    const v2i_vectors *vectors = v2i_vectors_for(selector->kernels);
    if (vectors)
        vectors->forecast(filter, selector->road, ahead_s, instants, beliefs);
    for (int k = 0; !vectors && k < instants; k++)
        beliefs[k] = v2i_kalman_forecast(filter, selector->road, ahead_s[k]);
    /* Each instant is smeared over its stretch. Whole turns are taken out, since a source with no
     * road may have gone round many times. */
    v2i_pair turns_rad = pair_plus(pair_wrapped(beliefs[0].psi_rad), -1, beliefs[0].psi_rad);
    /* A belief that is wider than the car's whole move is the same at every instant. */
    v2i_pair move_rad = pair_plus(beliefs[instants - 1].psi_rad, -1, beliefs[0].psi_rad);
    if (!is_sharp && beliefs[0].covariance.at[0] > pair_dot(move_rad, move_rad)) {
        beliefs[0].psi_rad = pair_plus(beliefs[0].psi_rad, 0.5, move_rad);
        beliefs[0].covariance =
            matrix_plus(beliefs[instants / 2].covariance, 1 / 12.0, outer(move_rad, move_rad));
        instants = 1;
    }
    hold->instants = instants;
    hold->used[0] = hold->used[1] = (extent){INT_MAX, INT_MIN};
    for (int k = 0; k < instants; k++) {
        v2i_belief belief = beliefs[k];
        v2i_pair step_rad =
            pair_plus(beliefs[k ? k - 1 : instants > 1].psi_rad, -1, belief.psi_rad);
        belief.covariance = matrix_plus(matrix_scaled(belief.covariance, !is_sharp), 1 / 12.0,
                                        outer(step_rad, step_rad));
        for (int i = 0; i < V2I_ANGLES; i++) {
            belief.psi_rad.at[i] = clamp(belief.psi_rad.at[i] + turns_rad.at[i], -1e3, 1e3);
            add_bell(hold, i, k, selector->points[i], belief);
        }
    }
}

static int length_of(extent span, int points) {
    return span.last - span.first < points ? span.last - span.first + 1 : points;
}

static void score_beams(v2i_selector *selector, const extent *used) {
    int columns = selector->points[0], rows = selector->points[1];
    size_t stride = (size_t)selector->stride;
    memset(selector->scores, 0, stride * sizeof(float));
    for (int k = 0; k < length_of(used[1], rows); k++) {
        size_t row = (size_t)(wrapped_point(used[1].first + k, rows) * columns);
        int left = length_of(used[0], columns);
        for (int point = wrapped_point(used[0].first, columns); left > 0; point = 0) {
            int count = left < columns - point ? left : columns - point;
            size_t first = row + (size_t)point;
            selector->kernels->score(selector->table + first * stride, selector->mass + first,
                                     count, (int)stride, selector->scores);
            memset(selector->mass + first, 0, (size_t)count * sizeof(float));
            left -= count;
        }
    }
}

/* present: the beam in force, which hysteresis favours, or -1. */
V2I_RARE static int select_beam(v2i_selector *selector, const v2i_kalman *filter, int present) {
    const v2i_config *config = selector->config;
    forecast hold;
    forecast_hold(selector, filter, &hold);
    deposit(selector, &hold);
    score_beams(selector, hold.used);
    const float *scores = selector->scores;
    int best = selector->kernels->best(scores, selector->stride);
    if (present < 0 || config->hysteresis == 0)
        return best;
    double bar = config->selection == V2I_BY_RATE ? scores[present] + config->hysteresis
                                                  : scores[present] * exp2(config->hysteresis);
    return scores[best] > bar ? best : present;
}

void v2i_hold_or_select(v2i_selector *selector, v2i_hold *hold, const v2i_kalman *filter,
                        double time_s, int has_jumped) {
    const v2i_config *config = selector->config;
    if (!has_jumped && time_s < hold->until_s)
        return;
    hold->beam = config->beams ? select_beam(selector, filter, has_jumped ? -1 : hold->beam) : 0;
    hold->until_s = time_s + (config->hold_steps - 0.5) * config->period_s;
}
