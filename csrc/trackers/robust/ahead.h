/* The robust tracker's side of looking ahead in a batch: see v2i_look_ahead_calls in tracker.h. */
#ifndef V2I_ROBUST_AHEAD_H
#define V2I_ROBUST_AHEAD_H

#include "trackers/robust/ordinary.h"
#include "trackers/robust/robust.h"

/* Takes the scratch, as the site's `shared`. */
void v2i_ahead_init(v2i_site *site, v2i_pool *pool);

extern const v2i_look_ahead_calls v2i_robust_look_ahead;

#endif
