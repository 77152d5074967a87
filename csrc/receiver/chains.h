/* How the chains differ: chain n puts out  y_n = g_n a_n beta + sigma_n noise,  with g and sigma
 * counted against the typical chain. A loss behind the noisy stage lowers both, and one in front of
 * it lowers g alone, so the two are learnt apart: sigma from soundings of noise, and g from
 * soundings of a tracked car. */
#ifndef V2I_CHAINS_H
#define V2I_CHAINS_H

#include "geometry/array.h"

typedef struct {
    int count;
    double gain[V2I_MAX_CHAINS];      /* g */
    double noise[V2I_MAX_CHAINS];     /* sigma^2 */
    double per_noise[V2I_MAX_CHAINS]; /* 1 / sigma */
    double whitening[V2I_MAX_CHAINS]; /* the same, but 0 for a dead chain */
    int alive, is_corrected;
    uint32_t warnings;
    uint32_t revision; /* counts the changes of the above */

    /* Since the last change of sigma: */
    double shares[V2I_MAX_CHAINS], share_weight, share_count;
    /* Since the last change of g: */
    double score[V2I_MAX_CHAINS], information[V2I_MAX_CHAINS][V2I_MAX_CHAINS];
    uint32_t offered, taken, calm_tests;
    int balance; /* of the soundings taken: plain less mirrored */
} v2i_chains;

void v2i_chains_init(v2i_chains *chains, int count);

/* raw, samples: count. Returns the energy of the samples. */
static inline v2i_real v2i_chains_whiten(const v2i_chains *chains, const v2i_number *raw,
                                         v2i_number *samples) {
    v2i_real total = real(0);
    for (int n = 0; n < chains->count; n++) {
        samples[n] = scaled(raw[n], real(chains->whitening[n]));
        total += energy(samples[n]);
    }
    return total;
}

/* samples: count, of noise alone. */
void v2i_chains_learn_noise(v2i_chains *chains, const v2i_number *samples);

/* Forgets that a chain was silent, if these samples show that it no longer is. */
void v2i_chains_check_silent(v2i_chains *chains, const v2i_number *samples);

/* Whether the next sounding of a car is wanted. Steady gains need only some. arrangement: 1 for a
 * plain plan, -1 for a mirrored one, 0 where none is mirrored. */
int v2i_chains_want_sounding(v2i_chains *chains, int arrangement);

/* samples: count, of a car whose direction has the covariance `prior`. ideal: the response of equal
 * chains to it. noise_power: of the typical chain. */
void v2i_chains_learn_gains(v2i_chains *chains, const v2i_number *samples,
                            const v2i_response *ideal, int angles, v2i_symmetric prior,
                            double noise_power);

#endif
