/* How the chains differ: chain n puts out  y_n = g_n a_n beta + sigma_n noise,  with the complex
 * gain g and sigma counted against the typical chain. A loss behind the noisy stage lowers both,
 * and one in front of it lowers g alone, so the two are learnt apart: sigma from soundings of
 * noise, and g from soundings of a path. */
#ifndef V2I_CHAINS_H
#define V2I_CHAINS_H

#include "geometry/array.h"

enum { V2I_GAIN_PARTS = 2 * V2I_MAX_CHAINS }; /* the real and the imaginary part of each */

typedef struct {
    int count;
    v2i_complex_double gain[V2I_MAX_CHAINS]; /* g */
    double noise[V2I_MAX_CHAINS];            /* sigma^2, or 0 for a chain that is silent */

    /* The phases of sub-arrays look like a direction. These are the slopes of each angle in each
     * chain's phase, and the variance that the doubt about those phases leaves in each angle. */
    double by_phase[V2I_ANGLES][V2I_MAX_CHAINS];
    v2i_pair variance;

    /* Since the last change of sigma: */
    double shares[V2I_MAX_CHAINS], share_weight, share_count;
    /* Since the last change of g, the normal equations of a further change: */
    double score[V2I_GAIN_PARTS], information[V2I_GAIN_PARTS][V2I_GAIN_PARTS];
} v2i_chains;

void v2i_chains_init(v2i_chains *chains, const v2i_array *array);

/* Forgets the soundings that the test of g has had. */
void v2i_chains_restart_test(v2i_chains *chains);

/* The functions that return an int return whether g or sigma has changed. */

/* samples: count, of noise alone. */
int v2i_chains_learn_noise(v2i_chains *chains, const v2i_complex_double *samples);

/* Forgets that a chain was silent, if these samples show that it no longer is. */
int v2i_chains_revive(v2i_chains *chains, const v2i_complex_double *samples);

/* Adds a sounding of one path to the test of g. ideal: the response of equal chains to about its
 * direction. noise_power: of the typical chain. is_anchored: that direction is taken as exact.
 * residual: out, count: what the path does not explain of the samples. */
void v2i_chains_weigh_gains(v2i_chains *chains, const v2i_complex_double *samples,
                            const v2i_response *ideal, int angles, int is_anchored,
                            double noise_power, v2i_complex_double *residual);

/* soundings: that have been added since the last test. */
int v2i_chains_test_gains(v2i_chains *chains, int soundings);

#endif
