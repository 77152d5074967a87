/* Owns an engine's memory, which is all taken at create and all freed at destroy. */
#ifndef V2I_POOL_H
#define V2I_POOL_H

#include <stddef.h>

typedef struct {
    void *last_block;
    int exhausted;
} v2i_pool;

/* Zeroed and aligned to a cache line. On failure, returns NULL and sets `exhausted`. */
void *v2i_pool_take(v2i_pool *pool, size_t count, size_t size);
void v2i_pool_free(v2i_pool *pool);

enum { V2I_CACHE_LINE_BYTES = 64 };

/* Asks for memory that will soon be written. The state of thousands of cars leaves the cache. */
static inline void v2i_prefetch(const void *start, size_t bytes) {
#pragma GCC unroll 32
    for (size_t offset = 0; offset < bytes; offset += V2I_CACHE_LINE_BYTES)
        __builtin_prefetch((const char *)start + offset, 1);
}

#endif
