/* A polyphase FFT, and the convolution and spectrum built on it. Inlined into each variant of
 * kernels.c. */
#ifndef V2I_PILOT_FFT_H
#define V2I_PILOT_FFT_H

#include <math.h>

#include "pilot/vector.h"

/* Times j sign, where sign is 1 or -1. */
INLINE octet quarter_turn(octet a, float sign) {
    return (octet){a.im * -sign, a.re * sign};
}

/* Whether size / 8 is no power of 4. */
INLINE int has_odd_pass(int size) {
    return __builtin_ctz((unsigned)size / PILOT_LANES) % 2;
}

/* Its own inverse. */
INLINE void radix_2_pass(int size, pilot_signal x) {
    if (has_odd_pass(size))
        for (int at = 0; at < size; at += 2 * PILOT_LANES) {
            octet a = load(x, at), b = load(x, at + PILOT_LANES);
            store(x, at, plus(a, b));
            store(x, at + PILOT_LANES, minus(a, b));
        }
}

/* Four-point DFTs of samples `gap` apart, with the twiddles after them, or before them if `back`.
 * Of each gap, only the first `wanted` samples are computed. */
INLINE void radix_4_pass(const pilot_filter *filter, pilot_signal x, int gap, int wanted,
                         int back) {
    const int size = filter->size, stride = size / (4 * gap);
    for (int first = 0, k = 0; first < gap && first < wanted; first += PILOT_LANES, k += stride) {
        const v2i_complex u = filter->twiddles[k], v = filter->twiddles[2 * k],
                          w = filter->twiddles[3 * k];
        for (int at = first; at < size; at += 4 * gap) {
            octet a = load(x, at), b = load(x, at + gap);
            octet c = load(x, at + 2 * gap), d = load(x, at + 3 * gap);
            if (back && k) {
                b = scaled(b, u.re, -u.im);
                c = scaled(c, v.re, -v.im);
                d = scaled(d, w.re, -w.im);
            }
            const octet even = plus(a, c), odd = plus(b, d), across = minus(a, c);
            const octet turned = quarter_turn(minus(b, d), back ? 1 : -1);
            b = plus(across, turned);
            c = minus(even, odd);
            d = minus(across, turned);
            if (!back && k) {
                b = scaled(b, u.re, u.im);
                c = scaled(c, v.re, v.im);
                d = scaled(d, w.re, w.im);
            }
            store(x, at, plus(even, odd));
            store(x, at + gap, b);
            store(x, at + 2 * gap, c);
            store(x, at + 3 * gap, d);
        }
    }
}

/* Lane l holds samples l, l + 8, ... and takes its own FFT, left in digit-reversed order. */
INLINE void transform(const pilot_filter *filter, pilot_signal x) {
    for (int gap = filter->size / 4; gap >= PILOT_LANES; gap /= 4)
        radix_4_pass(filter, x, gap, gap, 0);
    radix_2_pass(filter->size, x);
}

/* Undoes transform, but for a factor of size / 8. */
INLINE void transform_back(const pilot_filter *filter, pilot_signal x, int outputs) {
    radix_2_pass(filter->size, x);
    for (int gap = PILOT_LANES << has_odd_pass(filter->size); gap < filter->size; gap *= 4)
        radix_4_pass(filter, x, gap, outputs, 1);
}

/* The sum of columns[j] x[j]. Two accumulators halve the chain of dependent operations. */
INLINE octet times_matrix(const octet *columns, pilot_signal x) {
    octet by_re = {columns[0].re * x.re[0], columns[0].im * x.re[0]};
    octet by_im = {columns[0].re * x.im[0], columns[0].im * x.im[0]};
    for (int j = 1; j < PILOT_LANES; j++) {
        by_re = (octet){by_re.re + columns[j].re * x.re[j], by_re.im + columns[j].im * x.re[j]};
        by_im = (octet){by_im.re + columns[j].re * x.im[j], by_im.im + columns[j].im * x.im[j]};
    }
    return (octet){by_re.re - by_im.im, by_re.im + by_im.re};
}

/* Polyphase form, which moves nothing between lanes: in each bin, Y[l] = sum_j X[j] G[l - j],
 * where G[d] is the FFT of taps d, d + 8, ... The response holds G[-8] to G[7] for each bin. */
INLINE void convolve(const pilot_filter *filter, pilot_signal x, int outputs) {
    const pilot_signal response = filter->response;
    transform(filter, x);
    for (int at = 0; at < filter->size; at += PILOT_LANES) {
        octet columns[PILOT_LANES];
        for (int j = 0; j < PILOT_LANES; j++)
            columns[j] = load(response, 2 * at + PILOT_LANES - j);
        store(x, at, times_matrix(columns, pilot_from(x, at)));
    }
    transform_back(filter, x, outputs);
}

/* X[k + q size / 8] = sum_l Y_l[k] exp(-j 2 pi l k / size) exp(-j 2 pi l q / 8), with q in lane q.
 */
INLINE void add_spectrum(const pilot_filter *filter, pilot_signal x, float weight, float *power) {
    const float r = (float)sqrt(0.5), cosines[] = {1, r, 0, -r, -1, -r, 0, r};
    octet columns[PILOT_LANES];
    for (int l = 0; l < PILOT_LANES; l++)
        for (int q = 0; q < PILOT_LANES; q++) {
            columns[l].re[q] = cosines[l * q % PILOT_LANES];
            columns[l].im[q] = cosines[(l * q + 2) % PILOT_LANES];
        }
    transform(filter, x);
    mix(x, filter->lane_twiddles, filter->size, x);
    for (int at = 0; at < filter->size; at += PILOT_LANES) {
        const octet sum = times_matrix(columns, pilot_from(x, at));
        *(lanes *)(power + at) += (sum.re * sum.re + sum.im * sum.im) * weight;
    }
}

#endif
