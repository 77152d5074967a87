#include "geometry/road.h"

#include <stdlib.h>

static const double UNMAPPED_STD_M = 2; /* about a straight lane: the next one is 3.5 m off */
static const double LANE_KEEPING_STD_M = 0.25; /* about a mapped centre line */
static const double OFF_ROAD_GATE = 12;  /* squared deviations of a direction from every lane's */
static const double UNEXPECTED_COST = 8; /* in log odds, of a place where no car is expected */
static const double NEAR_RANGES = 0.3;   /* deviation about `near_m`, as a share of the range */
static const double APPROACH_MIDDLE = 0.8, APPROACH_SPAN = 0.4; /* of the way to the road's end */
static const double MIN_MAP_REACH_M = 500, MAX_MAP_REACH_M = 2000;
static const double MAX_MAP_REACH_RADII = 4;
enum { MOST_NEARBY = 1024 };

int v2i_road_is_valid(const v2i_config *c) {
    return within(c->lane_offset_m, -1e3, 1e3) && within(c->start_m, -1e4, 1e4) &&
           within(c->end_m, -1e4, 1e4) && c->start_m < c->end_m &&
           within(c->motion, V2I_ON_ROAD, V2I_FREE) && !(c->lanes && c->motion == V2I_FREE) &&
           v2i_map_is_valid(c);
}

static v2i_number foot_of(const v2i_unit *unit) {
    return (v2i_number){unit->x_m, unit->y_m};
}

