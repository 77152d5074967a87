/* The hybrid form of the paper's combiner, m exp(j m psi), and of the array vector. Steering is a
 * ramp on every chain, so the fit is made once, at psi = 0. */
#include "beams/plan.h"

enum { NORM_DIRECTIONS = 32 };

static double taper(const v2i_array *array, int tracker, int cell) {
    double alive = array->amplitude[cell] > 0;
    return tracker == V2I_PAPER ? alive * array->place[0][cell] / (array->antennas - 1) : alive;
}

/* Two phasors at +-acos(A) sum to 2 A, so a pair of chains makes any taper. Each further pair is
 * turned by a part of one phase step, and turned back digitally: their rounding errors cancel. */
static void fit_by_pairs(v2i_template *template, const v2i_array *array, int tracker) {
    int paired = tracker == V2I_PAPER && array->chains > 1;
    int groups = array->chains >> paired;
    for (int n = 0; n < array->chains; n++) {
        double turn_rad = V2I_TURN * (n >> paired) / (groups << array->layout.bits);
        for (int m = 0; m < array->span; m++) {
            double opening_rad = paired ? acos(taper(array, tracker, m)) : 0;
            v2i_template_set(template, array, n, m, turn_rad + (n % 2 ? -1 : 1) * opening_rad);
        }
        template->weights[n] = polar(n >> paired < groups, -turn_rad);
    }
}

static void fit_by_subarrays(v2i_template *template, const v2i_array *array, int tracker) {
    for (int n = 0; n < array->chains; n++)
        for (int m = 0; m < array->span; m++) {
            v2i_template_set(template, array, n, m, 0);
            template->weights[n].re += taper(array, tracker, n * array->layout.bank_step + m);
        }
}

static void fit_by_pursuit(v2i_template *template, const v2i_array *array, int tracker,
                           v2i_pool *pool) {
    int antennas = array->antennas;
    v2i_complex *target = v2i_pool_take(pool, (size_t)antennas, sizeof *target);
    uint16_t *codes = v2i_pool_take(pool, (size_t)(array->chains * antennas), sizeof *codes);
    if (pool->exhausted)
        return;
    for (int m = 0; m < antennas; m++)
        target[array->place[0][m]].re = (float)taper(array, tracker, m);
    if (v2i_hybrid_fit(target, antennas, array->chains, V2I_MAX_BITS, 0, V2I_HYBRID_OMP, codes,
                       template->digital)) {
        pool->exhausted = 1;
        return;
    }
    for (int n = 0; n < array->chains; n++) {
        template->weights[n] = widened(template->digital[n]);
        for (int m = 0; m < antennas; m++) {
            int code = codes[n * antennas + array->place[0][m]];
            v2i_template_set(template, array, n, m, V2I_TURN * code / (1 << V2I_MAX_BITS));
        }
    }
}

/* |F v|^2 of the loaded plan. */
static double squared_norm(const v2i_template *template, const v2i_array *array) {
    double total = 0;
    for (int m = 0; m < array->span; m++) {
        v2i_complex_double sum = {0, 0};
        for (int n = 0; n < array->chains; n++) {
            v2i_complex phasor = array->phasors[array->codes[n * array->layout.stride + m]];
            sum = plus(sum, times(widened(phasor), template->weights[n]));
        }
        total += energy(sum);
    }
    return v2i_array_is_divided(array)
               ? inner(template->weights, template->weights, array->chains).re
               : total / array->span;
}

void v2i_planner_init_combiner(v2i_planner *planner, v2i_array *array, const v2i_config *config,
                               v2i_pool *pool) {
    v2i_template *template = v2i_pool_take(pool, 1, sizeof *template);
    *planner = (v2i_planner){.array = array, .templates = template, .widths = 1};
    if (!template || !v2i_template_take(template, array, pool))
        return;
    if (v2i_array_is_divided(array))
        fit_by_subarrays(template, array, config->tracker);
    else if (config->hybrid == V2I_HYBRID_OMP)
        fit_by_pursuit(template, array, config->tracker, pool);
    else
        fit_by_pairs(template, array, config->tracker);

    double mean = 1e-30;
    for (int k = 0; k < NORM_DIRECTIONS; k++) {
        v2i_planner_load(planner,
                         v2i_plan_number(planner, V2I_PLAN_COMBINER, 0, (v2i_pair){{k + 0.5}}));
        mean += squared_norm(template, array) / NORM_DIRECTIONS;
    }
    for (int n = 0; n < array->chains; n++)
        template->weights[n] = scaled(template->weights[n], 1 / sqrt(mean));
    v2i_template_finish(template, array);
}
