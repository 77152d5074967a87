/* What the chain samples of one sounding say about psi.
 *
 * y = beta a(psi) + n. The gain beta is unknown and complex normal, and is integrated out, so only
 * the ratios between chains count, and their common level against the car's mean. */
#ifndef V2I_EVIDENCE_H
#define V2I_EVIDENCE_H

#include "geometry/array.h"
#include "receiver/noise.h"
#include "trackers/robust/residual_density.h"

typedef struct {
    v2i_number samples[V2I_MAX_CHAINS];
    double energy;
    double centre_rad, half_rad; /* the window that the plan's beams covered */
    int widening;
} v2i_heard;

typedef struct {
    double score, information; /* slope and curvature of the log-likelihood at the belief's mean */
    double spread;             /* variance of the score, if the belief is right */
    double log_ratio;          /* for a car there, against none */
    double power, weight;      /* this sounding's estimate of the level, and its worth */
    double residual, freedom;  /* energy that no car explains, and its count of samples */
} v2i_evidence;

/* Of a beam pointed at the car. Below this, one sounding says little. */
#define V2I_FAINT_SNR 4.0

/* The array must hold the sounding's plan. Returns 0 if the sounding says nothing of the belief.
 * outline: of the belief, and updated; or NULL. */
int v2i_weigh(v2i_array *array, const v2i_heard *heard, const v2i_noise *noise,
              const v2i_level *level, v2i_belief belief, v2i_outline *outline,
              v2i_evidence *evidence);

/* Looks for a car of any strength anywhere in the window. Sets no score. */
void v2i_scan(v2i_array *array, const v2i_heard *heard, const v2i_noise *noise, v2i_belief *found,
              v2i_evidence *evidence);

#endif
