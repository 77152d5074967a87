/* The road as one unit sees it: where a car can be, and which way the road takes it. It is one
 * straight lane, or the lanes of a map. */
#ifndef V2I_ROAD_H
#define V2I_ROAD_H

#include "geometry/pose.h"
#include "position/map.h"

/* A short piece of the middle of a carriageway, and the direction in which the unit sees it. */
typedef struct {
    v2i_complex point_m, heading;
    float z_m, grade;            /* of the road */
    int is_one_way, is_unlikely; /* the latter if it is far away or behind the array */
    float across_std_m;          /* of cars about it */
    float log_weight;            /* of its share of the cars */
    float range_m, speed_mps;    /* the mean along the heading, of cars that are first heard here */
    v2i_pair psi_rad, per_m;     /* its direction, and the slope of that along the heading */
    v2i_symmetric covariance;    /* of the directions of cars on it */
} v2i_stretch;

typedef struct {
    v2i_pose pose;
    int is_mapped;
    double radius_m;                   /* round the unit, within which cars are expected */
    double reach_m;                    /* and past which none is */
    v2i_complex_double middle_m;       /* of the places where they are expected */
    double width_std_m;                /* of cars about the lane, with no map */
    double place_std_m, angle_std_rad; /* of the pose. A mast's height is known twice as well */
    int pose_states;                   /* that the filter keeps for it: see hypothesis.h */
    int timing;
    double height_std_m;       /* of an antenna above the road */
    int has_classes;           /* that is the RMS of a mix of cars and tall vehicles */
    double grade_std;          /* of the road, beyond what a map says */
    v2i_complex_double uphill; /* the direction of that grade */
    double level_m; /* the distance from the site's origin in that direction at which it adds
                       nothing */
    v2i_map map;
    v2i_stretch *stretches; /* those where cars are expected come first */
    int stretch_count, expected_count;
} v2i_road;

/* What a map says of a car at some point. */
typedef struct {
    int lane;                   /* or -1 where none is near; the other fields are then unset */
    double distance_m;          /* from its centre line */
    v2i_complex_double heading; /* of the lane, the way round that is nearer to the car's */
    double left_m;              /* from the car to the middle of the carriageway */
    double across_std_m;        /* of cars about that middle */
    double z_m, grade;          /* of the lane there, and along that heading */
    int way;                    /* the sign that a one-way lane allows the speed, or 0 */
} v2i_guidance;

int v2i_road_is_valid(const v2i_config *config);
void v2i_road_init(v2i_road *road, const v2i_config *config, const v2i_array *array,
                   v2i_pool *pool);

/* Lists up to `most` separate stretches that fit a direction, likeliest first, and returns their
 * count. rate: of the direction, or NULL. */
int v2i_road_find(const v2i_road *road, v2i_belief direction, const v2i_belief *rate,
                  const v2i_stretch **found, int most);

/* A share of the mean square of the way from a car to the stretches that fit, where those on its
 * own road count as 0. */
v2i_symmetric v2i_road_ambiguity(const v2i_road *road, v2i_belief direction, const v2i_belief *rate,
                                 v2i_complex_double point_m, v2i_complex_double heading);

/* A direction from which new cars are likely, different for each count. */
v2i_pair v2i_road_entrance(const v2i_road *road, uint32_t count);

/* The variance that the error of the pose gives the direction of a point. at: its bearing. */
v2i_pair v2i_pose_variance(const v2i_road *road, v2i_complex_double point_m, const v2i_bearing *at);

/* The same from the antenna's height and the road's grade. */
v2i_pair v2i_height_variance(const v2i_road *road, v2i_complex_double point_m,
                             const v2i_bearing *at);

/* A point in this direction, for a car that is on no stretch. */
v2i_complex_double v2i_road_stand_in(const v2i_road *road, v2i_pair psi_rad);

v2i_guidance v2i_road_guide(const v2i_road *road, v2i_course course);

#endif
