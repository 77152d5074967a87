#include "beams/plan.h"

#include <string.h>

static const int WIDENINGS[V2I_WIDTHS] = {1,  2,  3,  4,  6,   8,   12,  16,  24,
                                          32, 48, 64, 96, 128, 192, 256, 384, 512};
static const double OVERLAP = 1.2; /* of chirped beams, which leaves no notch between them */
static const double COVERED_STDS = 2.5;

void v2i_template_set(v2i_template *template, const v2i_array *array, int chain, int m,
                      double phase_rad) {
    uint32_t own = array->phase[chain * array->row_step + m] >> 16;
    uint32_t half_step = 1u << (15 - array->bits);
    template->phases[chain * array->stride + m] =
        (uint16_t)(to_short_phase(phase_rad) + own + half_step);
}

void v2i_template_finish(v2i_template *template, const v2i_array *array) {
    for (int n = 0; n < array->chains; n++)
        template->digital[n] = narrowed(conj_times(array->undo_chain[n], template->weights[n]));
}

/* Beams a whole number of widths apart are orthogonal, so their noise is independent. Subarrays
 * are orthogonal anyway, and at the narrowest they all point the same way. */
static void shape_chain(v2i_template *template, const v2i_array *array, int chain) {
    int widening = template->widening, divided = array->row_step > 0;
    const uint16_t *place = array->place + chain * array->row_step;
    const float *amplitude = array->amplitude + chain * array->row_step;
    double slope_rad = (chain - (array->chains - 1) / 2.0) * (widening - divided) * array->beam_rad;
    int chirped = widening * array->span > array->antennas;
    double curve_rad = chirped * OVERLAP * widening * array->beam_rad / (2 * array->span);
    double middle = 0;
    for (int m = 0; m < array->span; m++)
        middle += (double)place[m] / array->span;
    for (int m = 0; m < array->span; m++) {
        double phase_rad = (slope_rad + curve_rad * (place[m] - middle)) * (place[m] - middle);
        v2i_template_set(template, array, chain, m, phase_rad);
        template->weights[chain] = plus(template->weights[chain], polar(amplitude[m], -phase_rad));
    }
}

void v2i_planner_init_windows(v2i_planner *planner, v2i_array *array, v2i_pool *pool) {
    int chains = array->chains;
    for (int width = 0; width < V2I_WIDTHS; width++) {
        v2i_template *template = planner->templates + width;
        template->phases = v2i_pool_take(pool, (size_t)(chains * array->stride), sizeof(uint16_t));
        if (pool->exhausted)
            return;
        template->widening = WIDENINGS[width];
        template->half_rad = chains * WIDENINGS[width] * array->beam_rad / 2;
        for (int n = 0; n < chains; n++)
            shape_chain(template, array, n);
        /* The digital weights match the response at the centre. */
        double norm = sqrt(inner(template->weights, template->weights, chains).re + 1e-30);
        for (int n = 0; n < chains; n++)
            template->weights[n] = scaled(template->weights[n], 1 / norm);
        v2i_template_finish(template, array);
        planner->widths = width + 1;
        /* One chain needs two plans that differ. Past a whole turn, beams would coincide. */
        if (width + 1 == V2I_WIDTHS ||
            (chains + (chains == 1)) * WIDENINGS[width + 1] > array->antennas)
            return;
    }
}

int v2i_planner_width(const v2i_planner *planner, double half_rad) {
    int width = 0;
    while (width + 1 < planner->widths && planner->templates[width].half_rad < half_rad)
        width++;
    return width;
}

uint32_t v2i_planner_cover(const v2i_planner *planner, const v2i_array *array, int family,
                           double psi_rad, double variance, uint32_t turn) {
    int width = 0;
    double stds = array->chains == 1 ? COVERED_STDS / 2 : COVERED_STDS;
    if (square(stds) * variance > square(planner->templates[0].half_rad))
        width = v2i_planner_width(planner, stds * sqrt(variance));
    if (array->chains % 2 && !array->row_step) {
        double lean_rad = 0.5 * planner->templates[width].widening * array->beam_rad;
        lean_rad = smaller(lean_rad, V2I_PI / 3);
        psi_rad += turn % 2 ? lean_rad : -lean_rad;
    }
    return v2i_plan_number(family, width, psi_rad);
}

static uint32_t scrambled(uint32_t value) {
    for (int round = 0; round < 3; round++)
        value = (value ^ value >> 15) * 0x9e3779b1u + 1;
    return value;
}

/* count: codes for each chain, which lie `step` apart. */
static void write_codes(const v2i_planner *planner, const v2i_array *array, uint32_t plan,
                        int count, int step, uint16_t *codes) {
    if (v2i_plan_family(plan) != V2I_PLAN_PROBE) {
        const uint16_t *phases = planner->templates[v2i_plan_width(plan)].phases;
        array->kernels->ramp(&array->layout, array->place, phases, (uint16_t)plan, count, step,
                             codes);
        return;
    }
    for (int n = 0; n < array->chains; n++, codes += step) {
        uint32_t seed = scrambled(plan) + (uint32_t)(n * V2I_MAX_ANTENNAS);
        for (int m = 0; m < count; m++)
            codes[m] = (uint16_t)(scrambled(seed + (uint32_t)m) >> (32 - array->bits));
    }
}

void v2i_planner_load(const v2i_planner *planner, v2i_array *array, uint32_t plan) {
    write_codes(planner, array, plan, array->stride, array->stride, array->codes);
}

void v2i_planner_write(const v2i_planner *planner, const v2i_array *array, uint32_t plan,
                       uint16_t *codes, v2i_complex *digital) {
    int chains = array->chains, step = array->antennas + (array->row_step ? array->span : 0);
    if (codes && array->row_step)
        memset(codes, 0, (size_t)(chains * array->antennas) * sizeof *codes);
    if (codes)
        write_codes(planner, array, plan, array->span, step, codes);
    int width = v2i_plan_family(plan) == V2I_PLAN_PROBE ? 0 : v2i_plan_width(plan);
    if (digital)
        memcpy(digital, planner->templates[width].digital, (size_t)chains * sizeof *digital);
}
