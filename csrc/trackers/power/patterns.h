/* The table of beam patterns, which is all that the power-only tracker knows of the array.
 *
 * A direction has two axes, psi and psi_row. A line array's table has one row, and only the first
 * axis is used. */
#ifndef V2I_POWER_PATTERNS_H
#define V2I_POWER_PATTERNS_H

#include "support/pool.h"
#include "trackers/power/estimator.h"
#include "trackers/power/parameters.h"
#include "trackers/power/single.h"

enum { AXES = 2 };

typedef struct {
    float peak; /* gain */

    float trust;                            /* scales its gain when the beam to point is chosen */
    float middle_rad[AXES], span_rad[AXES]; /* the arcs that hold its strong lobes */
    float width_rad[AXES];                  /* at half power */
} beam_shape;

struct v2i_power_model {
    int axes, points[AXES];
    int beams, probes, scan_length;
    int is_measured; /* the table shows a noise floor */
    float period_s, lead_s, coast_s;
    float end_fire_rad[AXES]; /* psi and psi_row along their own axes */
    /* cells x (beams + 1): each beam's gain without the floor, about 1 at the most, and then the
     * best of them. Cell `row * points[0] + point` is at -pi + 2 pi (point, row) / points. */
    float *gains;
    uint16_t (*ranked)[RANKED_BEAMS]; /* cells: the strongest beams, in order */
    beam_shape *beam;                 /* beams */
    uint16_t *scan; /* beams: the first scan_length cover all directions, the rest follow */
    uint8_t *taken; /* beams: scratch, all 0 between calls */
    v2i_pool pool;
};

/* A direction among the cells around it. */
typedef struct {
    const float *below, *above; /* in psi */
    ptrdiff_t next_row;         /* from either to the cell above it in psi_row; 0 for a line */
    float fraction, row_fraction;
    int cell;
} table_place;

/* The point at or below an angle. `fraction` is the way on to the next. */
static inline int point_below(float angle_rad, int points, float *fraction) {
    const float position = clampf(wrapf(angle_rad) * (1 / TURN_F) + 0.5f, 0, 1) * (float)points;
    const int point = min_int((int)position, points - 1);
    *fraction = position - (float)point;
    return point;
}

static inline table_place place_of(const v2i_power_model *model, float psi_rad, float psi_row_rad) {
    const ptrdiff_t stride = model->beams + 1;
    const int points = model->points[0], rows = model->points[1];
    table_place place = {0};
    const int point = place.cell = point_below(psi_rad, points, &place.fraction);
    if (rows > 1) {
        const int row = point_below(psi_row_rad, rows, &place.row_fraction);
        place.cell += row * points;
        place.next_row = (row + 1 < rows ? 1 : -row) * points * stride;
    }
    place.below = model->gains + place.cell * stride;
    place.above = place.below + (point + 1 < points ? 1 : -point) * stride;
    return place;
}

/* Bilinear. */
static inline float gain_of(table_place place, int beam) {
    const float *below = place.below + beam, *above = place.above + beam;
    const float gain = *below + place.fraction * (*above - *below);
    if (!place.next_row)
        return gain;
    below += place.next_row, above += place.next_row;
    return gain + place.row_fraction * (*below + place.fraction * (*above - *below) - gain);
}

/* No beam's gain is above this. */
static inline float best_gain_of(const v2i_power_model *model, table_place place) {
    return gain_of(place, model->beams);
}

/* The widths of the best beam, on each axis. */
static inline const float *widths_at(const v2i_power_model *model, table_place place) {
    return model->beam[model->ranked[place.cell][0]].width_rad;
}

/* Puts a beam into a list of falling scores that holds `count` and has room for `room`. Returns the
 * new count. */
static inline int insert_ranked(uint16_t *beams, float *scores, int count, int room, int beam,
                                float score) {
    if (count == room && score <= scores[count - 1])
        return count;
    int slot = count < room ? count++ : count - 1;
    for (; slot > 0 && scores[slot - 1] < score; slot--) {
        beams[slot] = beams[slot - 1];
        scores[slot] = scores[slot - 1];
    }
    beams[slot] = (uint16_t)beam;
    scores[slot] = score;
    return count;
}

#endif
