/* Compiles the generic files for V2I_CARS cars, and defines V2I_VECTORS. */
#include "vectors/vectors.h"

#include "filter/adaptive.c"
#include "filter/kalman.c"
#include "receiver/misfit.c"
#include "receiver/noise.c"
#include "trackers/robust/filtering.c"
#include "trackers/robust/likelihood.c"
#include "trackers/robust/target.c"

#include "trackers/robust/ordinary_vector.h"

__attribute__((flatten)) static void forecast(const void *filter, const v2i_road *road,
                                              const double *ahead_s, int count, void *beliefs) {
    enum { WORDS = sizeof(v2i_belief) / sizeof(v2i_real) };
    v2i_kalman same;
    broadcast(&same, filter, sizeof same / sizeof(v2i_real));
    for (int first = 0; first < count; first += V2I_CARS) {
        v2i_belief belief = v2i_kalman_forecast(&same, road, *(const v2i_words *)(ahead_s + first));
        for (int car = 0; car < V2I_CARS; car++)
            take_car((double *)beliefs + (first + car) * WORDS, &belief, car, WORDS);
    }
}

const v2i_vectors V2I_VECTORS = {ordinary, forecast};
