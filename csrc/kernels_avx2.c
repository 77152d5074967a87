#include "kernels.h"

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>

#define VECTOR __attribute__((target("avx2,fma")))

typedef struct {
    __m256 re, im;
} eight;

VECTOR static inline __m256i load_shorts(const uint16_t *values) {
    return _mm256_cvtepu16_epi32(_mm_loadu_si128((const __m128i *)values));
}

VECTOR static void ramp(const uint16_t *place, const uint16_t *base, uint16_t slope, int bits,
                        int count, uint16_t *codes) {
    __m256i slopes = _mm256_set1_epi16((short)slope);
    __m256i levels = _mm256_set1_epi16((short)(1 << bits));
    int m = 0;
    for (; m + 16 <= count; m += 16) {
        __m256i rise = _mm256_mullo_epi16(_mm256_loadu_si256((const __m256i *)(place + m)), slopes);
        __m256i phase = _mm256_add_epi16(rise, _mm256_loadu_si256((const __m256i *)(base + m)));
        _mm256_storeu_si256((__m256i *)(codes + m), _mm256_mulhi_epu16(phase, levels));
    }
    if (m < count)
        v2i_plain_kernels.ramp(place + m, base + m, slope, bits, count - m, codes + m);
}

VECTOR static inline eight phasors_of(__m256i phase) {
    __m256 x = _mm256_cvtepi32_ps(_mm256_add_epi32(phase, phase)) * V2I_RAD_PER_DOUBLED_PHASE;
    __m256 squared = x * x;
    __m256 sine = _mm256_set1_ps(V2I_SINE[0]), cosine = _mm256_set1_ps(V2I_COSINE[0]);
    for (int k = 1; k < V2I_TERMS; k++) {
        sine = _mm256_fmadd_ps(sine, squared, _mm256_set1_ps(V2I_SINE[k]));
        cosine = _mm256_fmadd_ps(cosine, squared, _mm256_set1_ps(V2I_COSINE[k]));
    }
    __m256 sign = _mm256_castsi256_ps(_mm256_add_epi32(phase, _mm256_set1_epi32(1 << 30)));
    sign = _mm256_and_ps(sign, _mm256_set1_ps(-0.f));
    return (eight){_mm256_xor_ps(cosine, sign), sine * _mm256_xor_ps(x, sign)};
}

VECTOR static void steer(const uint16_t *place, const uint32_t *phase, const float *amplitude,
                         uint32_t psi, int count, const v2i_wave *wave) {
    float *re = wave->re, *im = wave->im;
    for (int m = 0; m < count; m += V2I_LANES) {
        __m256i rise = _mm256_mullo_epi32(load_shorts(place + m), _mm256_set1_epi32((int)psi));
        eight unit =
            phasors_of(_mm256_add_epi32(rise, _mm256_loadu_si256((const __m256i *)(phase + m))));
        __m256 size = _mm256_loadu_ps(amplitude + m);
        _mm256_storeu_ps(re + m, size * unit.re);
        _mm256_storeu_ps(im + m, size * unit.im);
    }
}

/* Up to 4 bits: half a turn of phasors fits one register, and the top bit is their sign. */
VECTOR static inline eight look_up(__m256i sixteenths) {
    const float c1 = 0.92387953f, c2 = 0.70710678f, c3 = 0.38268343f;
    __m256 re = _mm256_setr_ps(1, c1, c2, c3, 0, -c3, -c2, -c1);
    __m256 im = _mm256_setr_ps(0, c3, c2, c1, 1, c1, c2, c3);
    __m256 sign = _mm256_castsi256_ps(_mm256_slli_epi32(sixteenths, 28));
    sign = _mm256_and_ps(sign, _mm256_set1_ps(-0.f));
    return (eight){_mm256_xor_ps(_mm256_permutevar8x32_ps(re, sixteenths), sign),
                   _mm256_xor_ps(_mm256_permutevar8x32_ps(im, sixteenths), sign)};
}

VECTOR static void project(const uint16_t *codes, const v2i_complex *phasors, int bits,
                           const v2i_wave *wave, int count, v2i_complex *sums) {
    (void)phasors;
    __m256i shift = _mm256_set1_epi32((bits <= 4 ? 4 : 32) - bits);
    eight sum = {_mm256_setzero_ps(), _mm256_setzero_ps()}, moment = sum;
    for (int m = 0; m < count; m += V2I_LANES) {
        __m256i phase = _mm256_sllv_epi32(load_shorts(codes + m), shift);
        eight weight = bits <= 4 ? look_up(phase) : phasors_of(phase);
        eight signal = {_mm256_loadu_ps(wave->re + m), _mm256_loadu_ps(wave->im + m)};
        __m256 re = _mm256_fmadd_ps(weight.re, signal.re, weight.im * signal.im);
        __m256 im = _mm256_fmsub_ps(weight.re, signal.im, weight.im * signal.re);
        __m256 lever = _mm256_loadu_ps(wave->lever + m);
        sum = (eight){sum.re + re, sum.im + im};
        moment.re = _mm256_fmadd_ps(lever, re, moment.re);
        moment.im = _mm256_fmadd_ps(lever, im, moment.im);
    }
    __m256 halves =
        _mm256_hadd_ps(_mm256_hadd_ps(sum.re, sum.im), _mm256_hadd_ps(moment.re, moment.im));
    _mm_storeu_ps(&sums->re, _mm256_castps256_ps128(halves) + _mm256_extractf128_ps(halves, 1));
}

/* Keeps `vectors` sums in registers over all rows. */
VECTOR static inline void score_columns(const float *table, const float *mass, int rows, int beams,
                                        int vectors, float *scores) {
    __m256 sums[6];
    for (int k = 0; k < vectors; k++)
        sums[k] = _mm256_loadu_ps(scores + k * V2I_LANES);
    for (int r = 0; r < rows; r++)
        for (int k = 0; k < vectors; k++) {
            __m256 entries = _mm256_loadu_ps(table + r * beams + k * V2I_LANES);
            sums[k] = _mm256_fmadd_ps(_mm256_set1_ps(mass[r]), entries, sums[k]);
        }
    for (int k = 0; k < vectors; k++)
        _mm256_storeu_ps(scores + k * V2I_LANES, sums[k]);
}

VECTOR static void score(const float *table, const float *mass, int rows, int beams,
                         float *scores) {
    int q = 0;
    for (; q + 6 * V2I_LANES <= beams; q += 6 * V2I_LANES)
        score_columns(table + q, mass, rows, beams, 6, scores + q);
    for (; q < beams; q += V2I_LANES)
        score_columns(table + q, mass, rows, beams, 1, scores + q);
}

const v2i_kernels *v2i_avx2_kernels(void) {
    static const v2i_kernels kernels = {"avx2", ramp, steer, project, score};
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? &kernels : NULL;
}

#else
const v2i_kernels *v2i_avx2_kernels(void) {
    return NULL;
}
#endif
