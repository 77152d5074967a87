#include "position/road.h"

#include "position/parameters.h"

#include <stdlib.h>

enum { MOST_STRETCHES = 1024, LANE_STRETCHES = 192 };
#define FITTING_STDS 4.0

int v2i_road_is_valid(const v2i_config *c) {
    return within(c->lane_offset_m, -1e3, 1e3) && within(c->start_m, -1e4, 1e4) &&
           within(c->end_m, -1e4, 1e4) && c->start_m < c->end_m &&
           within(c->motion, V2I_ON_ROAD, V2I_FREE) && !(c->lanes && c->motion == V2I_FREE) &&
           within(c->width_m, 0, 200) &&
           (within(c->antenna_std_m, 0, 100) || c->antenna_std_m == V2I_USUAL_MIX) &&
           within(c->place_std_m, 0, 100) && within(c->angle_std_rad, 0, 0.5) &&
           within(c->level_x_m, -1e4, 1e4) && within(c->level_y_m, -1e4, 1e4) &&
           v2i_map_is_valid(c);
}

static double across_std_m(const v2i_piece *piece) {
    return sqrt(square(piece->carriageway_half_m) + square(LANE_KEEPING_STD_M));
}

static void add_stretch(v2i_road *road, v2i_number point_m, v2i_number heading, double length_m,
                        double std_m, int is_expected) {
    v2i_bearing at = v2i_bearing_of(&road->pose, point_m);
    v2i_pair along = v2i_slope_along(&at, heading),
             left = v2i_slope_along(&at, to_the_left(heading));
    double nearing = conj_times(heading, minus(road->pose.foot_m, point_m)).re / at.range_m;
    road->stretches[road->stretch_count++] =
        (v2i_stretch){narrowed(point_m),
                      narrowed(heading),
                      (float)std_m,
                      (float)(log(length_m) - UNEXPECTED_COST * !is_expected),
                      (float)at.range_m,
                      (float)(APPROACH_MPS * nearing),
                      at.psi_rad,
                      along,
                      matrix_plus(matrix_scaled(outer(along, along), square(length_m) / 6),
                                  square(std_m), outer(left, left))};
    road->expected_count += is_expected;
}

/* The lane is cut at even steps of asinh(x / its distance), which are short near the unit. */
static void cut_lane(v2i_road *road, const v2i_config *config) {
    const v2i_pose *pose = &road->pose;
    double distance_m = larger(hypot(config->lane_offset_m - pose->foot_m.im, pose->height_m), 0.1);
    double end_m =
        larger(fabs(config->start_m - pose->foot_m.re), fabs(config->end_m - pose->foot_m.re));
    double step = 2 * asinh(larger(4 * end_m, 8 * distance_m) / distance_m) / LANE_STRETCHES;
    for (int wanted = 1; wanted >= 0; wanted--)
        for (int k = 0; k < LANE_STRETCHES; k++) {
            double along = (k + 0.5 - LANE_STRETCHES / 2) * step;
            double x_m = pose->foot_m.re + distance_m * sinh(along);
            double length_m = distance_m * cosh(along) * step;
            if (within(x_m, config->start_m - length_m, config->end_m + length_m) == wanted)
                add_stretch(road, (v2i_number){x_m, config->lane_offset_m}, (v2i_number){1, 0},
                            length_m, UNMAPPED_STD_M, wanted);
        }
    road->middle_m = (v2i_number){(config->start_m + config->end_m) / 2, config->lane_offset_m};
    road->reach_m = larger(road->reach_m, 2 * end_m);
}

typedef struct {
    double distance_m;
    const v2i_piece *piece;
} ranked_piece;

static int nearest_first(const void *left, const void *right) {
    const ranked_piece *a = left, *b = right;
    if (a->distance_m != b->distance_m)
        return a->distance_m < b->distance_m ? -1 : 1;
    return (a->piece > b->piece) - (a->piece < b->piece);
}

static void cut_map(v2i_road *road, v2i_pool *pool) {
    const v2i_map *map = &road->map;
    ranked_piece *ranked = v2i_pool_take(pool, (size_t)map->count, sizeof *ranked);
    if (pool->exhausted || !map->count)
        return;
    for (int k = 0; k < map->count; k++)
        ranked[k] = (ranked_piece){distance_m(widened(map->pieces[k].middle_m), road->pose.foot_m),
                                   map->pieces + k};
    qsort(ranked, (size_t)map->count, sizeof *ranked, nearest_first);
    road->radius_m = larger(road->radius_m, 2 * ranked[0].distance_m);
    for (int k = 0;
         k < map->count && k < MOST_STRETCHES && ranked[k].distance_m <= 2 * road->radius_m; k++) {
        const v2i_piece *piece = ranked[k].piece;
        v2i_number heading = widened(piece->heading);
        add_stretch(
            road,
            plus(widened(piece->middle_m), scaled(to_the_left(heading), piece->carriageway_left_m)),
            heading, 2 * piece->half_length_m, across_std_m(piece),
            ranked[k].distance_m <= road->radius_m);
    }
    road->middle_m = widened(road->stretches->point_m);
}

void v2i_road_init(v2i_road *road, const v2i_config *config, const v2i_array *array,
                   v2i_pool *pool) {
    *road = (v2i_road){.is_mapped = config->lanes > 0,
                       .radius_m = (config->end_m - config->start_m) / 2,
                       .middle_m = {config->unit_x_m, config->unit_y_m},
                       .stretches = v2i_pool_take(pool, MOST_STRETCHES, sizeof(v2i_stretch))};
    road->reach_m = clamp(4 * road->radius_m, 500, 2000);
    v2i_pose_init(&road->pose, config, array);
    if (road->is_mapped)
        v2i_map_init(&road->map, config, road->reach_m, pool);
    if (pool->exhausted)
        return;
    if (road->is_mapped)
        cut_map(road, pool);
    else
        cut_lane(road, config);
}

