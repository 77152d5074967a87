/* What the engine asks of a tracker. */
#ifndef V2I_TRACKER_H
#define V2I_TRACKER_H

#include "trackers/site.h"

/* A sounding that has been checked. */
typedef struct {
    int kind;
    uint32_t plan; /* 0: there are no samples, or a snapshot leaves the plan to the engine */
    const v2i_sounding *sounding;
    const v2i_complex *samples; /* in the chains' order; beam labels have become indices */
    int count;
} v2i_input;

/* What a tracker makes of one input. */
typedef struct {
    v2i_result result;
    int reason; /* V2I_KEPT, or why the beam must be chosen again now */
    double innovation, snr;
    const void *known; /* what the tracker has already worked out for `decide`, or NULL */
} v2i_outcome;

/* What stands between a vehicle's inputs. Its tracker's own state follows it in memory. */
typedef struct {
    v2i_decision decision;
    v2i_hold hold;
    double time_s;  /* of the state */
    uint32_t plans; /* the count of those that are numbered in turn */
} v2i_standing;

/* What a unit's own track knows, beyond its decision. */
typedef struct {
    double time_s; /* of its state */
    int is_sure;   /* that the car itself has been heard, and not only reported */
    int is_moving;
    v2i_belief direction;
    v2i_belief rate;       /* of the direction, in rad/s */
    v2i_symmetric lasting; /* the covariance of the error that soundings in a row share */
} v2i_view;

/* How a tracker works out the updates of several cars at once, before their turns in a batch come.
 * Each has its place in the vector, `car`. Only `adopt` changes a track or the site's models, and
 * it leaves them exactly as `update` would. */
typedef struct {
    int (*room)(const v2i_site *site); /* the most cars, or 0 for now */
    /* Returns whether the car takes the place. input: of the kind V2I_CHAINS. */
    int (*offer)(v2i_site *site, const void *track, double elapsed_s, const v2i_input *input,
                 int car);
    void (*run)(v2i_site *site, int count);
    int (*holds)(const v2i_site *site, int car); /* whether it may be adopted */
    void (*adopt)(v2i_site *site, void *track, int car, v2i_outcome *outcome);
} v2i_look_ahead_calls;

/* `elapsed_s` is the time since the state. `track` has the bytes that `create` asked for. */
typedef struct {
    int can_search; /* or else it starts only from a report */
    /* Returns the bytes of one track. config: with its pointers. */
    size_t (*create)(v2i_site *site, const v2i_config *config, v2i_pool *pool);
    void (*destroy)(v2i_site *site); /* or NULL */
    void (*reset)(v2i_site *site, void *track);
    void (*update)(v2i_site *site, void *track, const v2i_standing *standing, double elapsed_s,
                   const v2i_input *input, v2i_outcome *outcome);
    void (*report)(v2i_site *site, void *track, const v2i_standing *standing, double elapsed_s,
                   const v2i_report *report, v2i_outcome *outcome);
    /* Sets the standing decision's track, status, warnings and plan, and the beam. */
    void (*decide)(v2i_site *site, void *track, v2i_standing *standing, const v2i_outcome *outcome);
    /* For a tracker with a Kalman filter, or NULL. covariance: out, 4 x 4. */
    void (*covariance)(const void *track, double *covariance);
    /* Asks for what an ordinary step reads, or NULL. */
    void (*prefetch)(const v2i_site *site, const void *track);
    const v2i_look_ahead_calls *look_ahead; /* or NULL */
    /* For one that can be part of a corridor, or NULL. It follows `decide`. */
    void (*view)(const v2i_site *site, const void *track, const v2i_decision *decision,
                 v2i_view *view);
    /* For one that reads codebook beams, or NULL: the indices to read next. `is_fresh` says that
     * this track was the last to be decided on. */
    const uint16_t *(*probes)(v2i_site *site, const void *track, int is_fresh);
} v2i_tracker;

v2i_tracker v2i_robust_tracker_for(const v2i_kernels *kernels);
extern const v2i_tracker v2i_paper_tracker, v2i_power_tracker;

/* Loads the plan. outputs: chains, as if each had the gain 1 that is configured for it. */
static inline void v2i_receive(v2i_site *site, uint32_t plan, const v2i_input *input,
                               v2i_number *outputs) {
    v2i_array *array = &site->array;
    v2i_planner_load(&site->planner, plan);
    if (input->kind == V2I_SNAPSHOT)
        v2i_array_receive(array, input->samples, outputs);
    else if (input->kind == V2I_CHAINS)
        v2i_array_take_chains(array, input->samples, outputs);
}

/* The block of x, y, speed and acceleration. */
static inline void v2i_copy_covariance(const v2i_kalman *filter, double *covariance) {
    for (int i = V2I_X; i <= V2I_ACCEL; i++)
        for (int j = V2I_X; j <= V2I_ACCEL; j++)
            *covariance++ = filter->covariance[i][j];
}

#endif
