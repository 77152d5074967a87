/* The pilot stage's vector kernels. */
#ifndef V2I_PILOT_KERNELS_H
#define V2I_PILOT_KERNELS_H

#include "v2ihil.h"

enum {
    PILOT_LANES = 8,
    PILOT_MARGIN = 8 /* samples that interpolation reads on each side */
};

/* Real and imaginary parts apart, each followed by spare zeros for the last vector to read. */
typedef struct {
    float *re, *im;
} pilot_signal;

static inline pilot_signal pilot_from(pilot_signal signal, int start) {
    return (pilot_signal){signal.re + start, signal.im + start};
}

/* One chain of an interleaved block, at any alignment. */
typedef struct {
    const char *first;
    size_t stride; /* in bytes */
    int is_int16;
    float sign; /* of the imaginary part */
} pilot_source;

/* An FFT and a circular convolution of `size` samples, a power of two. */
typedef struct {
    int size;
    v2i_complex *twiddles;      /* size / 8: exp(-j 2 pi k / (size / 8)) */
    int32_t *bins;              /* size: the bin that add_spectrum puts at each place */
    pilot_signal lane_twiddles; /* size: exp(+j 2 pi lane k / size) for each row's bin k */
    pilot_signal response;      /* 2 size; see v2i_pilot_set_taps */
} pilot_filter;

/* Counts are rounded up to whole vectors unless said otherwise. */
typedef struct {
    /* Reads exactly count samples, at least 8. */
    void (*split)(pilot_source source, int count, pilot_signal out);
    /* out = exp(j 2 pi frequency (first + n)) for exactly count samples, and then 0. */
    void (*oscillate)(double frequency, int first, int count, pilot_signal out);
    /* out = a conj(b) */
    void (*mix)(pilot_signal a, pilot_signal b, int count, pilot_signal out);
    /* x -= amplitude tone */
    void (*subtract)(pilot_signal x, v2i_complex amplitude, pilot_signal tone, int count);
    /* In place. Only the first `outputs` samples are valid afterwards. */
    void (*convolve)(const pilot_filter *filter, pilot_signal signal, int outputs);
    /* Adds weight |FFT(x)|^2 to power, in the order of filter->bins. Overwrites x. */
    void (*add_spectrum)(const pilot_filter *filter, pilot_signal x, float weight, float *power);
    /* Adds |x|^2 at each sample to whole, and half a sample later to half. */
    void (*add_power)(pilot_signal x, int count, float *whole, float *half);
    /* The sums of a conj(b) over runs of `run` samples, a multiple of 8. Exactly count samples. */
    void (*correlate)(pilot_signal a, pilot_signal b, int count, int run, v2i_complex *sums);
    /* The mean of those |x|^2 that are at most `limit`. */
    float (*mean_below)(pilot_signal x, int count, float limit);
} pilot_kernels;

const pilot_kernels *v2i_pilot_kernels(void);

/* Fills the twiddles and the bins. */
void v2i_pilot_plan_fft(pilot_filter *filter);

/* taps: filter->size. scratch: as many. */
void v2i_pilot_set_taps(pilot_filter *filter, pilot_signal taps, pilot_signal scratch);

#endif
