/* Chooses the downlink beam for a hold: the codeword whose gain, or rate, is highest on average
 * over where the car may be. */
#ifndef V2I_SELECTOR_H
#define V2I_SELECTOR_H

#include "filter/kalman.h"
#include "trackers/site.h"

typedef struct {
    int beams, stride, points;
    float *table;  /* points x stride: gain, or rate in bit/s/Hz */
    float *mass;   /* points: scratch, zero between calls */
    float *scores; /* stride: scratch */
} v2i_selector;

void v2i_selector_init(v2i_selector *selector, const v2i_site *site, const v2i_config *config,
                       v2i_pool *pool);

/* present: the beam in force, which hysteresis favours, or -1. */
int v2i_select(v2i_selector *selector, const v2i_site *site, const v2i_motion *motion, int present);

#endif
