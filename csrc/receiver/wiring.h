/* Finds two chains whose cables are swapped. A source then fits no direction, but does once their
 * samples change places. */
#ifndef V2I_WIRING_H
#define V2I_WIRING_H

#include "beams/plan.h"

typedef struct {
    uint8_t channel[V2I_MAX_CHAINS]; /* that carries each chain */
    int soundings;                   /* of the test; below 0, the ones that are still skipped */
    /* The sum of the shares of energy that no direction explains if chains i > j change places.
     * The first entry is for the order as it stands. */
    float left[V2I_MAX_CHAINS][V2I_MAX_CHAINS];
    /* For each order, the last psi that fitted best, and the sum of its moves. */
    float psi_rad[V2I_MAX_CHAINS][V2I_MAX_CHAINS], moves_rad[V2I_MAX_CHAINS][V2I_MAX_CHAINS];
} v2i_wiring;

/* Adds a sounding under the loaded plan to the test. Returns whether the order has changed. */
int v2i_wiring_learn(v2i_wiring *wiring, v2i_array *array, const v2i_window *window,
                     const v2i_complex *samples);

#endif
