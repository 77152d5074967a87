#define _DEFAULT_SOURCE
#include "support/pool.h"

#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>

/* Large blocks are mapped, so that slots which no car has used take no memory. calloc does that
 * only until one such block has been freed. The address sanitizer watches only calloc's. */
#ifndef __has_feature
#define __has_feature(feature) 0
#endif
#if defined(__SANITIZE_ADDRESS__) || __has_feature(address_sanitizer)
#define LEAST_MAPPED_BYTES SIZE_MAX
#else
#define LEAST_MAPPED_BYTES ((size_t)1 << 17)
#endif

typedef struct {
    void *earlier;
    size_t bytes;
} header;

static header *take_block(size_t bytes) {
    if (bytes < LEAST_MAPPED_BYTES)
        return calloc(1, bytes);
    void *block = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return block == MAP_FAILED ? NULL : block;
}

void *v2i_pool_take(v2i_pool *pool, size_t count, size_t size) {
    size_t extra = sizeof(header) + V2I_CACHE_LINE_BYTES, bytes = count * size + extra;
    header *block = !size || count <= (SIZE_MAX - extra) / size ? take_block(bytes) : NULL;
    if (!block) {
        pool->exhausted = 1;
        return NULL;
    }
    *block = (header){pool->last_block, bytes};
    pool->last_block = block;
    char *start = (char *)(block + 1);
    return start + -(uintptr_t)start % V2I_CACHE_LINE_BYTES;
}

void v2i_pool_free(v2i_pool *pool) {
    while (pool->last_block) {
        header *block = pool->last_block;
        pool->last_block = block->earlier;
        if (block->bytes < LEAST_MAPPED_BYTES)
            free(block);
        else
            munmap(block, block->bytes);
    }
}
