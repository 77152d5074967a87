/* What the files of the pilot stage share. Delays are in samples, and frequencies in cycles per
 * sample. */
#ifndef V2I_PILOT_H
#define V2I_PILOT_H

#include "pilot/kernels.h"
#include "pilot/parameters.h"
#include "pilot/track.h"
#include "support/numeric.h"
#include "v2ihil_pilot.h"

enum { PILOT_MAX_SHIFTS = 12, PILOT_MAX_OFFSETS = 4 * V2I_MAX_OFFSET_CYCLES };

/* Where a search looks. Delays count from the start of the car's cyclic shift. */
typedef struct {
    pilot_span delay, frequency;
} pilot_region;

typedef struct {
    double power; /* of the chain samples, summed over the chains */
    double delay, frequency;
} pilot_peak;

/* A power in steps of a half: at 0, 1, 2, ... and at 1/2, 3/2, ... */
typedef struct {
    float *whole, *half;
} pilot_profile;

struct v2i_pilot {
    v2i_pilot_config config;
    const pilot_kernels *kernels;
    int block_samples;
    int duration;     /* of the pilot, in samples */
    double bandwidth; /* of the pilot */
    int period;       /* of a pilot that may arrive at any delay; else 0 */
    double ambiguity; /* the least offset that looks like a delay in the range; or infinity */
    int shifts;
    double shift_samples; /* one cyclic shift advances the pilot by this much */
    pilot_region range;   /* all that the settings allow */
    int offsets;          /* that acquisition tries */
    int earliest, delays; /* the span that holds every shift's search */

    pilot_filter matched; /* output PILOT_MARGIN is the correlation at delay `earliest` */
    pilot_signal replicas[PILOT_FRACTIONS + 1]; /* delayed by -1/2 to 1/2 of a sample */
    float replica_energy[PILOT_FRACTIONS + 1];
    pilot_signal tone, work, spare;

    /* The present block */
    int has_block, is_acquired;
    pilot_signal chains[V2I_MAX_CHAINS];
    double energies[V2I_MAX_CHAINS];
    pilot_profile spectrum;                    /* of all chains; bin 0 is at 1 + size / 2 */
    pilot_profile profiles[PILOT_MAX_OFFSETS]; /* of delay. Unless acquired, only the first, ... */
    double profile_frequency;                  /* ... which is at this offset */
    pilot_peak peaks[PILOT_MAX_SHIFTS];        /* once acquired */
    double floor; /* SRS: the power of one chain's correlation between the peaks */

    pilot_table tracks;
    float *memory;
};

static inline double pilot_power(v2i_complex z) {
    return square(z.re) + square(z.im);
}

static inline double pilot_total_energy(const v2i_pilot *pilot) {
    double sum = 0;
    for (int chain = 0; chain < pilot->config.rf_chains; chain++)
        sum += pilot->energies[chain];
    return sum;
}

/* The sum of a conj(b) over `count` samples. */
static inline v2i_complex pilot_dot(const v2i_pilot *pilot, pilot_signal a, pilot_signal b,
                                    int count) {
    v2i_complex sum;
    pilot->kernels->correlate(a, b, count, pilot->matched.size, &sum);
    return sum;
}

/* ---- waveform.c ---- */

/* Writes the replicas and the matched filter. */
void v2i_pilot_write_waveform(v2i_pilot *pilot);

/* ---- block.c ---- */

/* Splits a block into chains, and removes DC and spurs. Returns whether every sample is usable. */
int v2i_pilot_take_block(v2i_pilot *pilot, const void *block, int is_int16);

/* Swapping I and Q is j conj(x), so both faults together mirror nothing. */
static inline float pilot_mirror_sign(const v2i_pilot *pilot) {
    return !pilot->config.swap_iq == !pilot->config.conjugate ? 1.0f : -1.0f;
}

/* ---- search.c ---- */

/* Fills `spectrum` with the chains' periodograms, each times its weight. */
void v2i_pilot_take_spectrum(v2i_pilot *pilot, const float *weights);

pilot_peak v2i_pilot_strongest_line(const v2i_pilot *pilot, pilot_span frequency);

/* Prepares a search of the whole range, once for each block, and fills `peaks`. */
void v2i_pilot_acquire(v2i_pilot *pilot);

/* Prepares a search of all delays at one offset, unless the block has been acquired. */
void v2i_pilot_search_at(v2i_pilot *pilot, double frequency);

pilot_peak v2i_pilot_strongest(const v2i_pilot *pilot, int shift, pilot_region region);

/* ---- detect.c ---- */

typedef struct {
    pilot_peak peak;
    pilot_region region; /* in which it is the strongest */
    int is_in_gate;
    double snr; /* summed over the chains */
} pilot_detection;

pilot_detection v2i_pilot_detect(v2i_pilot *pilot, int shift, const pilot_track *track);

/* ---- correlate.c ---- */

/* Each chain's correlation with a replica at one offset, in segments so short that the sum at any
 * offset nearby follows from them. */
typedef struct {
    int chains, segments, segment_samples, samples;
    int is_line;      /* the replica is a tone, less its mean as the block is */
    double frequency; /* at which the segments were correlated */
    double first;     /* samples from the middle of the block to that of the first segment */
    v2i_complex sums[V2I_MAX_CHAINS][PILOT_SEGMENTS];
} pilot_partials;

/* Correlates `samples` from `start` on. With no replica it takes a tone, and leaves it in `tone`.
 */
void v2i_pilot_correlate(v2i_pilot *pilot, const pilot_signal *replica, int start, int samples,
                         double frequency, pilot_partials *out);

/* Adds up the segments at an offset, turned by turn_rad. Returns the power of all chains. */
double v2i_pilot_combine(const pilot_partials *partials, double frequency, double turn_rad,
                         v2i_complex *out);

/* The offset nearby at which the replica explains the most energy. */
double v2i_pilot_refine(const pilot_partials *partials);

/* The energy of a tone of unit amplitude once its mean is taken away. */
double v2i_pilot_line_energy(double frequency, int samples);

/* ---- noise.c ---- */

/* The mean of the noise in a correlation, whatever peaks stand in it. */
double v2i_pilot_floor(const pilot_kernels *kernels, pilot_signal correlation, int count);

/* The power that the other cyclic shifts can put into one chain sample of this one. */
double v2i_pilot_leakage(const v2i_pilot *pilot, int shift);

/* The size of a search, in resolution cells. */
typedef struct {
    double delay, frequency;
} pilot_cells;

static inline pilot_cells pilot_cells_of(const v2i_pilot *pilot, pilot_region region) {
    return (pilot_cells){(region.delay.high - region.delay.low) * pilot->bandwidth,
                         (region.frequency.high - region.frequency.low) * pilot->duration};
}

/* ratio, here and below: the power of all chain samples over the noise power of one.
 * The probability that a search of noise alone finds a higher one. */
double v2i_pilot_false_alarm(const v2i_pilot *pilot, double ratio, pilot_cells searched);

/* The factor on the noise power that undoes the search's selection bias. */
double v2i_pilot_search_penalty(const v2i_pilot *pilot, double ratio, double false_alarm);

#endif
