/* The AVX2 kernels in registers of twice the length. They add the same terms in the same order, so
 * their results are the same to the last bit and they go by the same name. Shapes that do not fill
 * the registers are left to those. */
#include "kernels/kernels.h"
#include "support/x86.h"

#ifdef V2I_X86
V2I_BEGIN_TARGET(V2I_AVX512)

typedef struct {
    __m512 re, im;
} sixteen;

static inline __m512i load_bits(const void *values) {
    return _mm512_loadu_si512(values);
}

static inline __m512i load_shorts(const uint16_t *values) {
    return _mm512_cvtepu16_epi32(_mm256_loadu_si256((const __m256i *)values));
}

static void ramp(const v2i_layout *layout, const uint16_t *base, const uint16_t *steps, int count,
                 int code_step, uint16_t *codes) {
    const v2i_layout banks = *layout;
    if (count % 32 || banks.bank_step || banks.chains % 4) {
        v2i_avx2.ramp(layout, base, steps, count, code_step, codes);
        return;
    }
    __m512i by_column = _mm512_set1_epi16((short)steps[0]);
    __m512i by_row = _mm512_set1_epi16((short)steps[1]);
    __m512i levels = _mm512_set1_epi16((short)(1 << banks.bits));
    for (ptrdiff_t m = 0; m < count; m += 32) {
        __m512i rise = _mm512_mullo_epi16(load_bits(banks.column + m), by_column);
        if (banks.row)
            rise = _mm512_add_epi16(rise, _mm512_mullo_epi16(load_bits(banks.row + m), by_row));
        for (ptrdiff_t n = 0; n < banks.chains; n += 4)
            for (ptrdiff_t k = 0; k < 4; k++) {
                __m512i phase =
                    _mm512_add_epi16(rise, load_bits(base + (n + k) * banks.stride + m));
                _mm512_storeu_si512(codes + (n + k) * code_step + m,
                                    _mm512_mulhi_epu16(phase, levels));
            }
    }
}

static inline sixteen phasors_of(__m512i phase) {
    __m512 x = _mm512_cvtepi32_ps(_mm512_add_epi32(phase, phase)) * V2I_RAD_PER_DOUBLED_PHASE;
    __m512 squared = x * x;
    __m512 sine = _mm512_set1_ps(V2I_SINE[0]), cosine = _mm512_set1_ps(V2I_COSINE[0]);
    for (int k = 1; k < V2I_TERMS; k++) {
        sine = _mm512_fmadd_ps(sine, squared, _mm512_set1_ps(V2I_SINE[k]));
        cosine = _mm512_fmadd_ps(cosine, squared, _mm512_set1_ps(V2I_COSINE[k]));
    }
    __m512 sign = _mm512_castsi512_ps(_mm512_add_epi32(phase, _mm512_set1_epi32(1 << 30)));
    sign = _mm512_and_ps(sign, _mm512_set1_ps(-0.f));
    return (sixteen){_mm512_xor_ps(cosine, sign), sine * _mm512_xor_ps(x, sign)};
}

static void steer(const v2i_layout *layout, const uint32_t *phase, const float *amplitude,
                  const uint32_t *steps, int count, const v2i_wave *wave) {
    if (count % 16) {
        v2i_avx2.steer(layout, phase, amplitude, steps, count, wave);
        return;
    }
    float *re = wave->re, *im = wave->im;
    const uint16_t *column = layout->column, *row = layout->row;
    __m512i by_column = _mm512_set1_epi32((int)steps[0]), by_row = _mm512_set1_epi32((int)steps[1]);
    for (ptrdiff_t m = 0; m < count; m += 16) {
        __m512i rise = _mm512_mullo_epi32(load_shorts(column + m), by_column);
        if (row)
            rise = _mm512_add_epi32(rise, _mm512_mullo_epi32(load_shorts(row + m), by_row));
        sixteen unit = phasors_of(_mm512_add_epi32(rise, load_bits(phase + m)));
        __m512 size = _mm512_loadu_ps(amplitude + m);
        _mm512_storeu_ps(re + m, size * unit.re);
        _mm512_storeu_ps(im + m, size * unit.im);
    }
}

/* Up to 4 bits, all the phasors fit one register. */
static inline sixteen table_of(int bits) {
    const float c1 = 0.92387953f, c2 = 0.70710678f, c3 = 0.38268343f;
    __m512i index = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    __m512i sixteenths = _mm512_sll_epi32(index, _mm_cvtsi32_si128(4 - bits));
    __m512 re =
        _mm512_setr_ps(1, c1, c2, c3, 0, -c3, -c2, -c1, -1, -c1, -c2, -c3, -0.f, c3, c2, c1);
    __m512 im =
        _mm512_setr_ps(0, c3, c2, c1, 1, c1, c2, c3, -0.f, -c3, -c2, -c1, -1, -c1, -c2, -c3);
    return (sixteen){_mm512_permutexvar_ps(sixteenths, re), _mm512_permutexvar_ps(sixteenths, im)};
}

