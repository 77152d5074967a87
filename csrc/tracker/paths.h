/* What the files of the beam tracker share. */
#ifndef V2I_PATHS_H
#define V2I_PATHS_H

#include "tracker/tracker.h"

static inline void v2i_tally_add(v2i_tally *tally, double energy, double samples) {
    tally->energy += energy;
    tally->samples += samples;
}

static inline v2i_pair v2i_direction_of(const v2i_path *path) {
    return (v2i_pair){{path->filter.axis[0].angle, path->filter.axis[1].angle}};
}

static inline double v2i_angle_ahead(const v2i_axis *x, double ahead_s) {
    return x->angle + ahead_s * (x->rate + 0.5 * ahead_s * x->curve);
}

static inline double v2i_variance_ahead(const v2i_axis *x, double ahead_s) {
    return larger(x->aa + ahead_s * (2 * x->ar + ahead_s * x->rr), 1e-18);
}

/* A short way ahead. It has no loop over the angles, so that the result stays in registers. */
static inline v2i_belief v2i_extrapolate(const v2i_sensor *sensor, const v2i_path *path,
                                         double ahead_s) {
    const v2i_axis *x = path->filter.axis;
    int has_rows = sensor->model.angles > 1;
    return (v2i_belief){
        {{v2i_angle_ahead(x, ahead_s), has_rows ? v2i_angle_ahead(x + 1, ahead_s) : 0}},
        {{v2i_variance_ahead(x, ahead_s), has_rows ? v2i_variance_ahead(x + 1, ahead_s) : 0}, 0}};
}

static inline void v2i_set_anchor(v2i_path *path) {
    path->anchor_rad = v2i_direction_of(path);
    path->anchor_variance = (v2i_pair){{path->filter.axis[0].aa, path->filter.axis[1].aa}};
    path->age_s = 0;
}

static inline double v2i_power_of(const v2i_path *path) {
    return larger(path->filter.power.mean, 0);
}

static inline double v2i_noise_power(const v2i_tracker *tracker) {
    return larger(tracker->noise.mean, tracker->told_noise) + 1e-100;
}

/* The power at one element that has an SNR of 1. For readings of power, that is the standard
 * deviation of their floor, which averaging has lowered. */
static inline double v2i_unit_power(const v2i_sensor *sensor, const v2i_tracker *tracker) {
    return v2i_noise_power(tracker) *
           (sensor->patterns ? tracker->spread : 1 / sensor->model.full_gain);
}

/* A path that has been strong is taken to be gone, and not to be faint, when it is not heard. */
static inline double v2i_least_power(const v2i_sensor *sensor, const v2i_tracker *tracker,
                                     const v2i_path *path) {
    double unit = v2i_unit_power(sensor, tracker);
    double least_snr =
        path->state == V2I_TENTATIVE && !sensor->patterns ? FAINT_SNR / 2 : LEAST_SNR;
    return clamp(WEAKENED_SHARE * path->filter.clear_power, least_snr * unit, FAINT_SNR * unit);
}

/* Whether a lone path is heard so well that what changes slowly can wait for a later sounding. */
static inline int v2i_can_wait(const v2i_tracker *tracker) {
    return tracker->turn % SLOW_TURNS && tracker->count == 1 && !tracker->owed_looks &&
           tracker->paths->score == MOST_SCORE && tracker->status == V2I_TRACKING;
}

/* ---- paths.c: the life of a path, and the choice between paths ---- */

void v2i_predict_path(const v2i_sensor *sensor, v2i_path *path, double elapsed_s);

/* A beam's width in each angle, near a direction. */
v2i_pair v2i_widths_at(const v2i_sensor *sensor, v2i_pair psi_rad);

/* Whether a path may lie in this direction. */
int v2i_is_near(const v2i_sensor *sensor, const v2i_path *path, v2i_belief direction);

/* The least power of a new path that is worth testing. */
double v2i_rival_power(const v2i_sensor *sensor, const v2i_tracker *tracker);

/* Gives a place to a tentative path in this direction, or returns NULL if all are taken by stronger
 * ones. */
v2i_path *v2i_start_path(const v2i_sensor *sensor, v2i_tracker *tracker, v2i_belief direction,
                         double power);

/* Leaves a path its direction, and gives it the rates of a new one. */
void v2i_forget_rates(const v2i_sensor *sensor, v2i_path *path);

/* Scores a path on the evidence that its filter has taken. */
void v2i_score_path(const v2i_sensor *sensor, v2i_step_state *step, v2i_path *path,
                    const v2i_evidence *evidence);

/* Confirms, hides, merges and drops paths, chooses the one to follow, and sets the status. */
void v2i_review_paths(const v2i_sensor *sensor, v2i_tracker *tracker, int slot, double time_s,
                      v2i_outcome *outcome);

/* ---- choice.c ---- */

/* Notes whether a path that has just been sounded moves. */
void v2i_note_motion(const v2i_sensor *sensor, const v2i_tracker *tracker, v2i_path *path);

/* Whether it keeps its direction and its power, as an emitter does. */
int v2i_is_steady(const v2i_path *path);

int v2i_is_leak(const v2i_sensor *sensor, const v2i_path *path, int slot, double time_s);

/* The index of the path to follow. */
int v2i_choose_path(const v2i_sensor *sensor, v2i_tracker *tracker);

/* ---- schedule.c ---- */

/* Shares so many probes out between the paths and the search. */
void v2i_schedule(const v2i_sensor *sensor, v2i_tracker *tracker, int probes);

/* ---- samples.c and plans.c: the likelihood and the plan for complex samples ---- */

/* Returns whether the step's `linearised` is set for the followed path. */
int v2i_samples_begin(v2i_sensor *sensor, v2i_step_state *step, double elapsed_s);
void v2i_samples_finish(v2i_sensor *sensor, v2i_step_state *step);
uint32_t v2i_samples_plan(const v2i_sensor *sensor, v2i_tracker *tracker, double ahead_s,
                          uint32_t seed);

/* ---- powers/: the same for readings of power ---- */

void v2i_powers_take(v2i_sensor *sensor, v2i_step_state *step);

#endif
