/* The lanes of a map near the unit, cut into short straight pieces and sorted into square cells. */
#ifndef V2I_MAP_H
#define V2I_MAP_H

#include "support/numeric.h"
#include "support/pool.h"

enum { V2I_MAX_LANES = 4096, V2I_MAX_LANE_POINTS = 200000 };

/* Vectors of the ground are complex numbers, x + j y. */
typedef struct {
    v2i_complex middle_m, heading;
    float half_length_m;
    float z_m, grade; /* at its middle; along its heading */
    /* The carriageway is this lane and those that run beside it, apart from one-way lanes that run
     * against it. Its middle lies so far to the left, and its outer centre lines so far to either
     * side of that. */
    float carriageway_left_m, carriageway_half_m;
    int16_t lane;
    uint8_t is_one_way; /* along its heading */
} v2i_piece;

typedef struct {
    v2i_piece *pieces; /* cell after cell */
    int32_t *first;    /* side^2 + 1: each cell's first piece */
    int count, side;
    v2i_complex_double corner_m;
} v2i_map;

/* No piece is missed that is nearer than this. */
#define V2I_MAP_SIGHT_M 6.0

int v2i_map_is_valid(const v2i_config *config);

/* Keeps what lies in a square that reaches `reach_m` to each side of the unit. */
void v2i_map_init(v2i_map *map, const v2i_config *config, double reach_m, v2i_pool *pool);

/* A car, as far as it decides which lanes it can be on. */
typedef struct {
    v2i_complex_double point_m, heading;
    int way;    /* the sign of its speed along that heading, or 0 if that is unknown */
    double z_m; /* of the road under it, or NaN */
} v2i_course;

/* The piece that a car is most likely on, or NULL. Where lanes cross, its heading decides. */
const v2i_piece *v2i_map_nearest(const v2i_map *map, v2i_course course);

/* Lists up to `most` lanes that run beside a car and are open to it, by how far to its left they
 * lie. Returns their count. */
int v2i_map_abreast(const v2i_map *map, v2i_course course, double *left_m, int most);

/* From a piece's middle: along its heading (re), and to its left (im). */
static inline v2i_complex_double v2i_piece_offset(const v2i_piece *piece,
                                                  v2i_complex_double point_m) {
    return conj_times(widened(piece->heading), plus(point_m, scaled(widened(piece->middle_m), -1)));
}

static inline double v2i_piece_distance_m2(const v2i_piece *piece, v2i_complex_double point_m) {
    v2i_complex_double offset_m = v2i_piece_offset(piece, point_m);
    return square(larger(fabs(offset_m.re) - piece->half_length_m, 0)) + square(offset_m.im);
}

#endif
