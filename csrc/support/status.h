#ifndef V2I_STATUS_H
#define V2I_STATUS_H

#include "v2ihil.h"

static inline int v2i_has_track(int status) {
    return status == V2I_TRACKING || status == V2I_COASTING;
}

#endif
