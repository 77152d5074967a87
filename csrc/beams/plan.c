/* From a plan's number to its phase codes. */
#include "beams/plan.h"

#include <string.h>

enum { HALF_TURN = 0x8000 };
/* The steps of the grid of centres within which a response is taken as linear. */
static const double KNOWN_STEPS = 0.55;

int v2i_template_take(v2i_template *template, const v2i_array *array, v2i_pool *pool) {
    for (int sign = 0; sign < 2; sign++)
        template->phases[sign] =
            v2i_pool_take(pool, (size_t)(array->chains * array->layout.stride), sizeof(uint16_t));
    return !pool->exhausted;
}

void v2i_template_set(v2i_template *template, const v2i_array *array, int chain, int m,
                      double phase_rad) {
    uint32_t own = array->phase[chain * array->layout.bank_step + m] >> 16;
    uint32_t phase = to_short_phase(phase_rad) + own + (1u << (15 - array->layout.bits));
    template->phases[0][chain * array->layout.stride + m] = (uint16_t)phase;
    template->phases[1][chain * array->layout.stride + m] = (uint16_t)(phase + HALF_TURN);
}

void v2i_template_finish(v2i_template *template, const v2i_array *array) {
    for (int n = 0; n < array->chains; n++)
        template->digital[n] = narrowed(conj_times(array->undo_chain[n], template->weights[n]));
}

static int width_of(const v2i_planner *planner, uint32_t plan) {
    return (int)(planner->array->angles == 1 ? plan >> 16 & 0xff : plan >> 21 & 7);
}

static int variant_of(uint32_t plan) {
    return (int)(plan >> V2I_PLAN_VARIANT_SHIFT) & (V2I_PLAN_VARIANTS - 1);
}

static int shape_of(const v2i_planner *planner, uint32_t plan) {
    return width_of(planner, plan) * V2I_PLAN_VARIANTS + variant_of(plan);
}

/* steps: out, the centre's angles in 2^-16 of a turn. */
static void centre_of(const v2i_planner *planner, uint32_t plan, uint16_t *steps) {
    int is_line = planner->array->angles == 1;
    steps[0] = (uint16_t)(is_line ? plan : plan << 5);
    steps[1] = (uint16_t)(is_line ? 0 : plan >> 11 << 6);
}

int v2i_planner_knows(const v2i_planner *planner, uint32_t plan) {
    return width_of(planner, plan) < planner->widths && !(variant_of(plan) & ~planner->variants);
}

void v2i_planner_window(const v2i_planner *planner, uint32_t plan, v2i_window *window) {
    uint16_t steps[V2I_ANGLES];
    centre_of(planner, plan, steps);
    window->shape = shape_of(planner, plan);
    const v2i_template *template = planner->templates + window->shape;
    window->half_rad = template->half_rad;
    window->widening = template->widening.at[0] * template->widening.at[1];
    for (int k = 0; k < V2I_ANGLES; k++) {
        window->centre_rad.at[k] = (int16_t)steps[k] * (V2I_TURN / 65536);
        window->beam_rad.at[k] = template->widening.at[k] * planner->array->beam_rad.at[k];
    }
}

V2I_RARE static void write_probe(const v2i_array *array, uint32_t plan, int count, int step,
                                 uint16_t *codes) {
    for (int n = 0; n < array->chains; n++, codes += step) {
        uint32_t seed = scrambled(plan) + (uint32_t)(n * V2I_MAX_ANTENNAS);
        for (int m = 0; m < count; m++)
            codes[m] = (uint16_t)(scrambled(seed + (uint32_t)m) >> (32 - array->layout.bits));
    }
}

