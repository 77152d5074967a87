/* The kernel calls of a step at M = 64, N = 4, 4 bits and 96 beams, and nothing else. Each step
 * waits for the last one's result, as in the tracker. */
#include "kernels/kernels.h"
#include "support/numeric.h"

enum { M = 64, N = 4, BITS = 4, BEAMS = 96, SCORED_ROWS = 32, HOLD = 10 };

static uint16_t place[M], base[N * M], codes[N * M];
static uint32_t phase[M];
static float amplitude[M], re[M], im[M], lever[M];
static float table[SCORED_ROWS * BEAMS], mass[SCORED_ROWS], scores[BEAMS];
static v2i_complex phasors[1 << BITS], sums[2 * N];

/* Returns the last gain of a beam pointed at the wave, or -1 without these kernels. */
double run_steps(const char *name, int steps) {
    const v2i_kernels *kernels = v2i_choose_kernels(name);
    if (!kernels)
        return -1;
    for (int m = 0; m < M; m++) {
        place[m] = (uint16_t)m;
        amplitude[m] = 1.f / M;
        lever[m] = (float)m - (M - 1) / 2.f;
    }
    for (int k = 0; k < 1 << BITS; k++)
        phasors[k] = narrowed(polar(1, V2I_TURN * k / (1 << BITS)));
    const v2i_layout layout = {N, BITS, M, 0, place, NULL};
    const v2i_wave wave = {re, im, lever};
    uint32_t psi = 0;
    for (int step = 0; step < steps; step++) {
        kernels->ramp(&layout, base, (uint16_t[2]){(uint16_t)(psi >> 16)}, M, M, codes);
        kernels->steer(&layout, phase, amplitude, (uint32_t[2]){psi}, M, &wave);
        kernels->project(&layout, codes, phasors, &wave, sums);
        psi += (uint32_t)(1e6f * (2 + sums[2 * N - 2].re));
        if (step % HOLD == 0)
            kernels->score(table, mass, SCORED_ROWS, BEAMS, scores);
        kernels->ramp(&layout, base, (uint16_t[2]){(uint16_t)(psi >> 16)}, M, M, codes);
    }
    return energy(widened(sums[0]));
}
