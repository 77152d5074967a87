/* The array as it is wired, and what its chains put out under the loaded phase codes.
 *
 * Elements lie in rows of `stride` cells, padded with dead ones. A fully connected array has one
 * row, which every chain sees. A sub-connected one has a row for each chain. */
#ifndef V2I_ARRAY_H
#define V2I_ARRAY_H

#include "kernels/kernels.h"
#include "support/numeric.h"
#include "support/pool.h"

typedef struct {
    const v2i_kernels *kernels;
    v2i_layout layout; /* of the fields below, for the kernels */
    int antennas, chains, bits;
    int span;         /* elements that one chain feeds */
    int stride;       /* span, padded */
    int row_step;     /* cells from one chain's row to the next: stride, or 0 */
    int cells;        /* in all rows */
    double beam_rad;  /* 2 pi / M */
    double full_gain; /* |a|^2 of a beam pointed at the source */
    uint16_t *place;  /* cells: position in space */
    uint32_t *phase;  /* cells: of the element's own gain */
    float *amplitude; /* cells: of the element's own gain, over sqrt(span) */
    v2i_wave wave;    /* cells: scratch */
    v2i_complex *phasors;
    uint16_t *codes;                       /* chains x stride: the loaded plan */
    v2i_number undo_chain[V2I_MAX_CHAINS]; /* 1 / chain gain */
} v2i_array;

typedef struct {
    v2i_complex sums[2 * V2I_MAX_CHAINS];
} v2i_response;

static inline v2i_number v2i_value(const v2i_response *response, int chain) {
    return widened(response->sums[2 * chain]);
}

/* d value / d psi, with the phase held at the array's middle. */
static inline v2i_number v2i_slope(const v2i_response *response, int chain) {
    v2i_complex moment = response->sums[2 * chain + 1];
    return (v2i_number){-moment.im, moment.re};
}

void v2i_array_init(v2i_array *array, const v2i_config *config, const v2i_kernels *kernels,
                    v2i_pool *pool);

static inline int v2i_cell_of(const v2i_array *array, int element) {
    return element / array->span * array->stride + element % array->span;
}

/* Response of each chain to a plane wave of unit gain at position 0. */
void v2i_array_respond(v2i_array *array, double psi_rad, v2i_response *response);

/* snapshot: antennas. outputs: chains. */
void v2i_array_receive(v2i_array *array, const v2i_complex *snapshot, v2i_number *outputs);

#endif