/* The logarithm of the density of a direction and its rate on this stretch, or -infinity. */
static double log_density(const v2i_road *road, const v2i_stretch *stretch, v2i_belief direction,
                          const v2i_belief *rate) {
    v2i_symmetric covariance = matrix_plus(direction.covariance, 1, stretch->covariance);
    v2i_pair miss_rad = {{wrap(direction.psi_rad.at[0] - stretch->psi_rad.at[0]), 0}};
    if (square(miss_rad.at[0]) > square(FITTING_STDS) * covariance.at[0])
        return -INFINITY;
    if (road->pose.angles > 1)
        miss_rad.at[1] = wrap(direction.psi_rad.at[1] - stretch->psi_rad.at[1]);
    double squares = quadratic(inverse(covariance), miss_rad), volume = determinant(covariance);
    if (squares > square(FITTING_STDS))
        return -INFINITY;
    for (int k = 0; rate && k < road->pose.angles; k++) {
        double per_m = stretch->per_m.at[k];
        double variance = rate->covariance.at[k] + square(SPEED_STD_MPS * per_m) +
                          stretch->covariance.at[k] + 1e-12;
        squares += square(rate->psi_rad.at[k] - stretch->speed_mps * per_m) / variance;
        volume *= variance;
    }
    return stretch->log_weight - 0.5 * (squares + quick_log(volume));
}

/* Stretches that the direction cannot tell apart, or that lie side by side, are one. */
static int are_one(const v2i_stretch *a, const v2i_stretch *b) {
    v2i_number apart_m =
        conj_times(widened(a->heading), minus(widened(b->point_m), widened(a->point_m)));
    return fabs(apart_m.im) < HALF_LANE_M + 0.1 * fabs(apart_m.re) &&
           fabs(apart_m.re) < SAME_STRETCH_M + 2 * ALONG_RANGES * smaller(a->range_m, b->range_m);
}

int v2i_road_find(const v2i_road *road, v2i_belief direction, const v2i_belief *rate,
                  const v2i_stretch **found, int most) {
    const v2i_stretch *fitting[MOST_STRETCHES];
    float scores[MOST_STRETCHES];
    int left = 0, count = 0;
    for (int k = 0; k < road->stretch_count; k++) {
        fitting[left] = road->stretches + k;
        scores[left] = (float)log_density(road, road->stretches + k, direction, rate);
        left += scores[left] > -INFINITY;
    }
    for (; left && count < most; count++) {
        int best = 0, kept = 0;
        for (int k = 1; k < left; k++)
            best = scores[k] > scores[best] ? k : best;
        found[count] = fitting[best];
        for (int k = 0; k < left; k++)
            if (!are_one(found[count], fitting[k])) {
                scores[kept] = scores[k];
                fitting[kept++] = fitting[k];
            }
        left = kept;
    }
    return count;
}

/* Cars enter at the ends of a lane, where they are faint and slow in angle. On a map, most of the
 * lanes' length is that far away. */
v2i_pair v2i_road_entrance(const v2i_road *road, uint32_t count) {
    if (road->is_mapped && road->expected_count)
        return road->stretches[(int)((scatter(count) + 0.5) * road->expected_count)].psi_rad;
    double x_m = (count % 2 ? 1 : -1) * road->radius_m * (0.8 + 0.4 * scatter(count / 2));
    return v2i_bearing_of(&road->pose, plus(road->middle_m, (v2i_number){x_m, 0})).psi_rad;
}

v2i_pair v2i_pose_variance(const v2i_road *road, v2i_number point_m, const v2i_bearing *at) {
    v2i_pair turned_m = pair_of(to_the_left(minus(point_m, road->pose.foot_m)));
    v2i_symmetric spread = {{square(road->place_std_m), square(road->place_std_m)}, 0};
    return v2i_variance_at(
        at, matrix_plus(spread, square(road->angle_std_rad), outer(turned_m, turned_m)));
}

/* One angle leaves the distance from the array's axis open, and a usual one is taken. */
v2i_number v2i_road_stand_in(const v2i_road *road, v2i_pair psi_rad) {
    const v2i_pose *pose = &road->pose;
    if (pose->angles > 1 || pose->is_circle)
        return v2i_ground_point(pose, psi_rad, pose->is_circle ? STAND_IN_M : 2 * road->radius_m);
    v2i_number axis = {pose->axis_x.at[0], pose->axis_y.at[0]};
    double reach_rad = pose->reach_rad.at[0], cosine = wrap(psi_rad.at[0]) / reach_rad;
    double along_m =
        hypot(STAND_IN_M, pose->height_m) * cosine / sqrt(larger(1 - square(cosine), 1e-6));
    v2i_number offset_m = {clamp(along_m, -road->radius_m, road->radius_m), STAND_IN_M};
    return plus(pose->foot_m, times(scaled(axis, 1 / reach_rad), offset_m));
}

v2i_guidance v2i_road_guide(const v2i_road *road, v2i_number point_m, v2i_number heading) {
    const v2i_piece *piece = road->is_mapped ? v2i_map_nearest(&road->map, point_m, heading) : NULL;
    if (!piece)
        return (v2i_guidance){.lane = -1};
    double side = conj_times(widened(piece->heading), heading).re < 0 ? -1 : 1;
    return (v2i_guidance){piece->lane, sqrt(v2i_piece_distance_m2(piece, point_m)),
                          scaled(widened(piece->heading), side),
                          side * (piece->carriageway_left_m - v2i_piece_offset(piece, point_m).im),
                          across_std_m(piece)};
}
