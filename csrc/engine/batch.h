/* Looks ahead in a batch of soundings, so that the tracker can work on several cars at once.
 *
 * The caller still steps every row in order, and gets exactly what it would have got without this.
 * It only calls v2i_look_ahead first, and again on reaching the row that the last call returned. */
#ifndef V2I_BATCH_H
#define V2I_BATCH_H

#include "v2ihil_corridor.h"

/* The rows need not be aligned. */
typedef struct {
    int kind, count; /* as in v2i_step */
    size_t rows;
    const char *soundings, *samples;
    size_t sounding_step, sample_step; /* from one row to the next, in bytes */
} v2i_batch;

size_t v2i_look_ahead(v2i_engine *engine, const v2i_batch *batch, size_t row);
size_t v2i_corridor_look_ahead(v2i_corridor *corridor, int unit, const v2i_batch *batch,
                               size_t row);

#endif
