/* Sets every kernel beside the plain one, and the plain one beside libm, at every M up to 256.
 * Buffers are of the exact size, so that a sanitiser sees any overrun. Prints what it checked. */
#include "kernels/kernels.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const double TURN = 6.283185307179586;
static int failures;

static uint32_t random_word(void) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 32);
}

static float *random_floats(int count) {
    float *values = malloc((size_t)count * sizeof *values);
    for (int k = 0; k < count; k++)
        values[k] = (float)(random_word() / 2147483648.0 - 1);
    return values;
}

static uint16_t *random_shorts(int count, int bits) {
    uint16_t *values = malloc((size_t)count * sizeof *values);
    for (int k = 0; k < count; k++)
        values[k] = (uint16_t)(random_word() >> (32 - bits));
    return values;
}

static void expect(double got, double wanted, double tolerance, const char *what, int count) {
    if (!(fabs(got - wanted) <= tolerance) && failures++ < 10)
        fprintf(stderr, "%s at %d: %.9g, not %.9g\n", what, count, got, wanted);
}

static int padded(int count) {
    return (count + V2I_LANES - 1) / V2I_LANES * V2I_LANES;
}

static v2i_layout random_layout(int count, int bits) {
    int chains = 1 + (int)(random_word() % 8), is_divided = random_word() % 3 == 0;
    return (v2i_layout){chains, bits, padded(count), is_divided * padded(count), NULL, NULL};
}

static int cells_of(v2i_layout layout) {
    return (layout.chains - 1) * layout.bank_step + layout.stride;
}

/* A line or a plane, by chance. */
static void place_elements(v2i_layout *layout, int cells) {
    layout->column = random_shorts(cells, 10);
    layout->row = random_word() % 2 ? random_shorts(cells, 9) : NULL;
}

static void free_places(const v2i_layout *layout) {
    free((void *)layout->column), free((void *)layout->row);
}

static double rise(const v2i_layout *layout, int cell, double by_column, double by_row) {
    return layout->column[cell] * by_column + (layout->row ? layout->row[cell] * by_row : 0);
}

static void check_ramp(const v2i_kernels *kernels, int count, int bits) {
    v2i_layout layout = random_layout(count, bits);
    place_elements(&layout, cells_of(layout));
    const uint16_t steps[] = {(uint16_t)random_word(), (uint16_t)random_word()};
    uint16_t *base = random_shorts(layout.chains * layout.stride, 16);
    uint16_t *codes = random_shorts(layout.chains * count, 16);
    kernels->ramp(&layout, base, steps, count, count, codes);
    for (int n = 0; n < layout.chains; n++)
        for (int m = 0; m < count; m++) {
            double turns = (base[n * layout.stride + m] +
                            rise(&layout, n * layout.bank_step + m, steps[0], steps[1])) /
                           65536;
            expect(codes[n * count + m], floor((turns - floor(turns)) * (1 << bits)), 0, "ramp",
                   count);
        }
    free_places(&layout), free(base), free(codes);
}

static void check_steer(const v2i_kernels *kernels, int count) {
    v2i_layout layout = {0};
    place_elements(&layout, count);
    uint32_t *phase = malloc((size_t)count * sizeof *phase),
             steps[] = {random_word(), random_word()};
    float *amplitude = random_floats(count);
    v2i_wave wave = {random_floats(count), random_floats(count), NULL};
    for (int m = 0; m < count; m++)
        phase[m] = random_word();
    kernels->steer(&layout, phase, amplitude, steps, count, &wave);
    for (int m = 0; m < count; m++) {
        double angle = (phase[m] + rise(&layout, m, steps[0], steps[1])) * TURN / 4294967296.0;
        expect(wave.re[m], amplitude[m] * cos(angle), 1e-6, "steer", count);
        expect(wave.im[m], amplitude[m] * sin(angle), 1e-6, "steer", count);
    }
    free_places(&layout), free(phase), free(amplitude), free(wave.re), free(wave.im);
}

