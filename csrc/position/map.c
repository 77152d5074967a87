#include "position/map.h"

#include <string.h>

static const double CELL_M = 8;
static const double SHORTEST_M = 0.5, LONGEST_M = 4; /* of a piece */
static const double MAX_COORDINATE_M = 2e5;
static const double PARALLEL_COSINE = 0.94; /* lanes within 20 degrees run beside each other */
static const double WIDEST_LANE_M = 4.6;    /* a wider gap parts two carriageways */
static const double OVERHANG_M = 0.5;       /* on a bend, pieces beside each other leave gaps */
static const double CROSSING_COST_M2 = 25;  /* a lane at right angles counts as 5 m further off */
static const double STOREY_M = 2.5;         /* lanes further apart in height lie over each other */
enum { MOST_IN_CELL = 96, CARRIAGEWAY_CELLS = 2, MOST_LANES_ABREAST = 24 };

int v2i_map_is_valid(const v2i_config *c) {
    if (!c->lanes)
        return 1;
    if (!within(c->lanes, 1, V2I_MAX_LANES) || !c->lane_ends || !c->lane_points)
        return 0;
    for (int lane = 0; lane < c->lanes; lane++)
        if (!within(c->lane_ends[lane], (lane ? c->lane_ends[lane - 1] : 0) + 2,
                    V2I_MAX_LANE_POINTS))
            return 0;
    for (int k = 0; k < 2 * c->lane_ends[c->lanes - 1]; k++)
        if (!within(c->lane_points[k], -MAX_COORDINATE_M, MAX_COORDINATE_M))
            return 0;
    for (int k = 0; c->lane_heights_m && k < c->lane_ends[c->lanes - 1]; k++)
        if (!within(c->lane_heights_m[k], -MAX_COORDINATE_M, MAX_COORDINATE_M))
            return 0;
    return 1;
}

static int index_of(double from_corner_m) {
    return (int)floor(clamp(from_corner_m / CELL_M, -1e6, 1e6));
}

/* Counts the piece in its cell, and stores it if the map has its memory. */
static void add_piece(v2i_map *map, v2i_piece piece, uint8_t *filled) {
    int column = index_of(piece.middle_m.re - map->corner_m.re);
    int row = index_of(piece.middle_m.im - map->corner_m.im);
    if (!within(column, 0, map->side - 1) || !within(row, 0, map->side - 1))
        return;
    int cell = row * map->side + column;
    if (filled[cell] == MOST_IN_CELL)
        return;
    if (map->pieces)
        map->pieces[map->first[cell] + filled[cell]] = piece;
    filled[cell]++;
}

/* Only the stretch within the circle round the map's square is walked. piece: has the lane, and the
 * height at the start. */
static void add_segment(v2i_map *map, v2i_piece piece, v2i_complex_double from_m,
                        v2i_complex_double step_m, double rise_m, uint8_t *filled) {
    double length_m = sqrt(energy(step_m)), half_side_m = 0.5 * CELL_M * map->side;
    v2i_complex_double heading = scaled(step_m, 1 / length_m);
    v2i_complex_double centre_m =
        plus(map->corner_m, (v2i_complex_double){half_side_m, half_side_m});
    v2i_complex_double seen_m = conj_times(heading, plus(centre_m, scaled(from_m, -1)));
    double chord_m = sqrt(larger(2 * square(half_side_m) - square(seen_m.im), 0));
    double start_m = larger(seen_m.re - chord_m, 0), end_m = smaller(seen_m.re + chord_m, length_m);
    int count = (int)ceil((end_m - start_m) / LONGEST_M);
    double from_z_m = piece.z_m;
    piece.heading = narrowed(heading);
    piece.grade = (float)clamp(rise_m / length_m, -1, 1);
    for (int k = 0; k < count; k++) {
        double half_m = (end_m - start_m) / (2 * count);
        double along_m = start_m + (2 * k + 1) * half_m;
        piece.middle_m = narrowed(plus(from_m, scaled(heading, along_m)));
        piece.half_length_m = (float)half_m;
        piece.z_m = (float)(from_z_m + rise_m * along_m / length_m);
        add_piece(map, piece, filled);
    }
}

static void add_lanes(v2i_map *map, const v2i_config *config, uint8_t *filled) {
    const double *points = config->lane_points, *heights_m = config->lane_heights_m;
    for (int lane = 0, k = 0; lane < config->lanes; lane++) {
        v2i_complex_double from_m = {points[2 * k], points[2 * k + 1]};
        v2i_piece piece = {.z_m = heights_m ? (float)heights_m[k] : 0,
                           .lane = (int16_t)lane,
                           .is_one_way = config->lane_one_way && config->lane_one_way[lane]};
        for (k++; k < config->lane_ends[lane]; k++) {
            v2i_complex_double step_m = {points[2 * k] - from_m.re, points[2 * k + 1] - from_m.im};
            int is_last = k + 1 == config->lane_ends[lane];
            if (energy(step_m) < (is_last ? 1e-6 : square(SHORTEST_M)))
                continue;
            double rise_m = heights_m ? heights_m[k] - piece.z_m : 0;
            add_segment(map, piece, from_m, step_m, rise_m, filled);
            piece.z_m += (float)rise_m;
            from_m = plus(from_m, step_m);
        }
    }
}

