/* The array model: what the chains put out for a direction under the loaded phase codes, and how
 * that changes with the direction. It is a line or a plane, ideal or measured.
 *
 * In memory the elements lie in banks of `stride` cells, padded with dead ones. A fully connected
 * array has one bank, which every chain sees. A sub-connected one has a bank for each chain. */
#ifndef V2I_ARRAY_H
#define V2I_ARRAY_H

#include "geometry/direction.h"
#include "kernels/kernels.h"
#include "support/pool.h"

/* Measured factors on the elements' ideal responses, at even steps from -reach to +reach. */
typedef struct {
    v2i_complex *factors; /* points[1] x points[0] x cells; NULL for an ideal array */
    int points[V2I_ANGLES];
} v2i_response_table;

typedef struct {
    const v2i_kernels *kernels;
    v2i_layout layout;
    int antennas, chains;
    int angles;                  /* that it can tell: 1 or 2 */
    int count[V2I_ANGLES];       /* of columns and of rows */
    int span;                    /* elements that one chain feeds */
    int cells;                   /* in all banks */
    v2i_pair beam_rad;           /* the beamwidth, 2 pi / count */
    v2i_pair per_beam;           /* its inverse */
    v2i_pair reach_rad;          /* at end-fire: 2 pi spacing */
    double full_gain;            /* |a|^2 of a beam pointed at the source */
    uint16_t *place[V2I_ANGLES]; /* cells: the column and the row */
    float *lever[V2I_ANGLES];    /* cells: the same, from the array's middle */
    uint32_t *phase;             /* cells: of the element's own gain */
    float *amplitude;            /* cells: of the element's own gain, over sqrt(span) */
    v2i_response_table table;
    v2i_complex *phasors;                          /* one for each code */
    uint16_t *codes;                               /* chains x stride: the loaded plan */
    v2i_wave wave;                                 /* cells: scratch */
    v2i_complex_double undo_chain[V2I_MAX_CHAINS]; /* 1 / the configured chain gain */
    int has_chain_gains;
} v2i_array;

int v2i_array_is_valid(const v2i_config *config);
void v2i_array_init(v2i_array *array, const v2i_config *config, const v2i_kernels *kernels,
                    v2i_pool *pool);

static inline int v2i_array_is_divided(const v2i_array *array) {
    return array->layout.bank_step > 0;
}

static inline int v2i_cell_of(const v2i_array *array, int element) {
    return element / array->span * array->layout.stride + element % array->span;
}

/* The largest of the angles' variances, in squared beamwidths. */
static inline double v2i_array_variance_beams(const v2i_array *array, v2i_symmetric covariance) {
    return larger(covariance.at[0] * square(array->per_beam.at[0]),
                  covariance.at[1] * square(array->per_beam.at[1]));
}

/* The larger of an offset's angles, in beamwidths. */
static inline double v2i_array_beams(const v2i_array *array, v2i_pair offset_rad) {
    return larger(fabs(offset_rad.at[0]) * array->per_beam.at[0],
                  fabs(offset_rad.at[1]) * array->per_beam.at[1]);
}

/* The covariance of an error of so many beamwidths in each angle. */
static inline v2i_symmetric v2i_array_blur(const v2i_array *array, double beams) {
    v2i_pair std_rad = pair_scaled(array->beam_rad, beams);
    return (v2i_symmetric){{square(std_rad.at[0]), square(std_rad.at[1])}, 0};
}

/* Each chain's response to a plane wave of unit gain at position 0.
 * slopes: the count of angles whose slopes are wanted. */
void v2i_array_respond(v2i_array *array, v2i_pair psi_rad, int slopes, v2i_response *response);

/* What the chains make of a signal at the elements. snapshot: antennas. outputs: chains. */
void v2i_array_receive(v2i_array *array, const v2i_complex *snapshot, v2i_complex *outputs);

/* The radio's own samples, as if each chain had the gain 1. samples, outputs: chains. */
static inline void v2i_array_take_chains(const v2i_array *array, const v2i_complex *samples,
                                         v2i_complex *outputs) {
    v2i_copy_samples(outputs, samples, array->chains);
    for (int n = 0; array->has_chain_gains && n < array->chains; n++)
        outputs[n] = narrowed(times(widened(samples[n]), array->undo_chain[n]));
}

#endif
