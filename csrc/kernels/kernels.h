/* The loops over elements and beams. The plain ones are the specification. */
#ifndef V2I_KERNELS_H
#define V2I_KERNELS_H

#include "v2ihil.h"

/* Where a count is "padded", it is a multiple of this. */
enum { V2I_LANES = 8 };

enum { V2I_MOST_CARS = 8 }; /* in a vector */

/* Taylor coefficients of sin(x) / x and of cos(x) in x^2, highest first: 5e-7 on a half turn. */
enum { V2I_TERMS = 6 };
static const float V2I_SINE[V2I_TERMS] = {-1 / 39916800.f, 1 / 362880.f, -1 / 5040.f,
                                          1 / 120.f,       -1 / 6.f,     1};
static const float V2I_COSINE[V2I_TERMS] = {-1 / 3628800.f, 1 / 40320.f, -1 / 720.f,
                                            1 / 24.f,       -1 / 2.f,    1};
static const float V2I_RAD_PER_DOUBLED_PHASE = 3.14159265358979f / 4294967296.f;

/* A signal across the elements. Each array holds a padded count of values. */
typedef struct {
    float *re, *im;
    const float *lever; /* the element's place, from the array's middle */
} v2i_wave;

/* How the chains lie in memory. A table of codes or phases has `stride` cells for each chain. */
typedef struct {
    int chains, bits;
    int stride;    /* padded */
    int bank_step; /* from one chain's elements to the next one's: stride, or 0 if all share them */
    const uint16_t *column, *row; /* of each cell; `row` is NULL for a line */
} v2i_layout;

typedef struct {
    const char *name;
    int cars; /* that a vector of the trackers' arithmetic holds, or 0: see tracker/lanes.h */

    /* For each chain, codes[m] = (base[m] + column[m] steps[0] + row[m] steps[1] mod 2^16)
     * >> (16 - bits), for any count. The chains' codes lie `code_step` apart. */
    void (*ramp)(const v2i_layout *layout, const uint16_t *base, const uint16_t *steps, int count,
                 int code_step, uint16_t *codes);

    /* wave[m] = amplitude[m] exp(j (phase[m] + column[m] steps[0] + row[m] steps[1])), in 2^-32
     * of a turn. Padded. */
    void (*steer)(const v2i_layout *layout, const uint32_t *phase, const float *amplitude,
                  const uint32_t *steps, int count, const v2i_wave *wave);

    /* For each chain, with t[m] = conj(phasors[codes[m]]) wave[m]: sum t, then sum lever t.
     * phasors: 2^bits. sums: out, chains x 2. */
    void (*project)(const v2i_layout *layout, const uint16_t *codes, const v2i_complex *phasors,
                    const v2i_wave *wave, v2i_complex *sums);

    /* scores[q] += sum over r of mass[r] table[r][q]. table: rows x beams, beams padded. */
    void (*score)(const float *table, const float *mass, int rows, int beams, float *scores);

    /* The index of the first of the highest scores. beams: padded. scores: none negative. */
    int (*best)(const float *scores, int beams);
} v2i_kernels;

static inline uint16_t v2i_ramp_code(const v2i_layout *layout, int cell, uint16_t base,
                                     const uint16_t *steps) {
    uint32_t phase = base + (uint32_t)layout->column[cell] * steps[0];
    if (layout->row)
        phase += (uint32_t)layout->row[cell] * steps[1];
    return (uint16_t)((uint16_t)phase >> (16 - layout->bits));
}

extern const v2i_kernels v2i_plain_kernels;
int v2i_plain_best(const float *scores, int beams);
extern const v2i_kernels v2i_avx2; /* for kernels that build on them */

/* NULL where the processor or the build lacks them. */
const v2i_kernels *v2i_avx2_kernels(void);
const v2i_kernels *v2i_avx512_kernels(void);
const v2i_kernels *v2i_neon_kernels(void);

/* By name, or the best there is for NULL or "". NULL if there are none of that name. By name,
 * "avx2" leaves AVX-512 out. */
const v2i_kernels *v2i_choose_kernels(const char *name);

#endif
