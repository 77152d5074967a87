/* The table of beam patterns, which is all that a tracker knows of an array that reads powers.
 *
 * A direction has two axes, psi and psi_row. A line array's table has one row, and only the first
 * axis is used. */
#ifndef V2I_PATTERNS_H
#define V2I_PATTERNS_H

#include "support/single.h"
#include "tracker/powers/parameters.h"
#include "tracker/tracker.h"

enum { RANKED_BEAMS = 16 }; /* that are listed for each direction */

typedef struct {
    float peak;  /* gain */
    float trust; /* the factor on its gain when beams are chosen */
    float peak_rad[V2I_ANGLES],
        width_rad[V2I_ANGLES]; /* its direction, and its width at half power */
} beam_shape;

typedef struct v2i_patterns {
    int axes, points[V2I_ANGLES];
    int beams, probes, scan_length;
    float distinct_share;           /* scan_length / beams, which is low where the beams overlap */
    int is_measured;                /* the table shows a noise floor */
    float end_fire_rad[V2I_ANGLES]; /* psi and psi_row along their own axes */
    /* cells x (beams + 1): the root of each beam's gain without the floor, about 1 at the most, and
     * then the best of them. Cell `row * points[0] + point` is at -pi + 2 pi (point, row) / points.
     */
    float *amplitudes;
    uint16_t (*ranked)[RANKED_BEAMS]; /* cells: the strongest beams, in order */
    beam_shape *beam;                 /* beams */
    uint16_t *scan; /* beams: the first scan_length cover all directions, the rest follow */
    uint8_t *taken; /* beams: scratch, all 0 between calls */
} v2i_patterns;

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

static inline table_place place_of(const v2i_patterns *model, float psi_rad, float psi_row_rad) {
    const ptrdiff_t stride = model->beams + 1;
    const int points = model->points[0], rows = model->points[1];
    table_place place = {0};
    const int point = place.cell = point_below(psi_rad, points, &place.fraction);
    if (rows > 1) {
        const int row = point_below(psi_row_rad, rows, &place.row_fraction);
        place.cell += row * points;
        place.next_row = (row + 1 < rows ? 1 : -row) * points * stride;
    }
    place.below = model->amplitudes + place.cell * stride;
    place.above = place.below + (point + 1 < points ? 1 : -point) * stride;
    return place;
}

/* Bilinear in the amplitude, which unlike the power is straight on either side of a null. */
static inline float gain_of(table_place place, int beam) {
    const float *below = place.below + beam, *above = place.above + beam;
    float amplitude = *below + place.fraction * (*above - *below);
    if (place.next_row) {
        below += place.next_row, above += place.next_row;
        amplitude += place.row_fraction * (*below + place.fraction * (*above - *below) - amplitude);
    }
    return amplitude * amplitude;
}

/* No beam's gain is above this. */
static inline float best_gain_of(const v2i_patterns *model, table_place place) {
    return gain_of(place, model->beams);
}

/* The widths of the best beam, on each axis. */
static inline const float *widths_at(const v2i_patterns *model, table_place place) {
    return model->beam[model->ranked[place.cell][0]].width_rad;
}

static inline table_place place_at(const v2i_patterns *model, v2i_pair psi_rad) {
    return place_of(model, (float)psi_rad.at[0], (float)psi_rad.at[1]);
}

static inline v2i_pair v2i_pattern_widths(const v2i_patterns *model, v2i_pair psi_rad) {
    const float *width_rad = widths_at(model, place_at(model, psi_rad));
    return (v2i_pair){{width_rad[0], width_rad[1]}};
}

static inline double v2i_pattern_best_gain(const v2i_patterns *model, v2i_pair psi_rad) {
    return best_gain_of(model, place_at(model, psi_rad));
}

/* Returns NULL when memory runs out. */
v2i_patterns *v2i_patterns_create(const v2i_config *config, v2i_pool *pool);

/* What each beam is worth in a cell when the beam to point is chosen. values: out, beams. */
void v2i_pattern_values(const v2i_patterns *model, int cell, float *values);

/* ---- floor.c ---- */

void v2i_powers_reset(const v2i_patterns *model, v2i_tracker *tracker);

/* Takes the readings of beams that no path lights. */
void v2i_learn_floor(v2i_tracker *tracker, const float *powers, int count);

/* Whether it has had too few of them to take quantiles. */
static inline int v2i_floor_is_young(const v2i_tracker *tracker) {
    return tracker->dark_count < V2I_DARK_READINGS / 4;
}

/* Of the gamma distribution of the floor's readings: the samples that each is worth, at the least.
 */
double v2i_gamma_shape(const v2i_tracker *tracker);

/* ---- readings.c ---- */

v2i_pair v2i_powers_lasting_variance(const v2i_patterns *model, const v2i_tracker *tracker,
                                     v2i_pair psi_rad);

/* ---- probes.c ---- */

/* Turns a path's belief into the one for which its beam is chosen. */
void v2i_powers_focus(const v2i_patterns *model, v2i_belief *belief);

/* The beams of the plan that has been scheduled. probes: out, their indices. */
void v2i_list_probes(const v2i_sensor *sensor, const v2i_tracker *tracker, uint16_t *probes);

#endif