/* Pieces from `first` up to `end`. */
typedef struct {
    const v2i_piece *first, *end;
} run;

/* The pieces of the row of cells `rise` above a point's, within `cells` to either side. */
static run run_near(const v2i_map *map, v2i_complex_double point_m, int rise, int cells) {
    int row = index_of(point_m.im - map->corner_m.im) + rise;
    int column = index_of(point_m.re - map->corner_m.re);
    if (!within(row, 0, map->side - 1))
        return (run){map->pieces, map->pieces};
    const int32_t *first = map->first + row * map->side;
    return (run){map->pieces + first[(int)clamp(column - cells, 0, map->side)],
                 map->pieces + first[(int)clamp(column + cells + 1, 0, map->side)]};
}

static int is_against(const v2i_piece *piece, v2i_course course) {
    return piece->is_one_way &&
           course.way * conj_times(widened(piece->heading), course.heading).re < 0;
}

int v2i_map_abreast(const v2i_map *map, v2i_course course, double *left_m, int most) {
    int count = 0;
    for (int rise = -CARRIAGEWAY_CELLS; rise <= CARRIAGEWAY_CELLS; rise++) {
        run near = run_near(map, course.point_m, rise, CARRIAGEWAY_CELLS);
        for (const v2i_piece *piece = near.first; piece < near.end && count < most; piece++) {
            v2i_complex_double offset_m = v2i_piece_offset(piece, course.point_m);
            if (fabs(offset_m.re) > piece->half_length_m + OVERHANG_M)
                continue;
            double cosine = conj_times(course.heading, widened(piece->heading)).re;
            int is_new = fabs(cosine) > PARALLEL_COSINE && !is_against(piece, course) &&
                         !(fabs(piece->z_m - course.z_m) > STOREY_M);
            left_m[count] = cosine > 0 ? -offset_m.im : offset_m.im;
            for (int k = 0; k < count; k++)
                is_new &= fabs(left_m[k] - left_m[count]) > OVERHANG_M;
            count += is_new;
        }
    }
    return count;
}

static void measure_carriageway(const v2i_map *map, v2i_piece *piece) {
    double left_m[MOST_LANES_ABREAST], edges_m[2] = {0, 0};
    v2i_course course = {widened(piece->middle_m), widened(piece->heading), piece->is_one_way,
                         piece->z_m};
    int count = v2i_map_abreast(map, course, left_m, MOST_LANES_ABREAST);
    for (int round = 0; round < count; round++)
        for (int k = 0; k < count; k++)
            if (within(left_m[k], edges_m[0] - WIDEST_LANE_M, edges_m[1] + WIDEST_LANE_M)) {
                edges_m[0] = smaller(edges_m[0], left_m[k]);
                edges_m[1] = larger(edges_m[1], left_m[k]);
            }
    piece->carriageway_left_m = (float)((edges_m[0] + edges_m[1]) / 2);
    piece->carriageway_half_m = (float)((edges_m[1] - edges_m[0]) / 2);
}

void v2i_map_init(v2i_map *map, const v2i_config *config, double reach_m, v2i_pool *pool) {
    int side = 2 * (int)ceil(reach_m / CELL_M);
    size_t cells = (size_t)(side * side);
    *map = (v2i_map){
        .side = side,
        .corner_m = {config->unit_x_m - side * CELL_M / 2, config->unit_y_m - side * CELL_M / 2},
        .first = v2i_pool_take(pool, cells + 1, sizeof(int32_t))};
    uint8_t *filled = v2i_pool_take(pool, cells, 1);
    if (pool->exhausted)
        return;
    add_lanes(map, config, filled);
    for (size_t cell = 0; cell < cells; cell++)
        map->first[cell + 1] = map->first[cell] + filled[cell];
    map->pieces = v2i_pool_take(pool, (size_t)map->first[cells], sizeof(v2i_piece));
    if (pool->exhausted)
        return;
    map->count = map->first[cells];
    memset(filled, 0, cells);
    add_lanes(map, config, filled);
    for (int k = 0; k < map->count; k++)
        measure_carriageway(map, map->pieces + k);
}

const v2i_piece *v2i_map_nearest(const v2i_map *map, v2i_course course) {
    const v2i_piece *best = NULL;
    double least_m2 = INFINITY;
    for (int rise = -1; rise <= 1; rise++) {
        run near = run_near(map, course.point_m, rise, 1);
        for (const v2i_piece *piece = near.first; piece < near.end; piece++) {
            double distance_m2 = v2i_piece_distance_m2(piece, course.point_m);
            if (distance_m2 >= smaller(least_m2, square(V2I_MAP_SIGHT_M)))
                continue;
            double sine = conj_times(widened(piece->heading), course.heading).im;
            double cost_m2 =
                distance_m2 + CROSSING_COST_M2 * (is_against(piece, course) ? 2 : square(sine));
            cost_m2 += 2 * CROSSING_COST_M2 * (fabs(piece->z_m - course.z_m) > STOREY_M);
            if (cost_m2 < least_m2) {
                least_m2 = cost_m2;
                best = piece;
            }
        }
    }
    return best;
}
