/* Sounding plans: the analog beams of one sounding, side by side in a window of directions.
 * plan_bits.h says how each is numbered. */
#ifndef V2I_PLAN_H
#define V2I_PLAN_H

#include "beams/plan_bits.h"
#include "geometry/array.h"

typedef struct {
    uint16_t *phases[2]; /* chains x stride, and the same inverted */
    v2i_complex digital[V2I_MAX_CHAINS];
    v2i_complex_double weights[V2I_MAX_CHAINS]; /* digital, for chains of unit gain */
    v2i_pair widening;                          /* of each beam */
    v2i_pair half_rad;                          /* from the centre to the edge of the outer beams */
} v2i_template;

/* Plans for a path are centred on a grid this much finer than a beam. The array's response at the
 * centre is then mostly known from an earlier sounding, of this car or of another. */
enum { V2I_CENTRES_PER_BEAM = 8, V2I_KNOWN_BITS = 12 };

typedef struct {
    v2i_array *array;
    uint32_t *known_plans;        /* 2^V2I_KNOWN_BITS, by a hash of the plan */
    v2i_complex *known_responses; /* for each of those, angles x chains x 2 */
    v2i_pair centre_step_rad, per_centre_step;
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

/* The response to a direction under a plan, with its slopes. It may load the plan. */
void v2i_planner_respond(const v2i_planner *planner, uint32_t plan, const v2i_window *window,
                         v2i_pair psi_rad, v2i_response *response);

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