/* count: codes for each chain, which lie `step` apart. */
static inline void write_codes(const v2i_planner *planner, uint32_t plan, int count, int step,
                               uint16_t *codes) {
    const v2i_array *array = planner->array;
    if (__builtin_expect(v2i_plan_family(plan) == V2I_PLAN_PROBE, 0)) {
        write_probe(array, plan, count, step, codes);
        return;
    }
    uint16_t steps[V2I_ANGLES];
    centre_of(planner, plan, steps);
    const v2i_template *template = planner->templates + shape_of(planner, plan);
    array->kernels->ramp(&array->layout, template->phases[!!(plan & V2I_PLAN_INVERTED)], steps,
                         count, step, codes);
}

void v2i_planner_load(const v2i_planner *planner, uint32_t plan) {
    int stride = planner->array->layout.stride;
    write_codes(planner, plan & ~(uint32_t)V2I_PLAN_INVERTED, stride, stride,
                planner->array->codes);
}

V2I_RARE static void respond_exactly(const v2i_planner *planner, uint32_t plan, v2i_pair psi_rad,
                                     v2i_response *response) {
    v2i_planner_load(planner, plan);
    v2i_array_respond(planner->array, psi_rad, planner->array->angles, response);
}

/* A response's slope is j times its moment. */
static v2i_complex moved(v2i_complex value, v2i_complex moment, float off_rad) {
    return (v2i_complex){value.re - off_rad * moment.im, value.im + off_rad * moment.re};
}

/* Near the plan's centre, a(centre + d) = a(centre) + d a'(centre) to about -45 dB. */
void v2i_planner_respond(const v2i_planner *planner, uint32_t plan, const v2i_window *window,
                         v2i_pair psi_rad, v2i_response *response) {
    const int angles = planner->array->angles, chains = planner->array->chains;
    v2i_pair off_rad = {{wrap(psi_rad.at[0] - window->centre_rad.at[0]),
                         angles > 1 ? wrap(psi_rad.at[1] - window->centre_rad.at[1]) : 0}};
    if (v2i_plan_family(plan) == V2I_PLAN_PROBE ||
        !(fabs(off_rad.at[0]) <= KNOWN_STEPS * planner->centre_step_rad.at[0] &&
          fabs(off_rad.at[1]) <= KNOWN_STEPS * planner->centre_step_rad.at[1])) {
        respond_exactly(planner, plan, psi_rad, response);
        return;
    }
    uint32_t key = plan | V2I_PLAN_INVERTED, index = key * 0x9e3779b1u >> (32 - V2I_KNOWN_BITS);
    v2i_complex *known = planner->known_responses + index * (size_t)(2 * angles * chains);
    if (planner->known_plans[index] != key) {
        planner->known_plans[index] = key;
        respond_exactly(planner, plan, window->centre_rad, response);
        for (int k = 0; k < angles; k++)
            memcpy(known + 2 * k * chains, response->sums[k], 2 * (size_t)chains * sizeof *known);
    }
    v2i_complex(*along)[2] = response->sums[0], (*up)[2] = response->sums[1];
    V2I_FOR_CHAINS(n, chains, {
        along[n][0] = moved(known[2 * n], known[2 * n + 1], (float)off_rad.at[0]);
        along[n][1] = known[2 * n + 1];
    });
    known += 2 * chains;
    if (angles > 1)
        V2I_FOR_CHAINS(n, chains, {
            up[n][0] = along[n][0] = moved(along[n][0], known[2 * n + 1], (float)off_rad.at[1]);
            up[n][1] = known[2 * n + 1];
        });
}

void v2i_planner_write(const v2i_planner *planner, uint32_t plan, uint16_t *codes,
                       v2i_complex *digital) {
    const v2i_array *array = planner->array;
    int is_divided = v2i_array_is_divided(array);
    if (codes && is_divided)
        memset(codes, 0, (size_t)(array->chains * array->antennas) * sizeof *codes);
    if (codes)
        write_codes(planner, plan, array->span, array->antennas + is_divided * array->span, codes);
    int shape = v2i_plan_family(plan) == V2I_PLAN_PROBE ? 0 : shape_of(planner, plan);
    if (digital)
        v2i_copy_samples(digital, planner->templates[shape].digital, array->chains);
}
