/* The pilot stage's inner loops. Each is written once on vectors of eight floats and compiled for
 * the baseline and for AVX2 with FMA. On ARM the baseline is NEON. */
#ifdef __clang__
#pragma clang fp contract(fast)
#else
#pragma GCC optimize("fp-contract=fast")
#endif

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "pilot/kernels.h"

#define TURN_RAD 6.28318530717958647693
#define INLINE static inline __attribute__((always_inline))

typedef float lanes __attribute__((vector_size(32), aligned(4), may_alias));
typedef int32_t lane_mask __attribute__((vector_size(32), aligned(4)));

typedef struct {
    lanes re, im;
} octet;

INLINE octet load(pilot_signal x, int at) {
    return (octet){*(const lanes *)(x.re + at), *(const lanes *)(x.im + at)};
}

INLINE void store(pilot_signal x, int at, octet value) {
    *(lanes *)(x.re + at) = value.re;
    *(lanes *)(x.im + at) = value.im;
}

INLINE octet plus(octet a, octet b) {
    return (octet){a.re + b.re, a.im + b.im};
}

INLINE octet minus(octet a, octet b) {
    return (octet){a.re - b.re, a.im - b.im};
}

INLINE octet scaled(octet a, float re, float im) {
    return (octet){a.re * re - a.im * im, a.re * im + a.im * re};
}

INLINE octet times_conjugate(octet a, octet b) {
    return (octet){a.re * b.re + a.im * b.im, a.im * b.re - a.re * b.im};
}

INLINE v2i_complex total(octet a) {
    v2i_complex sum = {0, 0};
    for (int lane = 0; lane < PILOT_LANES; lane++) {
        sum.re += a.re[lane];
        sum.im += a.im[lane];
    }
    return sum;
}

INLINE void mix(pilot_signal a, pilot_signal b, int count, pilot_signal out) {
    for (int at = 0; at < count; at += PILOT_LANES)
        store(out, at, times_conjugate(load(a, at), load(b, at)));
}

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
 */
INLINE void radix_4_pass(const pilot_filter *filter, pilot_signal x, int gap, int back) {
    const int size = filter->size, stride = size / (4 * gap);
    for (int first = 0, k = 0; first < gap; first += PILOT_LANES, k += stride) {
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
        radix_4_pass(filter, x, gap, 0);
    radix_2_pass(filter->size, x);
}

/* Undoes transform, but for a factor of size / 8. */
INLINE void transform_back(const pilot_filter *filter, pilot_signal x) {
    radix_2_pass(filter->size, x);
    for (int gap = PILOT_LANES << has_odd_pass(filter->size); gap < filter->size; gap *= 4)
        radix_4_pass(filter, x, gap, 1);
}

/* Polyphase form, which moves nothing between lanes: in each bin, Y[l] = sum_j X[j] G[l - j],
 * where G[d] is the FFT of taps d, d + 8, ... The response holds G[-8] to G[7] for each bin. */
INLINE void convolve(const pilot_filter *filter, pilot_signal x) {
    const pilot_signal response = filter->response;
    transform(filter, x);
    for (int at = 0; at < filter->size; at += PILOT_LANES) {
        octet sum = scaled(load(response, 2 * at + PILOT_LANES), x.re[at], x.im[at]);
        for (int j = 1; j < PILOT_LANES; j++) {
            octet column = load(response, 2 * at + PILOT_LANES - j);
            sum.re = sum.re + column.re * x.re[at + j] - column.im * x.im[at + j];
            sum.im = sum.im + column.re * x.im[at + j] + column.im * x.re[at + j];
        }
        store(x, at, sum);
    }
    transform_back(filter, x);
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
        octet sum = {{0}, {0}};
        for (int l = 0; l < PILOT_LANES; l++)
            sum = plus(sum, scaled(columns[l], x.re[at + l], x.im[at + l]));
        *(lanes *)(power + at) += (sum.re * sum.re + sum.im * sum.im) * weight;
    }
}

void v2i_pilot_plan_fft(pilot_filter *filter) {
    const int size = filter->size, rows = size / PILOT_LANES;
    for (int row = 0; row < rows; row++) {
        const double phase = -TURN_RAD * row / rows;
        filter->twiddles[row] = (v2i_complex){(float)cos(phase), (float)sin(phase)};
        int bin = 0; /* the row's digits, reversed */
        for (int span = rows, place = 1; span > 1; place *= 4) {
            const int rest = row % span;
            span = span >= 4 ? span / 4 : 1;
            bin += rest / span * place;
        }
        for (int lane = 0, at = row * PILOT_LANES; lane < PILOT_LANES; lane++, at++) {
            filter->bins[at] = bin + lane * rows;
            filter->lane_twiddles.re[at] = (float)cos(TURN_RAD * lane * bin / size);
            filter->lane_twiddles.im[at] = (float)sin(TURN_RAD * lane * bin / size);
        }
    }
}

void v2i_pilot_set_taps(pilot_filter *filter, pilot_signal taps, pilot_signal scratch) {
    const int size = filter->size;
    for (int side = 0; side <= PILOT_LANES; side += PILOT_LANES) {
        for (int at = 0; at < size; at += PILOT_LANES) {
            octet value = load(taps, (at + side - PILOT_LANES) & (size - 1));
            store(scratch, at, scaled(value, (float)PILOT_LANES / (float)size, 0));
        }
        transform(filter, scratch);
        for (int at = 0; at < size; at += PILOT_LANES)
            store(filter->response, 2 * at + side, load(scratch, at));
    }
}

typedef struct {
    double re, im;
} fine_phasor;

