/* Bayes' rule on a path's belief, for one sounding. */
#ifndef V2I_POWER_UPDATE_H
#define V2I_POWER_UPDATE_H

#include "trackers/power/likelihood.h"
#include "trackers/power/mixture.h"

/* The peak of the heaviest mode of the posterior. */
typedef struct {
    float log_weight, angle_rad[AXES];
    float path_gain, misfit, fade, fade_variance; /* as in likelihood_grid */
    float innovation;                             /* in the parent's standard deviations */
} best_fit;

typedef struct {
    float log_odds;  /* of a path against noise */
    int result;      /* V2I_OK, V2I_UNUSED or V2I_GATED */
    int is_alarming; /* the components fit badly, or only with a deep fade */
    best_fit fit;
} correction;

/* Where to look for the path beyond the belief's components. */
typedef enum { SEARCH_NEVER, SEARCH_IF_ALARMED, SEARCH_ALWAYS } search_rule;

correction v2i_power_correct(const measurement *sounding, search_rule search, mixture *belief);

/* Adapts the fading, the mismatch and the contrast to a sounding of a confirmed path. */
void v2i_power_learn_errors(const measurement *sounding, const best_fit *fit,
                            reading_model *errors);

#endif
