/* A plan's number spells out its weights, so the engine remembers no plans and a sounding can name
 * any of them, however late:  family << 28 | width << 16 | centre.
 *
 * Each width is a template of phases that points at psi = 0. Adding the ramp of the centre and
 * rounding gives the codes. */
#ifndef V2I_PLAN_H
#define V2I_PLAN_H

#include "geometry/array.h"

enum {
    V2I_PLAN_FOLLOW = 1,   /* beams side by side, on the track */
    V2I_PLAN_COMBINER = 2, /* the paper's combiner, or the array vector */
    V2I_PLAN_PROBE = 3,    /* pseudo-random phases; the low 28 bits are the seed */
    V2I_PLAN_BEAMS = 4,    /* codebook beams, which the sounding lists itself */
    V2I_PLAN_SEARCH = 5,   /* beams side by side, looking for a car */
    V2I_PLAN_VERIFY = 6,   /* beams side by side, on a candidate */
    V2I_WIDTHS = 18
};

typedef struct {
    uint16_t *phases; /* chains x stride */
    v2i_complex digital[V2I_MAX_CHAINS];
    v2i_number weights[V2I_MAX_CHAINS]; /* digital, for chains of unit gain */
    int widening;                       /* of each beam */
    double half_rad;                    /* from the centre to the edge of the outer beams */
} v2i_template;

typedef struct {
    v2i_template templates[V2I_WIDTHS];
    int widths;
} v2i_planner;

static inline uint32_t v2i_plan_number(int family, int width, double centre_rad) {
    return (uint32_t)family << 28 | (uint32_t)width << 16 | to_short_phase(centre_rad);
}

static inline uint32_t v2i_plan_counted(int family, uint32_t count) {
    return (uint32_t)family << 28 | (count & 0xfffffff);
}

static inline int v2i_plan_family(uint32_t plan) {
    return (int)(plan >> 28);
}

static inline int v2i_plan_width(uint32_t plan) {
    return (int)(plan >> 16 & 0xfff);
}

static inline double v2i_plan_centre_rad(uint32_t plan) {
    return (int16_t)(plan & 0xffff) * (V2I_TURN / 65536);
}

/* For the robust tracker, one template for each width. */
void v2i_planner_init_windows(v2i_planner *planner, v2i_array *array, v2i_pool *pool);

/* For the paper's trackers, one template. */
void v2i_planner_init_combiner(v2i_planner *planner, v2i_array *array, const v2i_config *config,
                               v2i_pool *pool);

/* The narrowest width that reaches this far to either side, or else the widest. */
int v2i_planner_width(const v2i_planner *planner, double half_rad);

/* Beams that cover psi to 2.5 standard deviations. An odd number of chains cannot straddle the
 * centre, so those plans lean to either side by turns. */
uint32_t v2i_planner_cover(const v2i_planner *planner, const v2i_array *array, int family,
                           double psi_rad, double variance, uint32_t turn);

/* Puts a plan's codes into the array. */
void v2i_planner_load(const v2i_planner *planner, v2i_array *array, uint32_t plan);

/* codes: out, or NULL: chains x antennas. digital: out, or NULL: chains. */
void v2i_planner_write(const v2i_planner *planner, const v2i_array *array, uint32_t plan,
                       uint16_t *codes, v2i_complex *digital);

/* For the builders of templates: sets one cell, allowing for its calibration and for rounding. */
void v2i_template_set(v2i_template *template, const v2i_array *array, int chain, int m,
                      double phase_rad);

/* Derives `digital` from `weights`. */
void v2i_template_finish(v2i_template *template, const v2i_array *array);

#endif
