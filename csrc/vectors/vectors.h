/* The generic code of support/real.h, compiled for vectors. One car's structs are passed as void,
 * since a vector's code sees others by the same names. */
#ifndef V2I_VECTORS_H
#define V2I_VECTORS_H

#include "beams/bell.h"
#include "geometry/road.h"

struct v2i_ordinary_cars;

typedef struct {
    void (*ordinary)(struct v2i_ordinary_cars *cars); /* see trackers/robust/ordinary.h */

    /* v2i_kalman_forecast of one filter for `count` instants, which take the cars' places.
     * ahead_s, beliefs: with room for V2I_MOST_CARS. */
    void (*forecast)(const void *filter, const v2i_road *road, const double *ahead_s, int count,
                     void *beliefs);

    /* mass[k] = the sum of share bell(k), from `first` to `last`: points take the cars' places. It
     * may zero V2I_MOST_CARS more. */
    void (*sum_bells)(const v2i_bell *bells, int count, double share, int first, int last,
                      float *mass);
} v2i_vectors;

extern const v2i_vectors v2i_vectors_4, v2i_vectors_8;

/* NULL where the kernels' registers hold too few cars for it to pay. */
static inline const v2i_vectors *v2i_vectors_for(const v2i_kernels *kernels) {
#ifdef __x86_64__
    if (kernels->cars)
        return kernels->cars == 4 ? &v2i_vectors_4 : &v2i_vectors_8;
#endif
    (void)kernels;
    return NULL;
}

#endif
