/* A triweight bell, which has a belief's variance and ends at 3 deviations. It is generic: see
 * support/real.h. */
#ifndef V2I_BELL_H
#define V2I_BELL_H

#include "support/real.h"

typedef struct {
    double centre, per_reach, height;
} v2i_bell;

static inline v2i_real v2i_bell_at(const v2i_bell *bell, v2i_real point) {
    v2i_real base = larger(1 - square((point - bell->centre) * bell->per_reach), 0);
    return bell->height * base * base * base;
}

#endif
