#include "geometry/road_places.h"

#include <stdlib.h>

static const double APPROACH_MIDDLE = 0.8, APPROACH_SPAN = 0.4; /* of the way to the road's end */
static const double MIN_REACH_M = 500, MAX_REACH_M = 2000, REACH_RADII = 4;
enum { MOST_NEARBY = 1024 };

int v2i_road_is_valid(const v2i_config *c) {
    return within(c->lane_offset_m, -1e3, 1e3) && within(c->start_m, -1e4, 1e4) &&
           within(c->end_m, -1e4, 1e4) && c->start_m < c->end_m &&
           within(c->motion, V2I_ON_ROAD, V2I_FREE) && !(c->lanes && c->motion == V2I_FREE) &&
           v2i_map_is_valid(c);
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
    road->reach_m = clamp(REACH_RADII * road->radius_m, MIN_REACH_M, MAX_REACH_M);
    road->is_blind_to_scale =
        road->form == V2I_STRAIGHT_LANE && !config->lanes && !v2i_unit_fixes_points(unit);
    if (!config->lanes)
        return;
    road->form = V2I_MAPPED_LANES;
    v2i_map_init(&road->map, config, road->reach_m, pool);
    list_nearby(road, pool);
}

v2i_place v2i_road_anywhere(const v2i_road *road, double *along_std_m) {
    *along_std_m = road->radius_m / sqrt(3);
    if (road->form == V2I_STRAIGHT_LANE)
        return (v2i_place){
            {(road->start_m + road->end_m) / 2, road->lane_m}, {1, 0}, UNMAPPED_STD_M, 0};
    v2i_place place = {foot_of(road->unit), {1, 0}, *along_std_m, 0};
    if (road->nearby_count)
        place.point_m = place_on(road->nearby[0], 0).point_m;
    return place;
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
