/* Adaptive noise: a gate on outliers, and factors on the process noise (the Q scale) and on the
 * measurement noise (the R scale), both learnt from the normalised innovations.
 *
 * A manoeuvre makes the innovations keep to one side, which raises the Q scale. Paths near the line
 * of sight make them jump from one sounding to the next, which raises the R scale. It is generic:
 * see support/real.h. */
#ifndef V2I_ADAPTIVE_H
#define V2I_ADAPTIVE_H

#include "geometry/direction.h"

typedef struct {
    double gate;                      /* in standard deviations */
    double short_memory, long_memory; /* of the two means, as factors for each sounding */
    double manoeuvre;                 /* a mean's squared deviations that show one */
    double short_growth, long_growth, decay, most_q_scale, peak_memory;
    double usual_jump, r_rate, most_r_scale;
    double skewed_r_scale; /* from which outliers are left whole */
} v2i_adaptive_tuning;

/* What one sounding says of the direction, at the prior's mean. */
typedef struct {
    v2i_pair score;            /* the slope of the log-likelihood */
    v2i_symmetric information; /* its negative curvature */
    v2i_pair score_variance;   /* if the prior is right */
} v2i_slopes;

typedef struct {
    v2i_real last, short_mean; /* of the gated innovations */
    v2i_real long_score, long_variance, long_information;
    /* With two angles: their mean square, less that of noise, at an R scale of 1. */
    v2i_real excess;
    v2i_real last_miss_rad;
    v2i_real lasting_rad2; /* the mean product of one miss and the next */
    v2i_real chance_rad2;  /* the variance of one miss */
} v2i_innovations;

typedef struct {
    v2i_real q_scale, r_scale; /* from 1 up */
    v2i_real peak_q_scale;     /* its recent peak */
    v2i_innovations of[V2I_ANGLES];
} v2i_adaptive;

static inline v2i_adaptive v2i_adaptive_fresh(void) {
    return (v2i_adaptive){.q_scale = real(1), .r_scale = real(1), .peak_q_scale = real(1)};
}

/* Learns from a sounding, and weights its slopes down by the R scale and the gate. Returns the
 * normalised innovation that is largest in size. */
V2I_GENERIC v2i_real v2i_adapt(v2i_adaptive *adaptive, const v2i_adaptive_tuning *tuning,
                               int angles, const v2i_symmetric *prior, v2i_slopes *slopes);

/* The R and Q scales and the misfit are common to both angles, but a path may disturb only one, as
 * the ground does the elevation. This is each angle's excess over that of the more disturbed, and
 * 1 with one angle. */
static inline v2i_pair v2i_adaptive_shares(const v2i_adaptive *adaptive) {
    v2i_real first = larger(adaptive->of[0].excess, 0), second = larger(adaptive->of[1].excess, 0);
    if (!any(first != second))
        return (v2i_pair){{real(1), real(1)}};
    return (v2i_pair){
        {pick(first < second, first / second, 1), pick(second < first, second / first, 1)}};
}

/* The offset of the soundings from the track in one angle, if the long mean shows one of this many
 * squared deviations. Otherwise 0. */
static inline v2i_real v2i_adaptive_offset_rad(const v2i_innovations *own, double threshold) {
    return pick(square(own->long_score) > threshold * own->long_variance,
                own->long_score / (own->long_information + 1e-9), 0);
}

#endif
