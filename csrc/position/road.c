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

/* stretch: has its place, heading and what the road says of it. */
static void add_stretch(v2i_road *road, v2i_stretch stretch, double length_m, int is_expected) {
    v2i_complex_double point_m = widened(stretch.point_m), heading = widened(stretch.heading);
    v2i_bearing at = v2i_bearing_at(&road->pose, point_m, stretch.z_m);
    v2i_pair along = pair_plus(v2i_slope_along(&at, heading), stretch.grade, at.by_z);
    v2i_pair left = v2i_slope_along(&at, to_the_left(heading));
    v2i_pair more = pair_plus(v2i_pose_variance(road, point_m, &at), 1,
                              v2i_height_variance(road, point_m, &at));
    double nearing = conj_times(heading, minus(road->pose.foot_m, point_m)).re / at.range_m;
    stretch.is_unlikely = !is_expected + (at.ahead_m < -stretch.across_std_m);
    stretch.log_weight = (float)(log(length_m) - UNLIKELY_COST * stretch.is_unlikely);
    stretch.range_m = (float)at.range_m;
    stretch.speed_mps = (float)(APPROACH_MPS * (stretch.is_one_way ? 1 : nearing));
    stretch.psi_rad = at.psi_rad;
    stretch.per_m = along;
    stretch.covariance = matrix_plus((v2i_symmetric){{more.at[0], more.at[1]}, 0},
                                     square(length_m) / 6, outer(along, along));
    stretch.covariance =
        matrix_plus(stretch.covariance, square(stretch.across_std_m), outer(left, left));
    road->stretches[road->stretch_count++] = stretch;
    road->expected_count += is_expected;
}

/* The road is level with z = 0 at the site's level point. A grade does not last for ever, so for a
 * unit that is far from there, that point is taken to be nearer. */
static void set_grade(v2i_road *road, const v2i_config *config, v2i_complex_double uphill) {
    v2i_complex_double apart_m =
        minus((v2i_complex_double){config->level_x_m, config->level_y_m}, road->pose.foot_m);
    road->grade_std = !config->antenna_std_m   ? 0
                      : config->lane_heights_m ? GRADE_STD / 2
                                               : GRADE_STD;
    road->uphill = uphill;
    road->level_m = conj_times(uphill, road->pose.foot_m).re +
                    clamp(conj_times(uphill, apart_m).re, -road->radius_m, road->radius_m);
}

