#include "kernels/kernels.h"
#include "support/x86.h"

#ifdef V2I_X86
V2I_BEGIN_TARGET(V2I_AVX2)

typedef struct {
    __m256 re, im;
} eight;

static inline __m256i load_shorts(const uint16_t *values) {
    return _mm256_cvtepu16_epi32(_mm_loadu_si128((const __m128i *)values));
}

static inline __m256i load_bits(const void *values) {
    return _mm256_loadu_si256(values);
}

static inline __m256i rise_of(const v2i_layout *layout, ptrdiff_t cell, __m256i by_column,
                              __m256i by_row) {
    __m256i rise = _mm256_mullo_epi16(load_bits(layout->column + cell), by_column);
    if (!layout->row)
        return rise;
    return _mm256_add_epi16(rise, _mm256_mullo_epi16(load_bits(layout->row + cell), by_row));
}

static inline void store_codes(uint16_t *codes, const uint16_t *base, __m256i rise,
                               __m256i levels) {
    __m256i phase = _mm256_add_epi16(rise, load_bits(base));
    _mm256_storeu_si256((__m256i *)codes, _mm256_mulhi_epu16(phase, levels));
}

static void ramp(const v2i_layout *layout, const uint16_t *base, const uint16_t *steps, int count,
                 int code_step, uint16_t *codes) {
    if (count % 16) {
        v2i_plain_kernels.ramp(layout, base, steps, count, code_step, codes);
        return;
    }
    const v2i_layout banks = *layout;
    __m256i by_column = _mm256_set1_epi16((short)steps[0]);
    __m256i by_row = _mm256_set1_epi16((short)steps[1]);
    __m256i levels = _mm256_set1_epi16((short)(1 << banks.bits));
    /* Chains that see the same elements share the rise, four at a time. */
    ptrdiff_t n = 0, stride = banks.stride, step = code_step;
    for (; !banks.bank_step && n + 4 <= banks.chains; n += 4)
        for (ptrdiff_t m = 0; m < count; m += 16) {
            __m256i rise = rise_of(&banks, m, by_column, by_row);
            for (ptrdiff_t k = 0; k < 4; k++)
                store_codes(codes + (n + k) * step + m, base + (n + k) * stride + m, rise, levels);
        }
    for (; n < banks.chains; n++)
        for (ptrdiff_t m = 0; m < count; m += 16)
            store_codes(codes + n * step + m, base + n * stride + m,
                        rise_of(&banks, n * banks.bank_step + m, by_column, by_row), levels);
}

