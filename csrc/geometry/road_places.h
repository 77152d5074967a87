/* What the two files of the road model share. */
#ifndef V2I_ROAD_PLACES_H
#define V2I_ROAD_PLACES_H

#include "geometry/road.h"

static const double UNMAPPED_STD_M = 2; /* about a straight lane: the next one is 3.5 m off */
static const double LANE_KEEPING_STD_M = 0.25; /* about a mapped centre line */

static inline v2i_number foot_of(const v2i_unit *unit) {
    return (v2i_number){unit->x_m, unit->y_m};
}

static inline double across_std_m(const v2i_piece *piece) {
    return sqrt(square(piece->carriageway_half_m) + square(LANE_KEEPING_STD_M));
}

/* The middle of the carriageway, `along_m` from a piece's middle. */
static inline v2i_place place_on(const v2i_piece *piece, double along_m) {
    v2i_number heading = widened(piece->heading), offset_m = {along_m, piece->carriageway_left_m};
    return (v2i_place){plus(widened(piece->middle_m), times(heading, offset_m)), heading,
                       across_std_m(piece), 0};
}

#endif