static inline __m512 twice(const float *values) {
    return _mm512_broadcast_f32x8(_mm256_loadu_ps(values));
}

/* As _mm256_hadd_ps, in each quarter. */
static inline __m512 add_neighbours(__m512 a, __m512 b) {
    return _mm512_shuffle_ps(a, b, 0x88) + _mm512_shuffle_ps(a, b, 0xdd);
}

/* Four chains that see the same elements, two to a register. */
static inline void project_four(sixteen table, const uint16_t *codes, ptrdiff_t stride,
                                const v2i_wave *wave, v2i_complex *sums) {
    sixteen sum[2] = {0}, moment[2] = {0};
    for (ptrdiff_t m = 0; m < stride; m += V2I_LANES) {
        sixteen signal = {twice(wave->re + m), twice(wave->im + m)};
        __m512 lever = twice(wave->lever + m);
        for (int k = 0; k < 2; k++) {
            const uint16_t *first = codes + 2 * k * stride + m;
            __m512i code = _mm512_cvtepu16_epi32(
                _mm256_loadu2_m128i((const __m128i *)(first + stride), (const __m128i *)first));
            sixteen weight = {_mm512_permutexvar_ps(code, table.re),
                              _mm512_permutexvar_ps(code, table.im)};
            __m512 re = _mm512_fmadd_ps(weight.re, signal.re, weight.im * signal.im);
            __m512 im = _mm512_fmsub_ps(weight.re, signal.im, weight.im * signal.re);
            sum[k] = (sixteen){sum[k].re + re, sum[k].im + im};
            moment[k].re = _mm512_fmadd_ps(lever, re, moment[k].re);
            moment[k].im = _mm512_fmadd_ps(lever, im, moment[k].im);
        }
    }
    __m512 halves[2];
    for (int k = 0; k < 2; k++)
        halves[k] = add_neighbours(add_neighbours(sum[k].re, sum[k].im),
                                   add_neighbours(moment[k].re, moment[k].im));
    _mm512_storeu_ps(sums, _mm512_shuffle_f32x4(halves[0], halves[1], 0x88) +
                               _mm512_shuffle_f32x4(halves[0], halves[1], 0xdd));
}

static void project(const v2i_layout *layout, const uint16_t *codes, const v2i_complex *phasors,
                    const v2i_wave *wave, v2i_complex *sums) {
    if (layout->bits > 4 || layout->bank_step || layout->chains % 4) {
        v2i_avx2.project(layout, codes, phasors, wave, sums);
        return;
    }
    sixteen table = table_of(layout->bits);
    for (ptrdiff_t n = 0; n < layout->chains; n += 4)
        project_four(table, codes + n * layout->stride, layout->stride, wave, sums + 2 * n);
}

static void score(const float *table, const float *mass, int rows, int beams, float *scores) {
    enum { VECTORS = 6 };
    if (beams % (16 * VECTORS)) {
        v2i_avx2.score(table, mass, rows, beams, scores);
        return;
    }
    for (ptrdiff_t q = 0; q < beams; q += 16 * VECTORS) {
        __m512 sums[VECTORS];
        for (int k = 0; k < VECTORS; k++)
            sums[k] = _mm512_loadu_ps(scores + q + 16 * k);
        for (ptrdiff_t r = 0; r < rows; r++)
            for (int k = 0; k < VECTORS; k++)
                sums[k] = _mm512_fmadd_ps(_mm512_set1_ps(mass[r]),
                                          _mm512_loadu_ps(table + r * beams + q + 16 * k), sums[k]);
        for (int k = 0; k < VECTORS; k++)
            _mm512_storeu_ps(scores + q + 16 * k, sums[k]);
    }
}

static int best(const float *scores, int beams) {
    return v2i_avx2.best(scores, beams);
}

V2I_END_TARGET

const v2i_kernels *v2i_avx512_kernels(void) {
    static const v2i_kernels kernels = {"avx2", 8, ramp, steer, project, score, best};
    int has_all = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                  __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl");
    return has_all && v2i_avx2_kernels() ? &kernels : NULL;
}

#else
const v2i_kernels *v2i_avx512_kernels(void) {
    return NULL;
}
#endif
