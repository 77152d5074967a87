/* The road model: where a car can be, and which way the road takes it. It is one straight lane,
 * the lanes of a map, or no road at all. Vectors of the ground are complex numbers, x + j y. */
#ifndef V2I_ROAD_H
#define V2I_ROAD_H

#include "geometry/map.h"
#include "geometry/unit.h"

typedef enum { V2I_STRAIGHT_LANE, V2I_MAPPED_LANES, V2I_NO_ROAD } v2i_road_form;

typedef struct {
    v2i_road_form form;
    const v2i_unit *unit;
    double lane_m, start_m, end_m; /* of the straight lane */
    double radius_m;               /* round the unit, within which cars are expected */
    double reach_m;                /* and past which none is */
    int is_blind_to_scale;
    v2i_map map;
    const v2i_piece **nearby;         /* pieces on which a car is looked for, nearest first */
    int nearby_count, expected_count; /* and those of them that lie within the radius */
} v2i_road;

/* Where a car may be. */
typedef struct {
    v2i_number point_m, heading;
    double across_std_m; /* to either side of the heading; infinite if the road does not say */
    double speed_mps;    /* the mean of cars that are first heard here */
} v2i_place;

/* What a map says of a car at some point. */
typedef struct {
    v2i_whole lane;        /* or -1 where none is near; the other fields are then unset */
    v2i_real distance_m;   /* from its centre line */
    v2i_number heading;    /* of the lane, the way round that is nearer to the car's */
    v2i_real left_m;       /* from the car to the middle of the carriageway */
    v2i_real across_std_m; /* of cars about that middle */
} v2i_guidance;

int v2i_road_is_valid(const v2i_config *config);
void v2i_road_init(v2i_road *road, const v2i_config *config, const v2i_unit *unit, v2i_pool *pool);

/* What is known of a car before anything has been heard of it. along_std_m: out. */
v2i_place v2i_road_anywhere(const v2i_road *road, double *along_std_m);

/* The place that shows a direction, or comes closest to it. Where several do, the one nearest to
 * `near_m`, or with NULL the likeliest. A straight lane is taken to run through `near_m`.
 * rate: of the direction, in rad/s, or NULL. */
v2i_place v2i_road_locate(const v2i_road *road, v2i_belief direction, const v2i_belief *rate,
                          const v2i_number *near_m);

/* The place that comes closest to showing psi on a stand-in for an unknown road: a line that runs
 * along the array at the nominal range, and so shows every direction. */
v2i_place v2i_road_stand_in(const v2i_road *road, double psi_rad);

/* One angle may fit several stretches of a map. Returns the probability of the one through
 * `point_m`. spread: out, the second moment of the others about that point, each times its
 * probability. */
double v2i_road_ambiguity(const v2i_road *road, v2i_belief direction, const v2i_belief *rate,
                          v2i_number point_m, v2i_symmetric *spread);

/* A direction from which new cars are likely, different for each count. */
v2i_pair v2i_road_approach(const v2i_road *road, uint32_t count);

v2i_guidance v2i_road_guide(const v2i_road *road, v2i_number point_m, v2i_number heading);

/* One angle may be blind to scale: stretching x, its rates and the distance k to the lane together
 * leaves psi as it is. This is then the change of log k for a metre of y, and otherwise 0. */
static inline v2i_real v2i_road_scale_per_m(const v2i_road *road, v2i_real y_m) {
    v2i_real dy_m = y_m - road->unit->y_m;
    return road->is_blind_to_scale ? dy_m / (square(dy_m) + square(road->unit->height_m) + 1)
                                   : real(0);
}

static inline v2i_bearing v2i_road_bearing(const v2i_road *road, v2i_number point_m) {
    return v2i_unit_bearing(road->unit, point_m.re, point_m.im);
}

/* Whether a track's metres rest on the road, as they do with one angle. */
static inline int v2i_road_sets_metres(const v2i_road *road) {
    return road->form != V2I_NO_ROAD && !v2i_unit_fixes_points(road->unit);
}

#endif
