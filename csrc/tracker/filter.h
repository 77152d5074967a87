/* The filter of one path: its direction with its rates, and its power. It is generic: see
 * support/real.h. */
#ifndef V2I_FILTER_H
#define V2I_FILTER_H

#include "geometry/response.h"
#include "tracker/level.h"

/* What the filter knows of the array and of cars. All cars share it. */
typedef struct {
    int angles, chains;
    double per_dimension;      /* 1 over the real dimensions in which a sounding shows a misfit */
    double per_root_dimension; /* its square root */
    double
        unseen_share; /* of the noise that may be a misfit which the array is too small to show */
    double full_gain; /* |a|^2 of a beam pointed at the source */
    double elements[V2I_ANGLES]; /* along each angle */
    double per_reach;            /* 1 / psi at end-fire, or 0 if psi does not tell the angle */
    double slope[V2I_ANGLES];    /* of each angle for a car that passes at broadside, in rad/m */
    double speed_noise;          /* a car's process noise densities, in m^2/s^3 */
    double accel_noise;          /* and in m^2/s^5 */
    double least_noise_scale; /* with few soundings, a manoeuvre must be allowed for in advance */
    double curvature_noise;   /* on an angle's rate, over |rate|^3 */
    double gate, step_score;  /* the settings innovation_gate and step_score */
} v2i_filter_model;

/* One angle. `accel` is the part of its second derivative that a steady pass does not explain. */
typedef struct {
    v2i_real angle, rate, accel;
    v2i_real aa, ar, ac, rr, rc, cc; /* their covariance; c stands for `accel` */
    v2i_real curve;                  /* the whole second derivative */
    v2i_real bias;                   /* the running mean of the normalised innovation */
    v2i_real innovation;             /* the last one */
} v2i_axis;

enum { V2I_MISFIT_CHAINS = 4 }; /* further chains are folded onto these */

/* Running sums of what the path's direction does not explain. */
typedef struct {
    v2i_real products, weight;       /* of successive residuals; of the fits */
    v2i_real quadrature[V2I_ANGLES]; /* the power above noise at right angles to each slope */
    v2i_real variance;               /* that noise alone gives a sum in one real dimension */
    v2i_real share[V2I_ANGLES]; /* of the path's power that is taken to pull each angle aside */
    /* Of the last sounding: */
    v2i_real shape; /* of its plan */
    v2i_complex_float residual[V2I_MISFIT_CHAINS];
} v2i_misfit;

typedef struct {
    V2I_ON_A_LINE v2i_level power; /* at one element */
    v2i_real clear_power;          /* its recent peak */
    v2i_real noise_scale;          /* of the process noise */
    v2i_real error_scale;          /* of the variance of each sounding */
    v2i_real soundings;            /* that it has taken, each counted by its weight */
    v2i_real flutter;              /* the mean of ((p - p') / (p + p'))^2 for successive powers */
    v2i_real last_power;           /* p' */
    v2i_real residual;             /* the mean energy of a sample that the path does not explain */
    v2i_real spread;               /* the share of its power in a pencil beam that is diffuse */
    v2i_real idle_s;               /* since it was last sounded */
    v2i_misfit misfit;
    v2i_axis axis[V2I_ANGLES];
} v2i_filter;

/* What one sounding says of one path. */
typedef struct {
    /* The slope and negative curvature of the log-likelihood in each angle. The update leaves
     * them as it has used them, and at the new direction. */
    V2I_ON_A_LINE v2i_real score[V2I_ANGLES];
    v2i_real information[V2I_ANGLES];
    v2i_real log_ratio;         /* for the path against none */
    v2i_real power, snr;        /* this sounding's estimate; the SNR that was expected in it */
    v2i_real peak;              /* the power that was expected above the path's diffuse power */
    v2i_real power_ratio;       /* of what was heard to what was expected */
    v2i_real weight;            /* of that estimate, from 0 to 1 */
    v2i_real fit, fitted;       /* the energy in the path's direction, and its count of samples */
    v2i_real residual, freedom; /* the energy that is left, and its count of samples */
    /* Set by the update: */
    v2i_real innovation; /* in standard deviations */
    v2i_real is_gated;
    v2i_real step; /* of the path's power: 1 for a rise, -1 for a fall, or 0 */
} v2i_evidence;

/* Complex samples y, and the response a to a direction near the path's. */
typedef struct {
    V2I_ON_A_LINE v2i_real noise_power;
    v2i_real psi_rad[V2I_ANGLES]; /* that direction */
    v2i_real shape;               /* of the plan; its sign tells plans from "none yet" */
    v2i_complex_float samples[V2I_MAX_CHAINS];
    v2i_real elapsed_s;   /* since the filter's state */
    v2i_real alive;       /* the count of chains in use */
    v2i_real widening;    /* the factor by which the beams lose gain */
    v2i_real least_power; /* that is assumed of the path */
    v2i_response response;
} v2i_linearised;

/* The relative variance of a path's power from one sounding to the next: 1 for Rayleigh fading.
 * For gamma-distributed powers of shape m it is 1 / m, and the flutter is 1 / (2 m + 1). */
static inline v2i_real v2i_fading(const v2i_filter *filter) {
    v2i_real flutter = clamp(filter->flutter, 1e-3, 1 / 3.0);
    return 2 * flutter / (1 - flutter);
}

/* The power that a path spreads over each of the beams around it, as a cluster of rays does. */
static inline v2i_real v2i_diffuse_power(const v2i_filter *filter, v2i_real noise_power) {
    return larger(filter->residual - NOISE_MARGIN * noise_power, 0);
}

/* Of a sounding whose beams have `lobe` times their peak gain towards the path. */
static inline v2i_real v2i_lobe_weight(v2i_real lobe) {
    return square(smaller(lobe * (1 / MAIN_LOBE), 1));
}

#endif
