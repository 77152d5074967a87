/* The reals of real.h as vectors: 4 cars with AVX2, and 8 with AVX-512. */
#ifndef V2I_REAL_VECTOR_H
#define V2I_REAL_VECTOR_H

typedef double v2i_real __attribute__((vector_size(8 * V2I_CARS)));
typedef v2i_real v2i_words __attribute__((aligned(8), may_alias)); /* of any struct */
typedef int64_t v2i_whole __attribute__((vector_size(8 * V2I_CARS)));
typedef v2i_whole v2i_complex_float, v2i_truth; /* true is -1 */
typedef int32_t v2i_half __attribute__((vector_size(4 * V2I_CARS)));
typedef float v2i_float __attribute__((vector_size(4 * V2I_CARS)));

#define real(value) ((value) - (v2i_real){0})
#define for_all_cars(condition) ((v2i_truth){0} - ((condition) != 0))
#define pick(where, yes, no) vector_pick(where, real(yes), real(no))
#define any(where) (bits_of(where) != 0)
#define square(value) vector_square(real(value))
#define smaller(a, b) vector_smaller(real(a), real(b))
#define larger(a, b) vector_larger(real(a), real(b))
#define clamp(value, low, high) smaller(larger(value, low), high)
#define within(value, low, high) vector_within(value, real(low), real(high))
#define sqrt(value) vector_sqrt(real(value))
#define fabs(value) ((v2i_real)((v2i_whole)(value) & INT64_MAX))
#define to_bits(value) ((v2i_whole)(value))
#define from_bits(bits) ((v2i_real)(bits))

/* `bits_of` has a bit for each car. `transpose` exchanges word i of row j with word j of row i. */
#if V2I_CARS == 8
#define vector_smaller(a, b) ((v2i_real)_mm512_min_pd(a, b))
#define vector_larger(a, b) ((v2i_real)_mm512_max_pd(a, b))
#define vector_sqrt(value) ((v2i_real)_mm512_sqrt_pd(value))
#define bits_of(where) _mm512_movepi64_mask((__m512i)(where))

static inline v2i_real vector_pick(v2i_truth where, v2i_real yes, v2i_real no) {
    return (v2i_real)((where & (v2i_whole)yes) | (~where & (v2i_whole)no));
}

static inline void transpose(v2i_real *rows) {
    v2i_real pairs[8], fours[8];
    for (int k = 0; k < 8; k += 2) {
        pairs[k] = _mm512_unpacklo_pd(rows[k], rows[k + 1]);
        pairs[k + 1] = _mm512_unpackhi_pd(rows[k], rows[k + 1]);
    }
    for (int k = 0; k < 4; k++) {
        int first = k / 2 * 4 + k % 2;
        fours[first] = _mm512_shuffle_f64x2(pairs[first], pairs[first + 2], 0x88);
        fours[first + 2] = _mm512_shuffle_f64x2(pairs[first], pairs[first + 2], 0xdd);
    }
    for (int k = 0; k < 4; k++) {
        rows[k] = _mm512_shuffle_f64x2(fours[k], fours[k + 4], 0x88);
        rows[k + 4] = _mm512_shuffle_f64x2(fours[k], fours[k + 4], 0xdd);
    }
}
#elif V2I_CARS == 4
#define vector_pick(where, yes, no) ((v2i_real)_mm256_blendv_pd(no, yes, (v2i_real)(where)))
#define vector_smaller(a, b) ((v2i_real)_mm256_min_pd(a, b))
#define vector_larger(a, b) ((v2i_real)_mm256_max_pd(a, b))
#define vector_sqrt(value) ((v2i_real)_mm256_sqrt_pd(value))
#define bits_of(where) _mm256_movemask_pd((v2i_real)(where))

static inline void transpose(v2i_real *rows) {
    v2i_real pairs[4];
    for (int k = 0; k < 4; k += 2) {
        pairs[k] = _mm256_unpacklo_pd(rows[k], rows[k + 1]);
        pairs[k + 1] = _mm256_unpackhi_pd(rows[k], rows[k + 1]);
    }
    for (int k = 0; k < 2; k++) {
        rows[k] = _mm256_permute2f128_pd(pairs[k], pairs[k + 2], 0x20);
        rows[k + 2] = _mm256_permute2f128_pd(pairs[k], pairs[k + 2], 0x31);
    }
}
#endif

static inline v2i_real vector_square(v2i_real value) {
    return value * value;
}

static inline v2i_truth vector_within(v2i_real value, v2i_real low, v2i_real high) {
    return (value >= low) & (value <= high);
}

/* The last block overlaps the one before, so that nothing beyond the end is touched. */
static inline size_t block_at(size_t byte, size_t bytes) {
    size_t last = bytes > sizeof(v2i_real) ? bytes - sizeof(v2i_real) : 0;
    return byte < last ? byte : last;
}

/* Makes vectors of the first `words` of each car's struct. Both kinds of struct need room for that
 * many, and for at least V2I_CARS. */
static inline void gather(void *vectors, void *const *cars, size_t words) {
    for (size_t byte = 0; byte < 8 * words; byte += sizeof(v2i_real)) {
        size_t at = block_at(byte, 8 * words);
        v2i_real rows[V2I_CARS];
        for (int k = 0; k < V2I_CARS; k++)
            rows[k] = *(const v2i_words *)((const char *)cars[k] + at);
        transpose(rows);
        for (int k = 0; k < V2I_CARS; k++)
            ((v2i_words *)vectors)[at / 8 + k] = rows[k];
    }
}

/* The reverse. */
static inline void scatter_to(void *const *cars, const void *vectors, size_t words) {
    for (size_t byte = 0; byte < 8 * words; byte += sizeof(v2i_real)) {
        size_t at = block_at(byte, 8 * words);
        v2i_real rows[V2I_CARS];
        for (int k = 0; k < V2I_CARS; k++)
            rows[k] = ((const v2i_words *)vectors)[at / 8 + k];
        transpose(rows);
        for (int k = 0; k < V2I_CARS; k++)
            *(v2i_words *)((char *)cars[k] + at) = rows[k];
    }
}

#endif