static double distance_m(v2i_number a, v2i_number b) {
    return sqrt(energy(plus(a, scaled(b, -1))));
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

static void list_nearby(v2i_road *road, v2i_pool *pool) {
    const v2i_map *map = &road->map;
    ranked_piece *ranked = v2i_pool_take(pool, (size_t)map->count, sizeof *ranked);
    road->nearby = v2i_pool_take(pool, MOST_NEARBY, sizeof *road->nearby);
    if (pool->exhausted || !map->count)
        return;
    for (int k = 0; k < map->count; k++)
        ranked[k] = (ranked_piece){
            distance_m(widened(map->pieces[k].middle_m), foot_of(road->unit)), map->pieces + k};
    qsort(ranked, (size_t)map->count, sizeof *ranked, nearest_first);
    road->radius_m = larger(road->radius_m, 2 * ranked[0].distance_m);
    for (int k = 0; k < map->count && k < MOST_NEARBY; k++) {
        if (ranked[k].distance_m > 2 * road->radius_m)
            break;
        road->nearby[road->nearby_count++] = ranked[k].piece;
        road->expected_count += ranked[k].distance_m <= road->radius_m;
    }
}

void v2i_road_init(v2i_road *road, const v2i_config *config, const v2i_unit *unit, v2i_pool *pool) {
    *road = (v2i_road){.form = config->motion == V2I_FREE ? V2I_NO_ROAD : V2I_STRAIGHT_LANE,
                       .unit = unit,
                       .lane_m = config->lane_offset_m,
                       .start_m = config->start_m,
                       .end_m = config->end_m,
                       .radius_m = (config->end_m - config->start_m) / 2};
    road->is_blind_to_scale =
        road->form == V2I_STRAIGHT_LANE && !config->lanes && !v2i_unit_fixes_points(unit);
    if (!config->lanes)
        return;
    road->form = V2I_MAPPED_LANES;
    double reach_m = clamp(MAX_MAP_REACH_RADII * road->radius_m, MIN_MAP_REACH_M, MAX_MAP_REACH_M);
    v2i_map_init(&road->map, config, reach_m, pool);
    list_nearby(road, pool);
}

static double across_std_m(const v2i_piece *piece) {
    return sqrt(square(piece->carriageway_half_m) + square(LANE_KEEPING_STD_M));
}

/* The middle of the carriageway, `along_m` from a piece's middle. */
static v2i_place place_on(const v2i_piece *piece, double along_m) {
    v2i_number heading = widened(piece->heading), offset_m = {along_m, piece->carriageway_left_m};
    return (v2i_place){plus(widened(piece->middle_m), times(heading, offset_m)), heading,
                       across_std_m(piece)};
}

v2i_place v2i_road_anywhere(const v2i_road *road, double *along_std_m) {
    *along_std_m = road->radius_m / sqrt(3);
    if (road->form == V2I_STRAIGHT_LANE)
        return (v2i_place){
            {(road->start_m + road->end_m) / 2, road->lane_m}, {1, 0}, UNMAPPED_STD_M};
    v2i_place place = {foot_of(road->unit), {1, 0}, *along_std_m};
    if (road->nearby_count)
        place.point_m = place_on(road->nearby[0], 0).point_m;
    return place;
}

/* Lower is better. A direction that a long stretch of the road shares is the likelier one. */
static double cost_on_lane(const v2i_road *road, double psi_rad, v2i_number point_m,
                           const v2i_number *near_m) {
    v2i_bearing at = v2i_road_bearing(road, point_m);
    double miss = 1e5 * fabs(wrap(at.psi_rad.at[0] - psi_rad));
    if (near_m)
        return miss + fabs(point_m.re - near_m->re) / at.range_m;
    return miss + log(fabs(at.by_x.at[0]) + 1e-4) +
           UNEXPECTED_COST * !within(point_m.re, road->start_m, road->end_m);
}

/* With k the distance to the lane and x = k tan(theta), psi = peak sin(theta + offset). The search
 * goes out to twice the road's length. */
static v2i_place locate_on_lane(const v2i_road *road, double psi_rad, const v2i_number *near_m) {
    const v2i_unit *unit = road->unit;
    double y_m = near_m ? near_m->im : road->lane_m, dy_m = y_m - unit->y_m;
    double k_m = sqrt(larger(square(dy_m) + square(unit->height_m), 1e-4));
    v2i_number axis = {unit->axis_x.at[0], unit->axis_y.at[0] * dy_m / k_m};
    double peak_rad = larger(sqrt(energy(axis)), 1e-9), offset_rad = atan2(axis.im, axis.re);
    double end_m = larger(fabs(road->start_m - unit->x_m), fabs(road->end_m - unit->x_m));
    double reach_m = larger(2 * larger(end_m, 4 * k_m), near_m ? fabs(near_m->re - unit->x_m) : 0);
    double limit_rad = atan(reach_m / k_m), least = INFINITY;

    v2i_place best = {{unit->x_m, y_m}, {1, 0}, UNMAPPED_STD_M};
    int turns = (int)(peak_rad / V2I_TURN + 0.5);
    for (int turn = -turns; turn <= turns; turn++) {
        double angle_rad = asin(clamp((wrap(psi_rad) + V2I_TURN * turn) / peak_rad, -1, 1));
        for (int mirrored = 0; mirrored < 2; mirrored++) {
            double theta_rad = wrap((mirrored ? V2I_PI - angle_rad : angle_rad) - offset_rad);
            v2i_number point_m = {unit->x_m + k_m * tan(clamp(theta_rad, -limit_rad, limit_rad)),
                                  y_m};
            double cost = cost_on_lane(road, psi_rad, point_m, near_m);
            if (cost < least) {
                least = cost;
                best.point_m = point_m;
            }
        }
    }
    return best;
}

/* How a direction differs from that of cars spread round a place. */
typedef struct {
    double miss2;   /* r' S^-1 r, where S is the direction's covariance plus that of the cars */
    double spread;  /* det S */
    double along_m; /* the likeliest shift from the place */
    double range_m;
} comparison;

static comparison compare(const v2i_road *road, v2i_belief direction, v2i_place place,
                          double along_std_m) {
    v2i_bearing at = v2i_road_bearing(road, place.point_m);
    v2i_pair along = v2i_slope_along(&at, place.heading);
    v2i_pair across = v2i_slope_along(&at, to_the_left(place.heading));
    v2i_symmetric spread =
        matrix_plus(direction.covariance, square(along_std_m), outer(along, along));
    spread = matrix_plus(spread, square(place.across_std_m), outer(across, across));
    v2i_pair miss_rad = pair_apart(direction.psi_rad, at.psi_rad);
    v2i_pair weighted = matrix_times(inverse(spread), miss_rad);
    return (comparison){pair_dot(miss_rad, weighted), determinant(spread),
                        square(along_std_m) * pair_dot(along, weighted), at.range_m};
}

/* The piece with the highest probability: its length, times the density of the direction on it. */
static v2i_place locate_on_map(const v2i_road *road, v2i_belief direction,
                               const v2i_number *near_m) {
    const v2i_piece *best = NULL;
    double least = INFINITY, along_m = 0;
    for (int k = 0; k < road->nearby_count; k++) {
        const v2i_piece *piece = road->nearby[k];
        v2i_place place = place_on(piece, 0);
        comparison fit = compare(road, direction, place, piece->half_length_m);
        double cost = fit.miss2 / 2 + log(sqrt(fit.spread) / piece->half_length_m);
        if (near_m)
            cost += square(distance_m(place.point_m, *near_m) / (NEAR_RANGES * fit.range_m)) / 2;
        else
            cost += UNEXPECTED_COST * (k >= road->expected_count);
        if (cost < least) {
            least = cost;
            best = piece;
            along_m = clamp(fit.along_m, -2 * piece->half_length_m, 2 * piece->half_length_m);
        }
    }
    return best ? place_on(best, along_m) : locate_on_lane(road, direction.psi_rad.at[0], near_m);
}

v2i_place v2i_road_locate(const v2i_road *road, v2i_belief direction, const v2i_number *near_m) {
    if (road->form != V2I_NO_ROAD) {
        v2i_place place = road->form == V2I_MAPPED_LANES
                              ? locate_on_map(road, direction, near_m)
                              : locate_on_lane(road, direction.psi_rad.at[0], near_m);
        if (!v2i_unit_fixes_points(road->unit))
            return place;
        double along_std_m = NEAR_RANGES * distance_m(place.point_m, foot_of(road->unit));
        if (compare(road, direction, place, along_std_m).miss2 < OFF_ROAD_GATE)
            return place;
    }
    return (v2i_place){
        v2i_unit_ground_point(road->unit, direction.psi_rad, 2 * road->radius_m), {1, 0}, INFINITY};
}

/* Cars enter at the ends, where they are faint and slow in angle. On a map, most of the lanes'
 * length is that far away. With no road, all directions are alike. */
v2i_pair v2i_road_approach(const v2i_road *road, uint32_t count) {
    const v2i_unit *unit = road->unit;
    v2i_number point_m =
        scaled((v2i_number){scatter(count), scatter_across(count)}, 2 * unit->nominal_range_m);
    if (road->expected_count) {
        int index = (int)((scatter(count) + 0.5) * road->expected_count) % road->expected_count;
        point_m = place_on(road->nearby[index], 0).point_m;
    } else if (road->form != V2I_NO_ROAD) {
        double end_m = (count % 2 ? road->end_m : road->start_m) - unit->x_m;
        point_m =
            (v2i_number){unit->x_m + end_m * (APPROACH_MIDDLE + APPROACH_SPAN * scatter(count / 2)),
                         road->lane_m};
    }
    return v2i_road_bearing(road, point_m).psi_rad;
}

v2i_guidance v2i_road_guide(const v2i_road *road, v2i_number point_m, v2i_number heading) {
    const v2i_piece *piece =
        road->form == V2I_MAPPED_LANES ? v2i_map_nearest(&road->map, point_m, heading) : NULL;
    if (!piece)
        return (v2i_guidance){.lane = -1};
    double side = conj_times(widened(piece->heading), heading).re < 0 ? -1 : 1;
    return (v2i_guidance){piece->lane, sqrt(v2i_piece_distance_m2(piece, point_m)),
                          scaled(widened(piece->heading), side),
                          side * (piece->carriageway_left_m - v2i_piece_offset(piece, point_m).im),
                          across_std_m(piece)};
}
