/* The belief about one path: a Gaussian mixture, and a weight for "in none of these". */
#ifndef V2I_POWER_MIXTURE_H
#define V2I_POWER_MIXTURE_H

#include "trackers/power/patterns.h"

/* The acceleration is the part that a steady pass does not explain. */
enum { ANGLE, RATE, ACCEL, STATES };

typedef struct {
    float mean[STATES], covariance[STATES][STATES];
} axis_state;

/* The axes and the path gain are independent within a component. */
typedef struct {
    float weight;
    float log_gain, log_gain_variance; /* of the path gain A, without the fading */
    float blocked; /* probability that the last sounding held nothing of the path */
    axis_state axis[AXES];
} component;

typedef struct {
    component part[MAX_COMPONENTS]; /* heaviest first; the weights sum to 1 - elsewhere */
    int count;
    float elsewhere;
} mixture;

/* A mixture as one answer. */
typedef struct {
    float angle_rad[AXES], std_rad[AXES], rate_rad_s[AXES];
} bearing;

static inline table_place place_of_mean(const v2i_power_model *model, const component *part) {
    return place_of(model, part->axis[0].mean[ANGLE], part->axis[1].mean[ANGLE]);
}

/* Whether two directions lie within so many beam widths on every axis. */
static inline int are_within(const v2i_power_model *model, const component *a, const component *b,
                             float widths) {
    const float *width_rad = widths_at(model, place_of_mean(model, a));
    for (int axis = 0; axis < model->axes; axis++)
        if (fabsf(wrapf(a->axis[axis].mean[ANGLE] - b->axis[axis].mean[ANGLE])) >
            widths * width_rad[axis])
            return 0;
    return 1;
}

/* ---- motion.c ---- */

/* A path that is about as likely to be in any direction. Its gain has infinite variance. */
component v2i_power_newcomer(const float angle_rad[AXES]);

/* Gives a newcomer whose direction is known the rates of a slow car, or of a fast one. */
void v2i_power_set_pace(const v2i_power_model *model, component *part, int is_fast);

/* Moves a component on by elapsed_s >= 0. */
void v2i_power_predict(const v2i_power_model *model, component *part, float elapsed_s);

/* ---- mixture.c ---- */

/* Gives one state a new mean and variance. The others follow by their correlation with it. */
void v2i_power_condition(axis_state *axis, int state, float shift, float variance);

/* Merges and prunes the children, which it spoils, into the belief's components. Their weights and
 * belief->elsewhere may have any common scale. */
void v2i_power_reduce(const v2i_power_model *model, mixture *belief, component *children,
                      int count);

/* The share of the best beam's gain that the belief expects in a beam. A beam that points d widths
 * from a component counts for at least 1 / (1 + d^2)^2, since a null is easily misplaced. */
float v2i_power_expected_share(const v2i_power_model *model, const mixture *belief, int beam);

/* table_error_widths: the standard deviation of the error that no averaging lowers. */
bearing v2i_power_summarise(const v2i_power_model *model, const mixture *belief,
                            float table_error_widths);

/* Whether the standard deviations are under a beam's widths. */
int v2i_power_is_located(const v2i_power_model *model, const bearing *at);

#endif
