/* The target: all that a sounding on the track changes of one car. It is generic: see
 * support/real.h. */
#ifndef V2I_TARGET_H
#define V2I_TARGET_H

#include "trackers/robust/filtering.h"
#include "trackers/robust/likelihood.h"

typedef struct {
    V2I_ON_A_LINE v2i_real score; /* the log odds that the car is where the track is */
    v2i_real peak_power; /* the signal's recent peak: what the car is like when nothing hides it */
    v2i_signal signal;
    v2i_noise noise;
    v2i_track track;
    v2i_misfit misfit; /* last, as it ends with room for chains that are not there */
} v2i_target;

_Static_assert(sizeof(v2i_target) % (V2I_LINE_WORDS * sizeof(v2i_real)) == 0,
               "whole lines of it are gathered");

/* The 8-byte words of one car's that are in use, up to the end of a cache line. */
static inline size_t v2i_target_words(int chains) {
    size_t words = offsetof(v2i_target, misfit.chain) / sizeof(v2i_real) + 2 * (size_t)chains;
    return words + -words % V2I_LINE_WORDS;
}

/* The SNR of a beam pointed at a source, against the noise that the tracker works with. */
static inline v2i_real v2i_target_snr(const v2i_target *target, const v2i_array *array,
                                      v2i_real power) {
    return pick(target->noise.samples != 0,
                clamp(power * array->full_gain / target->noise.power, 0, 1e12), 0);
}

/* Follows the track's prediction over this time. range_m: from before it. */
V2I_GENERIC void v2i_target_fade(v2i_target *target, v2i_real range_m, v2i_real elapsed_s);

/* Takes the radio's own figure of the noise power, or 0. */
V2I_GENERIC void v2i_target_take_told_noise(v2i_target *target, v2i_real power);

V2I_GENERIC void v2i_target_add_to_score(v2i_target *target, v2i_real log_ratio);

/* Learns the noise from `best` and the signal from `own`, the evidence at the track, and sets the
 * sighting's two SNRs. Returns what `own` is worth to the score. */
V2I_GENERIC v2i_real v2i_target_listen(v2i_target *target, const v2i_array *array,
                                       const v2i_evidence *own, const v2i_evidence *best,
                                       v2i_sighting *sighting);

/* The covariance of the direction's lasting error, as the misfit shows it. */
V2I_GENERIC v2i_symmetric v2i_target_floor(const v2i_target *target, const v2i_array *array);

#endif
