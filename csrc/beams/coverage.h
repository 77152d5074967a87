/* Plans that cover a belief, and sequences of plans that cover every direction. */
#ifndef V2I_COVERAGE_H
#define V2I_COVERAGE_H

#include "beams/plan.h"

/* The factor by which a belief's variance would have to shrink to fit the narrowest window. */
double v2i_cover_excess(const v2i_planner *planner, v2i_symmetric covariance);

/* The narrowest plan that covers a belief. `turn` counts the plans for this belief, and must be
 * the one that `v2i_commutate` is given. */
uint32_t v2i_cover(const v2i_planner *planner, int family, v2i_belief belief, uint32_t turn);

/* A plan at a part of a belief, different for each count: up to `stds` / 2 from its middle. */
v2i_pair v2i_cover_part(v2i_belief belief, double stds, uint32_t count);

/* Gives a plan the arrangement of chains that is due. */
uint32_t v2i_commutate(const v2i_planner *planner, uint32_t plan, uint32_t turn);

/* The count of plans of one width that cover every direction. */
int v2i_sweep_length(const v2i_planner *planner, int width);

/* The narrowest width whose sweep takes at most so many plans, or else the widest. */
int v2i_sweep_width(const v2i_planner *planner, int length);

/* Plan `count` of an endless sweep, which goes outwards from a direction to either side by turns.
 */
uint32_t v2i_sweep(const v2i_planner *planner, int width, uint32_t count, v2i_pair from_rad);

#endif
