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

V2I_FLAT static void forecast(const void *filter, const v2i_road *road, const double *ahead_s,
                              int count, void *beliefs) {
    enum { WORDS = sizeof(v2i_belief) / sizeof(v2i_real) };
    v2i_kalman same;
    broadcast(&same, filter, sizeof same / sizeof(v2i_real));
    for (int first = 0; first < count; first += V2I_CARS) {
        v2i_belief belief = v2i_kalman_forecast(&same, road, *(const v2i_words *)(ahead_s + first));
        for (int car = 0; car < V2I_CARS; car++)
            take_car((double *)beliefs + (first + car) * WORDS, &belief, car, WORDS);
    }
}

static void sum_bells(const v2i_bell *bells, int count, double share, int first, int last,
                      float *mass) {
    typedef v2i_float floats __attribute__((aligned(4), may_alias));
    static const double PLACES[V2I_MOST_CARS] = {0, 1, 2, 3, 4, 5, 6, 7};
    for (; first <= last; first += V2I_CARS) {
        v2i_real point = *(const v2i_words *)PLACES + (double)first;
        v2i_real kept = pick(point <= (double)last, share, 0);
        v2i_float sum = {0};
        for (int k = 0; k < count; k++)
            sum += __builtin_convertvector(kept * v2i_bell_at(bells + k, point), v2i_float);
        *(floats *)(mass + first) = sum;
    }
}

const v2i_vectors V2I_VECTORS = {ordinary, forecast, sum_bells};