static inline eight phasors_of(__m256i phase) {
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

static void steer(const v2i_layout *layout, const uint32_t *phase, const float *amplitude,
                  const uint32_t *steps, int count, const v2i_wave *wave) {
    float *re = wave->re, *im = wave->im;
    const uint16_t *column = layout->column, *row = layout->row;
    __m256i by_column = _mm256_set1_epi32((int)steps[0]), by_row = _mm256_set1_epi32((int)steps[1]);
    for (int m = 0; m < count; m += V2I_LANES) {
        __m256i rise = _mm256_mullo_epi32(load_shorts(column + m), by_column);
        if (row)
            rise = _mm256_add_epi32(rise, _mm256_mullo_epi32(load_shorts(row + m), by_row));
        eight unit = phasors_of(_mm256_add_epi32(rise, load_bits(phase + m)));
        __m256 size = _mm256_loadu_ps(amplitude + m);
        _mm256_storeu_ps(re + m, size * unit.re);
        _mm256_storeu_ps(im + m, size * unit.im);
    }
}

/* Up to 4 bits, eight phasors fit one register, and a code's fourth bit is their sign. Each entry
 * is stored with its index in its top bits, which `look_up` cancels as it applies that sign. */
static inline eight table_of(int bits) {
    const float c1 = 0.92387953f, c2 = 0.70710678f, c3 = 0.38268343f;
    __m256i index = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    __m256i sixteenths = _mm256_sllv_epi32(index, _mm256_set1_epi32(4 - bits));
    __m256i sign =
        _mm256_and_si256(_mm256_slli_epi32(sixteenths, 28), _mm256_set1_epi32(INT32_MIN));
    __m256 key = _mm256_castsi256_ps(_mm256_xor_si256(_mm256_slli_epi32(index, 28), sign));
    __m256 re = _mm256_setr_ps(1, c1, c2, c3, 0, -c3, -c2, -c1);
    __m256 im = _mm256_setr_ps(0, c3, c2, c1, 1, c1, c2, c3);
    return (eight){_mm256_xor_ps(_mm256_permutevar8x32_ps(re, sixteenths), key),
                   _mm256_xor_ps(_mm256_permutevar8x32_ps(im, sixteenths), key)};
}

static inline eight look_up(eight table, __m256i codes) {
    __m256 key = _mm256_castsi256_ps(_mm256_slli_epi32(codes, 28));
    return (eight){_mm256_xor_ps(_mm256_permutevar8x32_ps(table.re, codes), key),
                   _mm256_xor_ps(_mm256_permutevar8x32_ps(table.im, codes), key)};
}

/* `chains` that see the same elements share each load of the wave. */
static inline __attribute__((always_inline)) void
project_together(int chains, int is_coarse, const v2i_layout *layout, const uint16_t *codes,
                 const v2i_wave *wave, ptrdiff_t first, v2i_complex *sums) {
    ptrdiff_t stride = layout->stride;
    const float *wave_re = wave->re + first, *wave_im = wave->im + first;
    const float *levers = wave->lever + first;
    __m256i shift = _mm256_set1_epi32(32 - layout->bits);
    eight table = table_of(layout->bits);
    eight sum[2] = {0}, moment[2] = {0};
    for (ptrdiff_t m = 0; m < stride; m += V2I_LANES) {
        eight signal = {_mm256_loadu_ps(wave_re + m), _mm256_loadu_ps(wave_im + m)};
        __m256 lever = _mm256_loadu_ps(levers + m);
        for (int n = 0; n < chains; n++) {
            __m256i code = load_shorts(codes + n * stride + m);
            eight weight =
                is_coarse ? look_up(table, code) : phasors_of(_mm256_sllv_epi32(code, shift));
            __m256 re = _mm256_fmadd_ps(weight.re, signal.re, weight.im * signal.im);
            __m256 im = _mm256_fmsub_ps(weight.re, signal.im, weight.im * signal.re);
            sum[n] = (eight){sum[n].re + re, sum[n].im + im};
            moment[n].re = _mm256_fmadd_ps(lever, re, moment[n].re);
            moment[n].im = _mm256_fmadd_ps(lever, im, moment[n].im);
        }
    }
    for (int n = 0; n < chains; n++) {
        __m256 halves = _mm256_hadd_ps(_mm256_hadd_ps(sum[n].re, sum[n].im),
                                       _mm256_hadd_ps(moment[n].re, moment[n].im));
        _mm_storeu_ps(&sums[2 * n].re,
                      _mm256_castps256_ps128(halves) + _mm256_extractf128_ps(halves, 1));
    }
}

static void project(const v2i_layout *layout, const uint16_t *codes, const v2i_complex *phasors,
                    const v2i_wave *wave, v2i_complex *sums) {
    (void)phasors;
    int n = 0, is_coarse = layout->bits <= 4;
    for (; is_coarse && !layout->bank_step && n + 2 <= layout->chains; n += 2)
        project_together(2, 1, layout, codes + n * layout->stride, wave, 0, sums + 2 * n);
    for (; n < layout->chains; n++)
        project_together(1, is_coarse, layout, codes + n * layout->stride, wave,
                         n * layout->bank_step, sums + 2 * n);
}

/* Keeps `vectors` sums in registers over all rows. */
static inline void score_columns(const float *table, const float *mass, int rows, int beams,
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

static void score(const float *table, const float *mass, int rows, int beams, float *scores) {
    int q = 0;
    for (; q + 6 * V2I_LANES <= beams; q += 6 * V2I_LANES)
        score_columns(table + q, mass, rows, beams, 6, scores + q);
    for (; q < beams; q += V2I_LANES)
        score_columns(table + q, mass, rows, beams, 1, scores + q);
}

static int best(const float *scores, int beams) {
    __m256 top = _mm256_setzero_ps();
    for (int q = 0; q < beams; q += V2I_LANES)
        top = _mm256_max_ps(_mm256_loadu_ps(scores + q), top);
    top = _mm256_max_ps(top, _mm256_permute2f128_ps(top, top, 1));
    top = _mm256_max_ps(top, _mm256_permute_ps(top, 0x4e));
    top = _mm256_max_ps(top, _mm256_permute_ps(top, 0xb1));
    for (int q = 0; q < beams; q += V2I_LANES) {
        int hits = _mm256_movemask_ps(_mm256_cmp_ps(_mm256_loadu_ps(scores + q), top, _CMP_EQ_OQ));
        if (hits)
            return q + __builtin_ctz((unsigned)hits);
    }
    return 0;
}

V2I_END_TARGET

const v2i_kernels v2i_avx2 = {"avx2", 4, ramp, steer, project, score, best};

const v2i_kernels *v2i_avx2_kernels(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? &v2i_avx2 : NULL;
}

#else
const v2i_kernels *v2i_avx2_kernels(void) {
    return NULL;
}
#endif
