/* What the chains put out for a plane wave. It is generic: see support/real.h. */
#ifndef V2I_RESPONSE_H
#define V2I_RESPONSE_H

#include "support/numeric.h"

enum { V2I_ANGLES = 2 }; /* psi and psi_row */

/* For each angle and chain, the response and its moment about the array's middle. */
typedef struct {
    v2i_complex_float sums[V2I_ANGLES][V2I_MAX_CHAINS][2];
} v2i_response;

static inline v2i_complex_double v2i_value(const v2i_response *response, int chain) {
    return widened(response->sums[0][chain][0]);
}

/* d value / d angle, with the phase held at the array's middle. */
static inline v2i_complex_double v2i_slope(const v2i_response *response, int angle, int chain) {
    return to_the_left(widened(response->sums[angle][chain][1]));
}

#endif
