#include "kernels/kernels.h"

#include <string.h>

static void ramp(const v2i_layout *layout, const uint16_t *base, const uint16_t *steps, int count,
                 int code_step, uint16_t *codes) {
    const v2i_layout banks = *layout;
    const uint16_t slopes[] = {steps[0], steps[1]};
    for (int n = 0; n < layout->chains; n++) {
        for (int m = 0; m < count; m++)
            codes[m] = v2i_ramp_code(&banks, n * banks.bank_step + m, base[m], slopes);
        base += layout->stride, codes += code_step;
    }
}

/* Doubling the phase folds it onto a half turn about zero, and leaves a sign. */
static v2i_complex phasor(uint32_t phase) {
    float x = (float)(int32_t)(phase << 1) * V2I_RAD_PER_DOUBLED_PHASE;
    float sine = V2I_SINE[0], cosine = V2I_COSINE[0];
    for (int k = 1; k < V2I_TERMS; k++) {
        sine = sine * (x * x) + V2I_SINE[k];
        cosine = cosine * (x * x) + V2I_COSINE[k];
    }
    float sign = 1 - 2 * (float)(int32_t)((phase + (1u << 30)) >> 31);
    return (v2i_complex){sign * cosine, sign * sine * x};
}

static void steer(const v2i_layout *layout, const uint32_t *phase, const float *amplitude,
                  const uint32_t *steps, int count, const v2i_wave *wave) {
    for (int m = 0; m < count; m++) {
        uint32_t rise =
            layout->column[m] * steps[0] + (layout->row ? layout->row[m] * steps[1] : 0);
        v2i_complex unit = phasor(phase[m] + rise);
        wave->re[m] = amplitude[m] * unit.re;
        wave->im[m] = amplitude[m] * unit.im;
    }
}

static void project(const v2i_layout *layout, const uint16_t *codes, const v2i_complex *phasors,
                    const v2i_wave *wave, v2i_complex *sums) {
    for (int n = 0; n < layout->chains; n++) {
        v2i_complex sum = {0, 0}, moment = {0, 0};
        for (int m = n * layout->bank_step, end = m + layout->stride; m < end; m++) {
            v2i_complex weight = phasors[*codes++];
            float re = weight.re * wave->re[m] + weight.im * wave->im[m];
            float im = weight.re * wave->im[m] - weight.im * wave->re[m];
            sum.re += re;
            sum.im += im;
            moment.re += wave->lever[m] * re;
            moment.im += wave->lever[m] * im;
        }
        *sums++ = sum;
        *sums++ = moment;
    }
}

static void score(const float *table, const float *mass, int rows, int beams, float *scores) {
    for (int r = 0; r < rows; r++)
        for (int q = 0; q < beams; q++)
            scores[q] += mass[r] * table[r * beams + q];
}

int v2i_plain_best(const float *scores, int beams) {
    int first = 0;
    float top = 0;
    for (int q = 0; q < beams; q++)
        if (scores[q] > top) {
            top = scores[q];
            first = q;
        }
    return first;
}

const v2i_kernels v2i_plain_kernels = {"plain", 0, ramp, steer, project, score, v2i_plain_best};

const v2i_kernels *v2i_choose_kernels(const char *name) {
    if ((!name || !*name) && v2i_avx512_kernels())
        return v2i_avx512_kernels();
    const v2i_kernels *best_first[] = {v2i_avx2_kernels(), v2i_neon_kernels(), &v2i_plain_kernels};
    for (size_t k = 0; k < sizeof best_first / sizeof *best_first; k++)
        if (best_first[k] && (!name || !*name || !strcmp(name, best_first[k]->name)))
            return best_first[k];
    return NULL;
}
