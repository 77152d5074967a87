/* One hypothesis of the position filter. */
#ifndef V2I_HYPOTHESIS_H
#define V2I_HYPOTHESIS_H

#include "position/parameters.h"
#include "position/position.h"

/* ---- motion.c ---- */

/* is_blind: nothing shows the place across the road. is_unseen: nothing shows the car at all. */
void v2i_hypothesis_predict(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                            const v2i_road *road, double elapsed_s, int is_blind, int is_unseen);

/* Puts the unseen variance into the filter, before a measurement that can tell of it. */
void v2i_hypothesis_unfold(v2i_hypothesis *hypothesis);

/* The change of the state for each metre that the car is further left unseen. way: out. */
void v2i_unseen_way(const v2i_hypothesis *hypothesis, double *way);

/* Holds a car to its carriageway, or with no map turns the heading to its course. */
void v2i_hypothesis_keep_to_road(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                                 const v2i_road *road, int is_blind);

/* Raises the process noise if the corrections keep to one side. before: the filter as predicted. */
void v2i_hypothesis_adapt(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                          const v2i_kalman *before);

/* ---- bearings.c ---- */

/* Updates with the observations that pass the gate, and returns the log-likelihood of them all.
 * used: out, a bit for each. */
double v2i_hypothesis_observe(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                              const v2i_observation *observations, int count, int is_blind,
                              unsigned *used);

/* Starts on a stretch, or with NULL where two angles meet the ground, and fits the observations'
 * directions and rates. Sets the weight. Returns the sum of squared deviations. */
double v2i_hypothesis_start(v2i_hypothesis *hypothesis, const v2i_stretch *stretch,
                            const v2i_observation *observations, int count);

#endif