/* The lane is cut at even steps of asinh(x / its distance), which are short near the unit. */
static void cut_lane(v2i_road *road, const v2i_config *config) {
    const v2i_pose *pose = &road->pose;
    double distance_m = larger(hypot(config->lane_offset_m - pose->foot_m.im, pose->height_m), 0.1);
    double end_m =
        larger(fabs(config->start_m - pose->foot_m.re), fabs(config->end_m - pose->foot_m.re));
    double step = 2 * asinh(larger(4 * end_m, 8 * distance_m) / distance_m) / LANE_STRETCHES;
    set_grade(road, config, (v2i_complex_double){1, 0});
    for (int wanted = 1; wanted >= 0; wanted--)
        for (int k = 0; k < LANE_STRETCHES; k++) {
            double along = (k + 0.5 - LANE_STRETCHES / 2) * step;
            double x_m = pose->foot_m.re + distance_m * sinh(along);
            double length_m = distance_m * cosh(along) * step;
            if (within(x_m, config->start_m - length_m, config->end_m + length_m) == wanted)
                add_stretch(road,
                            (v2i_stretch){.point_m = {(float)x_m, (float)config->lane_offset_m},
                                          .heading = {1, 0},
                                          .across_std_m = (float)road->width_std_m},
                            length_m, wanted);
        }
    road->middle_m =
        (v2i_complex_double){(config->start_m + config->end_m) / 2, config->lane_offset_m};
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

static void cut_map(v2i_road *road, const v2i_config *config, v2i_pool *pool) {
    const v2i_map *map = &road->map;
    ranked_piece *ranked = v2i_pool_take(pool, (size_t)map->count, sizeof *ranked);
    if (pool->exhausted || !map->count)
        return;
    for (int k = 0; k < map->count; k++)
        ranked[k] = (ranked_piece){distance_m(widened(map->pieces[k].middle_m), road->pose.foot_m),
                                   map->pieces + k};
    qsort(ranked, (size_t)map->count, sizeof *ranked, nearest_first);
    road->radius_m = larger(road->radius_m, 2 * ranked[0].distance_m);
    set_grade(road, config, widened(ranked->piece->heading));
    for (int k = 0;
         k < map->count && k < MOST_STRETCHES && ranked[k].distance_m <= 2 * road->radius_m; k++) {
        const v2i_piece *piece = ranked[k].piece;
        v2i_complex_double left_m =
            scaled(to_the_left(widened(piece->heading)), piece->carriageway_left_m);
        add_stretch(road,
                    (v2i_stretch){.point_m = narrowed(plus(widened(piece->middle_m), left_m)),
                                  .heading = piece->heading,
                                  .z_m = piece->z_m,
                                  .grade = piece->grade,
                                  .is_one_way = piece->is_one_way,
                                  .across_std_m = (float)across_std_m(piece)},
                    2 * piece->half_length_m, ranked[k].distance_m <= road->radius_m);
    }
    road->middle_m = widened(road->stretches->point_m);
}

void v2i_road_init(v2i_road *road, const v2i_config *config, const v2i_array *array,
                   v2i_pool *pool) {
    *road = (v2i_road){.is_mapped = config->lanes > 0,
                       .radius_m = (config->end_m - config->start_m) / 2,
                       .middle_m = {config->unit_x_m, config->unit_y_m},
                       .width_std_m = larger(config->width_m / sqrt(12), LANE_KEEPING_STD_M),
                       .place_std_m = config->place_std_m,
                       .angle_std_rad = config->angle_std_rad,
                       .timing = config->timing,
                       .has_classes = config->antenna_std_m < 0,
                       .height_std_m =
                           config->antenna_std_m < 0
                               ? sqrt(TALL_SHARE * (square(TALL_MEAN_M) + square(TALL_STD_M)) +
                                      (1 - TALL_SHARE) * square(CAR_STD_M))
                               : config->antenna_std_m,
                       .stretches = v2i_pool_take(pool, MOST_STRETCHES, sizeof(v2i_stretch))};
    road->reach_m = clamp(4 * road->radius_m, 500, 2000);
    v2i_pose_init(&road->pose, config, array);
    if (road->is_mapped)
        v2i_map_init(&road->map, config, road->reach_m, pool);
    if (pool->exhausted)
        return;
    if (road->is_mapped)
        cut_map(road, config, pool);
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
    /* A car that seems to drive against a one-way lane is tried there last. */
    double forward = rate ? rate->psi_rad.at[0] * stretch->per_m.at[0] : 0;
    if (stretch->is_one_way && forward < 0 &&
        square(rate->psi_rad.at[0]) > square(FITTING_STDS) * rate->covariance.at[0])
        squares += 2 * UNLIKELY_COST;
    return stretch->log_weight - 0.5 * (squares + quick_log(volume));
}

/* Stretches that the direction cannot tell apart, or that lie side by side, are one. */
static int are_one(const v2i_stretch *a, const v2i_stretch *b) {
    v2i_complex_double apart_m =
        conj_times(widened(a->heading), minus(widened(b->point_m), widened(a->point_m)));
    int is_alike = a->is_one_way == b->is_one_way &&
                   !(a->is_one_way && conj_times(widened(a->heading), widened(b->heading)).re < 0);
    return is_alike && fabs(apart_m.im) < HALF_LANE_M + 0.1 * fabs(apart_m.re) &&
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

/* With one angle, the weights rest on the usual speeds, which a junction belies. So their roots are
 * taken. */
v2i_symmetric v2i_road_ambiguity(const v2i_road *road, v2i_belief direction, const v2i_belief *rate,
                                 v2i_complex_double point_m, v2i_complex_double heading) {
    v2i_symmetric sum = {{0, 0}, 0};
    const int has_rows = road->pose.angles > 1;
    double total = 1e-300;
    for (const v2i_stretch *stretch = road->stretches;
         stretch < road->stretches + road->stretch_count; stretch++) {
        double score = log_density(road, stretch, direction, rate);
        if (score == -INFINITY)
            continue;
        double weight = exp(has_rows ? score : score / 2);
        v2i_complex_double apart_m = minus(widened(stretch->point_m), point_m),
                           own = widened(stretch->heading);
        int is_own = fabs(conj_times(own, heading).im) < PARALLEL_SINE / 2 &&
                     fabs(conj_times(own, apart_m).im) < stretch->across_std_m + HALF_LANE_M &&
                     energy(apart_m) < square(stretch->range_m / (has_rows ? 1 : 2));
        sum = matrix_plus(sum, weight * (!is_own && energy(apart_m) > square(HALF_LANE_M)),
                          outer(pair_of(apart_m), pair_of(apart_m)));
        total += weight;
    }
    return matrix_scaled(
        sum, (has_rows && road->is_mapped ? PLANAR_AMBIGUITY_SHARE : AMBIGUITY_SHARE) / total);
}

/* Cars enter at the ends of a lane, where they are faint and slow in angle. On a map, most of the
 * lanes' length is that far away. */
v2i_pair v2i_road_entrance(const v2i_road *road, uint32_t count) {
    if (road->is_mapped && road->expected_count)
        return road->stretches[(int)((scatter(count) + 0.5) * road->expected_count)].psi_rad;
    double x_m = (count % 2 ? 1 : -1) * road->radius_m * (0.8 + 0.4 * scatter(count / 2));
    return v2i_bearing_of(&road->pose, plus(road->middle_m, (v2i_complex_double){x_m, 0})).psi_rad;
}

v2i_pair v2i_pose_variance(const v2i_road *road, v2i_complex_double point_m,
                           const v2i_bearing *at) {
    const v2i_pose *pose = &road->pose;
    v2i_pair by_yaw = v2i_slope_along(at, to_the_left(minus(point_m, pose->foot_m))), variance;
    for (int k = 0; k < V2I_ANGLES; k++)
        variance.at[k] =
            square(road->place_std_m) *
                (square(at->by_x.at[k]) + square(at->by_y.at[k]) + square(at->by_z.at[k] / 2)) +
            square(road->angle_std_rad) *
                (square(by_yaw.at[k]) + k * square(v2i_row_by_tilt(pose, at)));
    return variance;
}

v2i_pair v2i_height_variance(const v2i_road *road, v2i_complex_double point_m,
                             const v2i_bearing *at) {
    double along_m = conj_times(road->uphill, point_m).re - road->level_m;
    double z_m2 = square(road->height_std_m) + square(road->grade_std * along_m);
    return (v2i_pair){{z_m2 * square(at->by_z.at[0]), z_m2 * square(at->by_z.at[1])}};
}

/* One angle leaves the distance from the array's axis open, and a usual one is taken. */
v2i_complex_double v2i_road_stand_in(const v2i_road *road, v2i_pair psi_rad) {
    const v2i_pose *pose = &road->pose;
    if (pose->angles > 1 || pose->is_circle)
        return v2i_ground_point(pose, psi_rad, pose->is_circle ? STAND_IN_M : 2 * road->radius_m);
    v2i_complex_double axis = {pose->axis_x.at[0], pose->axis_y.at[0]};
    double reach_rad = pose->reach_rad.at[0], cosine = wrap(psi_rad.at[0]) / reach_rad;
    double along_m =
        hypot(STAND_IN_M, pose->height_m) * cosine / sqrt(larger(1 - square(cosine), 1e-6));
    v2i_complex_double offset_m = {clamp(along_m, -road->radius_m, road->radius_m), STAND_IN_M};
    return plus(pose->foot_m, times(scaled(axis, 1 / reach_rad), offset_m));
}

v2i_guidance v2i_road_guide(const v2i_road *road, v2i_course course) {
    const v2i_piece *piece = road->is_mapped ? v2i_map_nearest(&road->map, course) : NULL;
    if (!piece)
        return (v2i_guidance){.lane = -1};
    int side = conj_times(widened(piece->heading), course.heading).re < 0 ? -1 : 1;
    v2i_complex_double offset_m = v2i_piece_offset(piece, course.point_m);
    return (v2i_guidance){piece->lane,
                          sqrt(v2i_piece_distance_m2(piece, course.point_m)),
                          scaled(widened(piece->heading), side),
                          side * (piece->carriageway_left_m - offset_m.im),
                          across_std_m(piece),
                          piece->z_m + piece->grade * offset_m.re,
                          side * piece->grade,
                          side * piece->is_one_way};
}
