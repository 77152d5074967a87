/* A step runs through dozens of small functions, and is faster as one. They lie in several files,
 * so this takes a build that optimises across files, as ours do with GCC. */
#ifndef V2I_INLINING_H
#define V2I_INLINING_H

/* Inlines all that a function calls, but for what is marked as rare. */
#define V2I_FLAT __attribute__((flatten))
#define V2I_RARE __attribute__((noinline))

/* The same for a function that is called only where the kernels have vectors. AVX2 takes fewer
 * instructions for the same arithmetic. Fused products stay out, since they round otherwise. */
#ifdef __x86_64__
#define V2I_FLAT_VECTOR __attribute__((flatten, target("avx2")))
#else
#define V2I_FLAT_VECTOR V2I_FLAT
#endif

#endif
