/* Takes many soundings of one unit in order. The filters of several cars run side by side in
 * vectors, and each row gets exactly what v2i_corridor_step would have given it. */
#ifndef V2I_BATCH_H
#define V2I_BATCH_H

#include "v2ihil_corridor.h"

/* Each `_step` is from one row to the next, in bytes. The inputs need not be aligned. */
typedef struct {
    int kind, count; /* as in v2i_step */
    size_t rows;
    const char *soundings, *samples;
    size_t sounding_step, sample_step;
    v2i_decision *decisions;
    char *codes, *digital; /* or NULL */
    size_t code_step, digital_step;
    const char *delays; /* or NULL */
    size_t delay_step;
} v2i_batch;

/* unit: one of the corridor's. Returns the warnings of all the decisions together. */
uint32_t v2i_step_batch(v2i_corridor *corridor, int unit, const v2i_batch *batch);

#endif