static void check_project(const v2i_kernels *kernels, int count, int bits) {
    static v2i_complex phasors[V2I_MAX_BITS + 1][1 << V2I_MAX_BITS];
    for (int k = phasors[bits][0].re ? 1 << bits : 0; k < 1 << bits; k++)
        phasors[bits][k] =
            (v2i_complex){(float)cos(TURN * k / (1 << bits)), (float)sin(TURN * k / (1 << bits))};
    v2i_layout layout = random_layout(count, bits);
    uint16_t *codes = random_shorts(layout.chains * count, bits);
    float *lever = random_floats(cells_of(layout));
    v2i_wave wave = {random_floats(cells_of(layout)), random_floats(cells_of(layout)), lever};
    v2i_complex got[V2I_MAX_CHAINS][2], plain[V2I_MAX_CHAINS][2];
    kernels->project(&layout, codes, phasors[bits], &wave, (v2i_complex *)got);
    v2i_plain_kernels.project(&layout, codes, phasors[bits], &wave, (v2i_complex *)plain);
    if (kernels == v2i_avx512_kernels()) {
        v2i_complex narrow[V2I_MAX_CHAINS][2];
        v2i_avx2_kernels()->project(&layout, codes, phasors[bits], &wave, (v2i_complex *)narrow);
        expect(memcmp(got, narrow, layout.chains * sizeof *got), 0, 0, "AVX-512's bits", count);
    }
    for (int n = 0; n < layout.chains; n++)
        for (int k = 0; k < 2; k++) {
            double re = 0, im = 0, tolerance = 2e-6 * sqrt(count);
            for (int m = 0, cell = n * layout.bank_step; m < count; m++, cell++) {
                v2i_complex unit = phasors[bits][codes[n * count + m]];
                double factor = k ? lever[cell] : 1, x = wave.re[cell], y = wave.im[cell];
                re += factor * (x * unit.re + y * unit.im);
                im += factor * (y * unit.re - x * unit.im);
            }
            expect(hypot(got[n][k].re - re, got[n][k].im - im), 0, tolerance, "project", count);
            expect(got[n][k].re, plain[n][k].re, tolerance, "project", count);
            expect(got[n][k].im, plain[n][k].im, tolerance, "project", count);
        }
    free(codes), free(lever), free(wave.re), free(wave.im);
}

static void check_score(const v2i_kernels *kernels, int rows, int beams) {
    float *table = random_floats(rows * beams), *mass = random_floats(rows);
    float *scores = random_floats(beams), *plain = random_floats(beams);
    memcpy(plain, scores, (size_t)beams * sizeof *plain);
    double first = scores[0];
    for (int r = 0; r < rows; r++)
        first += mass[r] * table[r * beams];
    kernels->score(table, mass, rows, beams, scores);
    v2i_plain_kernels.score(table, mass, rows, beams, plain);
    expect(scores[0], first, 3e-6, "score", beams);
    for (int q = 0; q < beams; q++)
        expect(scores[q], plain[q], 3e-6, "score", beams);
    free(table), free(mass), free(scores), free(plain);
}

static void check_best(const v2i_kernels *kernels, int beams) {
    float *scores = random_floats(beams);
    for (int q = 0; q < beams; q++)
        scores[q] = fabsf(scores[q]);
    int first = (int)(random_word() % (uint32_t)beams);
    scores[first] = scores[first + (int)(random_word() % (uint32_t)(beams - first))] = 2;
    expect(kernels->best(scores, beams), first, 0, "best", beams);
    memset(scores, 0, (size_t)beams * sizeof *scores);
    expect(kernels->best(scores, beams), 0, 0, "best", beams);
    free(scores);
}

int main(void) {
    const v2i_kernels *all[] = {&v2i_plain_kernels, v2i_avx2_kernels(), v2i_avx512_kernels(),
                                v2i_neon_kernels()};
    for (int k = 0; k < 4; k++) {
        for (int count = 1; all[k] && count <= 256; count++) {
            check_steer(all[k], padded(count));
            check_best(all[k], padded(count));
            check_score(all[k], 1 + count % 13, padded(count));
            for (int bits = 1 + count % 4; bits <= V2I_MAX_BITS; bits += 4) {
                check_ramp(all[k], count, bits);
                check_project(all[k], padded(count), bits);
            }
        }
        if (all[k])
            puts(all[k]->name);
    }
    return failures > 0;
}
