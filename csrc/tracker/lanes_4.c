#include "support/x86.h"

#ifdef V2I_X86
#define V2I_CARS 4
#define V2I_FILTER_LANES v2i_filter_4_lanes
V2I_BEGIN_TARGET(V2I_AVX2)
#include "tracker/lanes.h"
V2I_END_TARGET
#endif
