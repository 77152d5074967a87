/* Sounding plans: the analog beams of one sounding, side by side in a window of directions.
 *
 * A plan's number spells out its weights, so the engine remembers no plans and a sounding can name
 * any of them, however late. Each shape is a template of phases that points at broadside. Adding
 * the ramp of the centre and rounding gives the codes.
 *
 *   bits      31-28   27        26-25        24          23-21   20-16    15-0
 *   line      family  inverted  arrangement  0           0       width    centre psi
 *   planar    family  inverted  arrangement  transposed  width   psi_row (10), psi (11)
 *
 * Inverting every phase tells a signal from a DC offset, which ignores the plan. The arrangement
 * says which chain takes which beam: swapping them cancels the bias of unequal chains. */
#ifndef V2I_PLAN_H
#define V2I_PLAN_H

#include "geometry/array.h"

enum {
    V2I_PLAN_FOLLOW = 1,   /* on the track */
    V2I_PLAN_COMBINER = 2, /* the paper's combiner, or the array vector */
    V2I_PLAN_PROBE = 3,    /* pseudo-random phases; the low 28 bits are the seed */
    V2I_PLAN_BEAMS = 4,    /* codebook beams, which the sounding lists itself */
    V2I_PLAN_SEARCH = 5,   /* looking for a car, with no direction favoured */
    V2I_PLAN_VERIFY = 6,   /* on a tentative track */
    V2I_PLAN_APPROACH = 7, /* looking at the road where cars enter, or ahead of one */
    V2I_PLAN_INVERTED = 1 << 27,
    V2I_PLAN_VARIANT_SHIFT = 24, /* the variant is the arrangement and the transposition */
    V2I_PLAN_TRANSPOSED = 1,
    V2I_PLAN_MIRRORED = 2,
    V2I_PLAN_ROTATED = 4,
    V2I_PLAN_VARIANTS = 8,
    V2I_WIDTHS = 18
};

typedef struct {
    uint16_t *phases[2]; /* chains x stride, and the same inverted */
    v2i_complex digital[V2I_MAX_CHAINS];
    v2i_number weights[V2I_MAX_CHAINS]; /* digital, for chains of unit gain */
    v2i_pair widening;                  /* of each beam */
    v2i_pair half_rad;                  /* from the centre to the edge of the outer beams */
} v2i_template;

typedef struct {
    v2i_array *array;
    v2i_template *templates; /* widths x V2I_PLAN_VARIANTS */
    int widths;
    int variants;          /* the bits of a variant that this array uses */
    int beams[V2I_ANGLES]; /* side by side along each angle, unless transposed */
} v2i_planner;

/* The directions that a plan's beams cover. */
typedef struct {
    v2i_pair centre_rad, half_rad;
    v2i_pair beam_rad; /* the width of each beam */
    double widening;   /* the factor by which they lose gain */
    int shape;         /* equal for plans that differ only in centre and sign */
} v2i_window;

static inline int v2i_plan_family(uint32_t plan) {
    return (int)(plan >> 28);
}

static inline uint32_t v2i_plan_counted(int family, uint32_t count) {
    return (uint32_t)family << 28 | (count & 0xfffffff);
}

static inline uint32_t v2i_plan_number(const v2i_planner *planner, int family, int width,
                                       v2i_pair centre_rad) {
    uint32_t psi = to_short_phase(centre_rad.at[0]);
    if (planner->array->angles == 1)
        return (uint32_t)family << 28 | (uint32_t)width << 16 | psi;
    uint32_t psi_row = to_short_phase(centre_rad.at[1]);
    return (uint32_t)family << 28 | (uint32_t)width << 21 | ((psi_row + 32) >> 6 & 0x3ff) << 11 |
           ((psi + 16) >> 5 & 0x7ff);
}

static inline const v2i_template *v2i_planner_template(const v2i_planner *planner, int width) {
    return planner->templates + width * V2I_PLAN_VARIANTS;
}

/* For the robust tracker, a template for each width and variant. */
void v2i_planner_init_windows(v2i_planner *planner, v2i_array *array, v2i_pool *pool);

/* For the paper's trackers, one template. */
void v2i_planner_init_combiner(v2i_planner *planner, v2i_array *array, const v2i_config *config,
                               v2i_pool *pool);

/* Whether there is a template for the plan. */
int v2i_planner_knows(const v2i_planner *planner, uint32_t plan);

/* Puts a plan's codes into the array, but for their sign, which no estimate depends on. */
void v2i_planner_load(const v2i_planner *planner, uint32_t plan);

void v2i_planner_window(const v2i_planner *planner, uint32_t plan, v2i_window *window);

/* codes: out, or NULL: chains x antennas. digital: out, or NULL: chains. */
void v2i_planner_write(const v2i_planner *planner, uint32_t plan, uint16_t *codes,
                       v2i_complex *digital);

/* For the builders of templates. `take` gives one its memory, and returns whether there was any.
 * `set` sets one cell, allowing for its calibration and for rounding. `finish` derives `digital`
 * from `weights`. */
int v2i_template_take(v2i_template *template, const v2i_array *array, v2i_pool *pool);
void v2i_template_set(v2i_template *template, const v2i_array *array, int chain, int m,
                      double phase_rad);
void v2i_template_finish(v2i_template *template, const v2i_array *array);

#endif