INLINE fine_phasor turned_by(fine_phasor a, fine_phasor b) {
    return (fine_phasor){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/* The phase advances in double precision, so that it holds over the longest block. */
INLINE void oscillate(double frequency, int first, int count, pilot_signal out) {
    const double step_rad = TURN_RAD * frequency;
    const fine_phasor step = {cos(step_rad), sin(step_rad)};
    fine_phasor stride = {1, 0}, phasor = {cos(step_rad * first), sin(step_rad * first)};
    octet ramp;
    for (int lane = 0; lane < PILOT_LANES; lane++, stride = turned_by(stride, step)) {
        ramp.re[lane] = (float)stride.re;
        ramp.im[lane] = (float)stride.im;
    }
    for (int at = 0; at < count; at += PILOT_LANES, phasor = turned_by(phasor, stride))
        store(out, at, scaled(ramp, (float)phasor.re, (float)phasor.im));
    store(out, count, (octet){{0}, {0}});
}

INLINE void subtract(pilot_signal x, v2i_complex amplitude, pilot_signal tone, int count) {
    for (int at = 0; at < count; at += PILOT_LANES)
        store(x, at, minus(load(x, at), scaled(load(tone, at), amplitude.re, amplitude.im)));
}

INLINE void add_power(pilot_signal x, int count, float *whole, float *half) {
    /* sinc(t) (1 - (t / 8.5)^2) at t = 1/2, 3/2, ... */
    static const float taps[PILOT_MARGIN] = {0.634417f, -0.205598f, 0.116310f, -0.075526f,
                                             0.050910f, -0.033643f, 0.020333f, -0.009399f};
    for (int at = 0; at < count; at += PILOT_LANES) {
        octet on = load(x, at), between = {{0}, {0}};
        for (int tap = 0; tap < PILOT_MARGIN; tap++) {
            octet pair = plus(load(x, at - tap), load(x, at + 1 + tap));
            between = plus(between, (octet){pair.re * taps[tap], pair.im * taps[tap]});
        }
        *(lanes *)(whole + at) += on.re * on.re + on.im * on.im;
        *(lanes *)(half + at) += between.re * between.re + between.im * between.im;
    }
}

INLINE void correlate(pilot_signal a, pilot_signal b, int count, int run, v2i_complex *sums) {
    for (int at = 0; at < count; sums++) {
        const int end = at + run < count ? at + run : count;
        octet sum = {{0}, {0}};
        for (; at + PILOT_LANES <= end; at += PILOT_LANES)
            sum = plus(sum, times_conjugate(load(a, at), load(b, at)));
        *sums = total(sum);
        for (; at < end; at++) {
            sums->re += a.re[at] * b.re[at] + a.im[at] * b.im[at];
            sums->im += a.im[at] * b.re[at] - a.re[at] * b.im[at];
        }
    }
}

INLINE float mean_below(pilot_signal x, int count, float limit) {
    const lanes ones = {1, 1, 1, 1, 1, 1, 1, 1};
    octet power_and_count = {{0}, {0}};
    for (int at = 0; at < count; at += PILOT_LANES) {
        octet value = load(x, at);
        lanes power = value.re * value.re + value.im * value.im;
        lane_mask kept = power <= limit;
        power_and_count.re += (lanes)((lane_mask)power & kept);
        power_and_count.im += (lanes)((lane_mask)ones & kept);
    }
    v2i_complex sum = total(power_and_count);
    return sum.im > 0 ? sum.re / sum.im : 0;
}

#define VARIANT(name, target)                                                                      \
    target static void name##_oscillate(double frequency, int first, int count,                    \
                                        pilot_signal out) {                                        \
        oscillate(frequency, first, count, out);                                                   \
    }                                                                                              \
    target static void name##_mix(pilot_signal a, pilot_signal b, int count, pilot_signal out) {   \
        mix(a, b, count, out);                                                                     \
    }                                                                                              \
    target static void name##_subtract(pilot_signal x, v2i_complex by, pilot_signal tone,          \
                                       int count) {                                                \
        subtract(x, by, tone, count);                                                              \
    }                                                                                              \
    target static void name##_convolve(const pilot_filter *filter, pilot_signal x) {               \
        convolve(filter, x);                                                                       \
    }                                                                                              \
    target static void name##_add_spectrum(const pilot_filter *filter, pilot_signal x,             \
                                           float weight, float *power) {                           \
        add_spectrum(filter, x, weight, power);                                                    \
    }                                                                                              \
    target static void name##_add_power(pilot_signal x, int count, float *whole, float *half) {    \
        add_power(x, count, whole, half);                                                          \
    }                                                                                              \
    target static void name##_correlate(pilot_signal a, pilot_signal b, int count, int run,        \
                                        v2i_complex *sums) {                                       \
        correlate(a, b, count, run, sums);                                                         \
    }                                                                                              \
    target static float name##_mean_below(pilot_signal x, int count, float limit) {                \
        return mean_below(x, count, limit);                                                        \
    }                                                                                              \
    static const pilot_kernels name = {name##_oscillate, name##_mix,          name##_subtract,     \
                                       name##_convolve,  name##_add_spectrum, name##_add_power,    \
                                       name##_correlate, name##_mean_below}

VARIANT(plain, );
#ifdef __x86_64__
VARIANT(avx2, __attribute__((target("avx2,fma"))));
#endif

const pilot_kernels *v2i_pilot_kernels(void) {
#ifdef __x86_64__
    const char *forced = getenv("V2IHIL_KERNEL");
    if (!(forced && strcmp(forced, "plain") == 0) && __builtin_cpu_supports("avx2") &&
        __builtin_cpu_supports("fma"))
        return &avx2;
#endif
    return &plain;
}
