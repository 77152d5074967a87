/* Runs v2i_filter_linearly on several cars at once. The same source is compiled for vectors of 4
 * and of 8 cars, and gives each car exactly what it would get alone: see support/real.h. */
#ifndef V2I_LANES_H
#define V2I_LANES_H

#include "kernels/kernels.h"

/* Each array has an entry for each lane. They are void, since a vector's code sees other structs by
 * the same names. */
typedef struct {
    const void *model;              /* v2i_filter_model */
    void *filters[V2I_MOST_CARS];   /* v2i_filter */
    void *soundings[V2I_MOST_CARS]; /* v2i_linearised */
    void *evidence[V2I_MOST_CARS];  /* v2i_evidence */
} v2i_lanes;

/* Each takes a whole vector of lanes, from `first` on. */
void v2i_filter_4_lanes(const v2i_lanes *lanes, int first);
void v2i_filter_8_lanes(const v2i_lanes *lanes, int first);

#ifdef V2I_CARS
#include "tracker/linear.h"

#define V2I_WORDS(type, member) (offsetof(type, member) / sizeof(v2i_real))

static inline void gather_part(void *vectors, void *const *cars, size_t first, size_t words) {
    void *parts[V2I_CARS];
    for (int k = 0; k < V2I_CARS; k++)
        parts[k] = (double *)cars[k] + first;
    gather((v2i_real *)vectors + first, parts, words);
}

V2I_FLAT void V2I_FILTER_LANES(const v2i_lanes *lanes, int first) {
    const v2i_filter_model *model = lanes->model;
    const size_t chains = (size_t)model->chains;
    const size_t words =
        V2I_WORDS(v2i_filter, axis) + (size_t)model->angles * sizeof(v2i_axis) / sizeof(v2i_real);
    void *const *soundings = lanes->soundings + first;
    v2i_filter filter;
    v2i_linearised given;
    v2i_evidence evidence;
    gather(&filter, lanes->filters + first, words);
    gather(&given, soundings, V2I_WORDS(v2i_linearised, samples) + chains);
    gather_part(&given, soundings, V2I_WORDS(v2i_linearised, elapsed_s),
                V2I_WORDS(v2i_linearised, response) - V2I_WORDS(v2i_linearised, elapsed_s) +
                    2 * chains);
    if (model->angles > 1)
        gather_part(&given, soundings, V2I_WORDS(v2i_linearised, response.sums[1]), 2 * chains);
    evidence.score[1] = evidence.information[1] = evidence.fitted = real(0);
    v2i_filter_linearly(model, &filter, &given, &evidence);
    scatter_to(lanes->filters + first, &filter, words);
    scatter_to(lanes->evidence + first, &evidence, sizeof evidence / sizeof(v2i_real));
}
#endif

#endif
