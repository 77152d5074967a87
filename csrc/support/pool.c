#include "support/pool.h"

#include <stdint.h>
#include <stdlib.h>

enum { LINE_BYTES = 64 };

void *v2i_pool_take(v2i_pool *pool, size_t count, size_t size) {
    char *block = NULL;
    if (!size || count <= (SIZE_MAX - LINE_BYTES) / size)
        block = calloc(1, count * size + LINE_BYTES);
    if (!block) {
        pool->exhausted = 1;
        return NULL;
    }
    *(void **)block = pool->last_block;
    pool->last_block = block;
    return block + LINE_BYTES - (uintptr_t)block % LINE_BYTES;
}

void v2i_pool_free(v2i_pool *pool) {
    while (pool->last_block) {
        void *block = pool->last_block;
        pool->last_block = *(void **)block;
        free(block);
    }
}
