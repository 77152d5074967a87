/* What the files of the pilot stage share. */
#ifndef V2I_PILOT_H
#define V2I_PILOT_H

#include "v2ihil_pilot.h"

#define PILOT_PI 3.14159265358979323846

enum {
    PILOT_LANES = 8,
    PILOT_FRACTIONS = 32, /* replicas of the pilot for each sample of delay */
    PILOT_MARGIN = 8,     /* samples that interpolation reads on each side */
    PILOT_SEGMENTS = 16,
    PILOT_MAX_SHIFTS = 12,
    PILOT_MAX_OFFSETS = 4 * V2I_MAX_OFFSET_CYCLES
};

/* Real and imaginary parts apart, each followed by spare zeros for the last vector to read. */
typedef struct {
    float *re, *im;
} pilot_signal;

static inline pilot_signal pilot_from(pilot_signal signal, int start) {
    return (pilot_signal){signal.re + start, signal.im + start};
}

/* A circular convolution of `size` samples, a power of two. */
typedef struct {
    int size;
    v2i_complex *twiddles; /* size / 8: exp(-j 2 pi k / (size / 8)) */
    pilot_signal response; /* 2 size; see v2i_pilot_set_taps */
} pilot_filter;

/* Counts are rounded up to whole vectors unless said otherwise. */
typedef struct {
    /* out = a conj(b) */
    void (*mix)(pilot_signal a, pilot_signal b, int count, pilot_signal out);
    /* In place. */
    void (*convolve)(const pilot_filter *filter, pilot_signal signal);
    /* Adds |x|^2 at each sample to whole, and half a sample later to half. */
    void (*add_power)(pilot_signal x, int count, float *whole, float *half);
    /* The sums of a conj(b) over runs of `run` samples, a multiple of 8. Exactly count samples. */
    void (*correlate)(pilot_signal a, pilot_signal b, int count, int run, v2i_complex *sums);
    /* The mean of those |x|^2 that are at most `limit`. */
    float (*mean_below)(pilot_signal x, int count, float limit);
} pilot_kernels;

const pilot_kernels *v2i_pilot_kernels(void);

/* taps: filter->size. scratch: as many. */
void v2i_pilot_set_taps(pilot_filter *filter, pilot_signal taps, pilot_signal scratch);

typedef struct {
    float power;  /* summed over the chains */
    int offset;   /* which of the offsets tried */
    double delay; /* in samples, of the pilot with no cyclic shift */
} pilot_peak;

struct v2i_pilot {
    v2i_pilot_config config;
    const pilot_kernels *kernels;
    int block_samples;
    int duration; /* of the pilot, in samples */
    int shifts;
    double shift_samples; /* one cyclic shift advances the pilot by this much */
    double max_cycles;    /* the largest carrier offset, in cycles over the pilot */
    int offsets;
    int earliest, delays; /* the span that holds every shift's search */

    pilot_filter matched; /* output PILOT_MARGIN is the correlation at delay `earliest` */
    pilot_signal tones[PILOT_MAX_OFFSETS];
    pilot_signal replicas[PILOT_FRACTIONS + 1]; /* delayed by -1/2 to 1/2 of a sample */
    float replica_energy[PILOT_FRACTIONS + 1];

    int has_block;
    pilot_signal chains[V2I_MAX_CHAINS], work;
    pilot_signal profile; /* re: power at whole delays; im: half a sample later */
    pilot_peak peaks[PILOT_MAX_SHIFTS];
    double floor; /* SRS: the power of one chain's correlation between the peaks */

    float *memory;
};

/* The offsets tried lie at most half a cycle apart. In cycles over the pilot. */
static inline double pilot_offset_cycles(const v2i_pilot *pilot, int offset) {
    return pilot->max_cycles * ((2.0 * offset + 1) / pilot->offsets - 1);
}

/* The mean of the noise in a correlation, whatever peaks stand in it. */
double v2i_pilot_floor(const pilot_kernels *kernels, pilot_signal correlation, int count);

/* The power that the other cyclic shifts can put into one chain sample of this one. */
double v2i_pilot_leakage(const v2i_pilot *pilot, int shift);

/* The factor on the noise power that undoes the search's luck.
 * ratio: the power of all chain samples over the noise power of one. */
double v2i_pilot_search_penalty(const v2i_pilot *pilot, double ratio);

#endif
