/* The code between V2I_BEGIN_TARGET and V2I_END_TARGET may use these features of the processor. */
#ifndef V2I_X86_H
#define V2I_X86_H

#if defined(__x86_64__) && defined(__GNUC__)
#define V2I_X86

#include <immintrin.h>
#include <math.h>
#include <string.h>

#define V2I_AVX2 "avx2,fma"
#define V2I_AVX512 "avx2,fma,avx512f,avx512dq,avx512bw,avx512vl"

#define V2I_PRAGMA(text) _Pragma(#text)
#ifdef __clang__
#define V2I_BEGIN_TARGET(features)                                                                 \
    V2I_PRAGMA(clang attribute push(__attribute__((target(features))), apply_to = function))
#define V2I_END_TARGET V2I_PRAGMA(clang attribute pop)
#else
#define V2I_BEGIN_TARGET(features)                                                                 \
    V2I_PRAGMA(GCC push_options) V2I_PRAGMA(GCC target(features, "prefer-vector-width=512"))
#define V2I_END_TARGET V2I_PRAGMA(GCC pop_options)
#endif
#endif

#endif
