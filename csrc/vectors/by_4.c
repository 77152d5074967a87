#include "support/x86.h"

#ifdef V2I_X86
#define V2I_CARS 4
#define V2I_VECTORS v2i_vectors_4
V2I_BEGIN_TARGET(V2I_AVX2)
#include "vectors/body.h"
V2I_END_TARGET
#endif
