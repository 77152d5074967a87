/* A step runs through dozens of small functions, and is faster as one. They lie in several files,
 * so this takes a build that optimises across files, as ours do with GCC. */
#ifndef V2I_INLINING_H
#define V2I_INLINING_H

/* Inlines all that a function calls, but for what is marked as rare. */
#define V2I_FLAT __attribute__((flatten))
#define V2I_RARE __attribute__((noinline))

/* Runs a statement for each n below a count of chains. The usual count is unrolled. */
#define V2I_FOR_CHAINS(n, count, ...)                                                              \
    do {                                                                                           \
        const int chains_ = (count);                                                               \
        if (chains_ == 4) {                                                                        \
            for (int n = 0; n < 4; n++)                                                            \
                __VA_ARGS__;                                                                       \
        } else {                                                                                   \
            for (int n = 0; n < chains_; n++)                                                      \
                __VA_ARGS__;                                                                       \
        }                                                                                          \
    } while (0)

/* V2I_FLAT for a function that is called only where the kernels have vectors. AVX2 takes fewer
 * instructions for the same arithmetic. Fused products stay out, since they round otherwise. */
#ifdef __x86_64__
#define V2I_FLAT_VECTOR __attribute__((flatten, target("avx2")))
#else
#define V2I_FLAT_VECTOR V2I_FLAT
#endif

#endif
