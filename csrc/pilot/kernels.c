/* The pilot stage's inner loops. Each is written once on vectors of eight floats and compiled for
 * the baseline and for AVX2 with FMA. On ARM the baseline is NEON. */
#ifdef __clang__
#pragma clang fp contract(fast)
#else
#pragma GCC optimize("fp-contract=fast")
#endif

#include <stdlib.h>

#include "pilot/fft.h"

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

/* I is the low half of a pair. */
INLINE octet read_floats(const char *first, size_t stride) {
    pair_lanes even = {0}, odd = {0};
    for (int lane = 0; lane < PILOT_LANES / 2; lane++, first += 2 * stride) {
        uint64_t pairs[2];
        memcpy(&pairs[0], first, sizeof *pairs);
        memcpy(&pairs[1], first + stride, sizeof *pairs);
        even[lane] = pairs[0];
        odd[lane] = pairs[1];
    }
    return (octet){(lanes)((even & UINT32_MAX) | odd << 32),
                   (lanes)(even >> 32 | (odd & ~(uint64_t)UINT32_MAX))};
}

/* Each half is moved to the top of a word, which keeps its sign. */
INLINE octet read_shorts(const char *first, size_t stride) {
    word_lanes pairs = {0};
    for (int lane = 0; lane < PILOT_LANES; lane++, first += stride) {
        uint32_t pair;
        memcpy(&pair, first, sizeof pair);
        pairs[lane] = pair;
    }
    return (octet){__builtin_convertvector((lane_mask)(pairs << 16), lanes) * 0x1p-31f,
                   __builtin_convertvector((lane_mask)(pairs & 0xffff0000), lanes) * 0x1p-31f};
}

/* The last vector overlaps the one before it. */
INLINE void split(pilot_source source, int count, pilot_signal out) {
    for (int next = 0; next < count; next += PILOT_LANES) {
        const int at = next < count - PILOT_LANES ? next : count - PILOT_LANES;
        const char *first = source.first + at * source.stride;
        const octet value =
            source.is_int16 ? read_shorts(first, source.stride) : read_floats(first, source.stride);
        store(out, at, (octet){value.re, value.im * source.sign});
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
        octet sum = {{0}, {0}}, other = sum;
        for (; at + 2 * PILOT_LANES <= end; at += 2 * PILOT_LANES) {
            sum = plus(sum, times_conjugate(load(a, at), load(b, at)));
            other =
                plus(other, times_conjugate(load(a, at + PILOT_LANES), load(b, at + PILOT_LANES)));
        }
        for (; at + PILOT_LANES <= end; at += PILOT_LANES)
            sum = plus(sum, times_conjugate(load(a, at), load(b, at)));
        *sums = total(plus(sum, other));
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
    target static void name##_split(pilot_source source, int count, pilot_signal out) {            \
        split(source, count, out);                                                                 \
    }                                                                                              \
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
    target static void name##_convolve(const pilot_filter *filter, pilot_signal x, int outputs) {  \
        convolve(filter, x, outputs);                                                              \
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
    static const pilot_kernels name = {name##_split,     name##_oscillate, name##_mix,             \
                                       name##_subtract,  name##_convolve,  name##_add_spectrum,    \
                                       name##_add_power, name##_correlate, name##_mean_below}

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
