/* The life of a path: tentative, confirmed, hidden and dropped. */
#include "tracker/paths.h"

#include "tracker/powers/patterns.h"
#include "tracker/update.h"

enum { MOST_STEPS = 64 }; /* of one prediction; beyond that they grow longer */

/* Scales a variance down to its limit. Returns the factor on its covariances. */
static double limit(double *variance, double most) {
    double factor = *variance > most ? sqrt(most / *variance) : 1;
    *variance = smaller(*variance, most);
    return factor;
}

/* A prediction is never less sure than knowing nothing. slope: of the angle, in rad/m. */
static void bound(v2i_axis *x, double slope) {
    double a = limit(&x->aa, square(V2I_PI));
    double r = limit(&x->rr, square(slope * NEW_SPEED_STD_MPS));
    double c = limit(&x->cc, square(slope * NEW_SPEED_STD_MPS / LONGEST_STEP_S));
    x->angle = wrap(x->angle);
    x->ar *= a * r;
    x->ac *= a * c;
    x->rc *= r * c;
}

V2I_RARE void v2i_predict_path(const v2i_sensor *sensor, v2i_path *path, double elapsed_s) {
    if (!elapsed_s)
        return;
    elapsed_s = clamp(elapsed_s, -sensor->coast_s, sensor->coast_s);
    int steps = (int)smaller(fabs(elapsed_s) * (1 / LONGEST_STEP_S) + 1, MOST_STEPS);
    for (int k = 0; k < steps; k++) {
        v2i_predict(&sensor->model, sensor->model.angles, &path->filter, elapsed_s / steps);
        for (int angle = 0; angle < sensor->model.angles; angle++)
            bound(path->filter.axis + angle, sensor->model.slope[angle]);
    }
}

v2i_pair v2i_widths_at(const v2i_sensor *sensor, v2i_pair psi_rad) {
    return sensor->patterns ? v2i_pattern_widths(sensor->patterns, psi_rad)
                            : sensor->array.beam_rad;
}

int v2i_is_near(const v2i_sensor *sensor, const v2i_path *path, v2i_belief direction) {
    v2i_pair width_rad = v2i_widths_at(sensor, direction.psi_rad);
    for (int k = 0; k < sensor->model.angles; k++) {
        const v2i_axis *x = path->filter.axis + k;
        double std_rad = sqrt(x->aa + direction.covariance.at[k]);
        if (fabs(wrap(x->angle - direction.psi_rad.at[k])) >
            SAME_STDS * std_rad + SAME_BEAMS * width_rad.at[k])
            return 0;
    }
    return 1;
}

double v2i_rival_power(const v2i_sensor *sensor, const v2i_tracker *tracker) {
    double most = 0;
    for (const v2i_path *path = tracker->paths; path < tracker->paths + tracker->count; path++)
        if (path->state != V2I_HIDDEN && !path->is_leak && !path->is_emitter)
            most =
                larger(most, v2i_power_of(path) *
                                 (v2i_is_steady(path) && path->stands ? BESIDE_EMITTER_SHARE : 1));
    return sensor->rival_share * most;
}

/* The followed path keeps its place unless it is only tentative. A blocked one counts with the
 * power that it will have again. */
static v2i_path *make_room(v2i_tracker *tracker, double power) {
    if (tracker->count < V2I_PATHS)
        return tracker->paths + tracker->count++;
    v2i_path *weakest = NULL;
    for (int k = tracker->paths->state != V2I_TENTATIVE; k < V2I_PATHS; k++) {
        v2i_path *path = tracker->paths + k;
        int is_blocked = path->state == V2I_HIDDEN ||
                         (path->state == V2I_CONFIRMED &&
                          v2i_power_of(path) < WEAKENED_SHARE * path->filter.clear_power);
        double own = is_blocked ? path->filter.clear_power : v2i_power_of(path);
        if (own < power) {
            power = own;
            weakest = path;
        }
    }
    return weakest;
}

/* Near end-fire, a small error of direction is a large one of the slope. */
void v2i_forget_rates(const v2i_sensor *sensor, v2i_path *path) {
    const v2i_filter_model *model = &sensor->model;
    v2i_pair psi_rad = v2i_direction_of(path);
    double inner_rad = larger(fabs(psi_rad.at[0]) - v2i_widths_at(sensor, psi_rad).at[0], 0);
    for (int k = 0; k < model->angles; k++) {
        v2i_axis *x = path->filter.axis + k;
        double slope2 = v2i_slope_squared(model, k, v2i_cosine_squared(model, inner_rad));
        *x = (v2i_axis){.angle = x->angle,
                        .aa = x->aa,
                        .rr = slope2 * square(NEW_SPEED_STD_MPS),
                        .cc = slope2 * square(NEW_ACCEL_STD_MPS2)};
    }
}

/* A path that appears where a hidden one is expected starts from that one's motion. */
V2I_RARE v2i_path *v2i_start_path(const v2i_sensor *sensor, v2i_tracker *tracker,
                                  v2i_belief direction, double power) {
    const v2i_filter_model *model = &sensor->model;
    v2i_path path = {.filter = {.noise_scale = 1, .error_scale = 1, .flutter = STEADY_FADING / 2},
                     .credit = 1};
    const v2i_path *hidden = NULL;
    for (int k = tracker->count - 1; k >= 0; k--)
        if (tracker->paths[k].state == V2I_HIDDEN &&
            power > square(WEAKENED_SHARE) * tracker->paths[k].filter.clear_power &&
            v2i_is_near(sensor, tracker->paths + k, direction))
            hidden = tracker->paths + k;
    path.serial = hidden ? hidden->serial : ++tracker->serials;
    for (int k = 0; k < model->angles; k++)
        path.filter.axis[k] =
            (v2i_axis){.angle = wrap(direction.psi_rad.at[k]), .aa = direction.covariance.at[k]};
    v2i_forget_rates(sensor, &path);
    for (int k = 0; k < model->angles; k++) {
        v2i_axis *x = path.filter.axis + k;
        if (hidden && hidden->filter.axis[k].rr < x->rr) {
            *x = hidden->filter.axis[k];
            double information = 1 / direction.covariance.at[k];
            double score = information * wrap(direction.psi_rad.at[k] - x->angle);
            v2i_correct_axis(x, &score, information);
        }
    }
    v2i_path *place = make_room(tracker, power);
    if (place)
        *place = path;
    return place;
}

static void add_bearing(v2i_bearing_sum *sum, const v2i_path *path, int angles,
                        const v2i_evidence *evidence, double time_s) {
    if (!sum->information.at[0])
        *sum = (v2i_bearing_sum){.from_rad = v2i_direction_of(path), .first_s = time_s};
    for (int k = 0; k < angles; k++) {
        double moved_rad = v2i_within_a_turn(path->filter.axis[k].angle - sum->from_rad.at[k]);
        sum->information.at[k] += evidence->information[k];
        sum->moment.at[k] += evidence->score[k] + evidence->information[k] * moved_rad;
    }
    sum->delay_moment += evidence->information[0] * (time_s - sum->first_s);
}

void v2i_score_path(const v2i_sensor *sensor, v2i_step_state *step, v2i_path *path,
                    const v2i_evidence *evidence) {
    v2i_tracker *tracker = step->tracker;
    double most = BEST_SOUNDING * (sensor->patterns ? (1 + step->input.count) / 2.0 : 1);
    path->score += clamp(evidence->log_ratio, WORST_SOUNDING, most);
    /* After a fall of its power, a path has to prove itself again. */
    if (evidence->step < 0) {
        path->filter.residual = smaller(path->filter.residual, v2i_noise_power(tracker));
        path->score = sensor->patterns ? path->score : smaller(path->score, BEST_SOUNDING);
    }
    if (path->state == V2I_TENTATIVE) {
        path->score -= SCORE_DRIFT;
        path->was_missed = evidence->log_ratio < 0;
        if (sensor->patterns) {
            v2i_tally_add(&path->along, evidence->weight * evidence->fit,
                          evidence->weight * evidence->fitted);
            v2i_tally_add(&path->beside, evidence->residual, evidence->freedom);
        }
        return;
    }
    path->score = clamp(path->score, LEAST_SCORE, MOST_SCORE);
    if (path->score > 0 && evidence->log_ratio > WORST_SOUNDING) {
        path->undetected_s *= 1 - evidence->weight;
        if (!v2i_can_wait(tracker))
            v2i_note_motion(sensor, tracker, path);
    }
    if (path != tracker->paths)
        return;
    if (evidence->step < 0)
        tracker->owed_looks = (uint16_t)sensor->sweep_plans;
    if (evidence->log_ratio > WORST_SOUNDING) {
        step->outcome.result = evidence->is_gated ? V2I_GATED : V2I_OK;
        step->outcome.innovation = evidence->innovation;
        if (sensor->gathers_bearings)
            add_bearing(&tracker->bearings, path, sensor->model.angles, evidence,
                        step->input.sounding.time_s);
    }
}

/* Whether a path is louder than some other samples, even if the noise has stepped up. The
 * log-likelihood ratio for two powers against one needs no noise power. A step is taken to be as
 * unlikely as half the score that confirms, until the other samples are above the noise.
 * shape: of the gamma distribution of one sample's energy. */
static int stands_out(v2i_tally along, v2i_tally other, double noise_power, double shape,
                      double confirm_score) {
    other.energy = larger(other.energy, noise_power * other.samples);
    if (!(along.energy * other.samples > other.energy * along.samples))
        return 0;
    double all = (along.energy + other.energy) / (along.samples + other.samples);
    double others = other.energy / other.samples;
    double contrast =
        along.samples * log(all * along.samples / along.energy) + other.samples * log(all / others);
    double rise = others / noise_power;
    double for_a_step = shape * other.samples * (rise - 1 - log(rise));
    return shape * contrast > smaller(confirm_score / 2 + for_a_step, confirm_score);
}

/* A step of gain or noise raises the score too, but it raises all directions alike. A DC offset
 * does not change sign with the plan. */
static int passes(const v2i_sensor *sensor, const v2i_tracker *tracker, const v2i_path *path) {
    if (path->score < sensor->confirm_score || path->was_missed ||
        path->unplanned > 0.5 * path->along.samples)
        return 0;
    if (path->is_matched)
        return 1;
    double shape = sensor->patterns ? v2i_gamma_shape(tracker) : 1;
    double noise_power = v2i_noise_power(tracker), score = sensor->confirm_score;
    return stands_out(path->along, path->beside, noise_power, shape, score) ||
           stands_out(path->along, path->elsewhere, noise_power, shape, score);
}

static void drop(v2i_tracker *tracker, int index) {
    if (index < --tracker->count)
        tracker->paths[index] = tracker->paths[tracker->count];
}

static int have_one_rate(const v2i_path *a, const v2i_path *b) {
    const v2i_axis *x = a->filter.axis, *y = b->filter.axis;
    return square(x->rate - y->rate) < square(SAME_STDS) * (x->rr + y->rr);
}

/* Paths that only cross are not one. */
static int are_one(const v2i_sensor *sensor, const v2i_path *a, const v2i_path *b) {
    if (a->state == V2I_HIDDEN || b->state == V2I_HIDDEN)
        return a->serial == b->serial && a->state != V2I_TENTATIVE && b->state != V2I_TENTATIVE;
    int is_doubted = (a->state == V2I_CONFIRMED && a->score <= 0) ||
                     (b->state == V2I_CONFIRMED && b->score <= 0);
    if (is_doubted && a->state != b->state)
        return 0;
    /* A tentative path that is much stronger is no copy of the other. */
    if ((a->state == V2I_TENTATIVE && WEAKENED_SHARE * v2i_power_of(a) > v2i_power_of(b)) ||
        (b->state == V2I_TENTATIVE && WEAKENED_SHARE * v2i_power_of(b) > v2i_power_of(a)))
        return 0;
    /* Powers leave paths vague for longer, and a vague one must not swallow a distant one. */
    double apart_rad = fabs(wrap(a->filter.axis->angle - b->filter.axis->angle));
    if (sensor->patterns &&
        apart_rad > 2 * SAME_BEAMS * v2i_widths_at(sensor, v2i_direction_of(a)).at[0])
        return 0;
    return have_one_rate(a, b) && v2i_is_near(sensor, a, v2i_extrapolate(sensor, b, 0));
}

/* The stronger one's filter goes on under the name of the one that comes first. */
static void merge(v2i_tracker *tracker, int first, int second, v2i_outcome *outcome) {
    v2i_path *kept = tracker->paths + first, *other = tracker->paths + second;
    if (kept->state == V2I_TENTATIVE || other->state == V2I_TENTATIVE) {
        if (kept->state == V2I_TENTATIVE &&
            (other->state != V2I_TENTATIVE || other->score > kept->score))
            *kept = *other;
    } else if (kept->state == V2I_HIDDEN ||
               (other->state != V2I_HIDDEN && v2i_power_of(other) > v2i_power_of(kept))) {
        other->filter.clear_power = larger(other->filter.clear_power, kept->filter.clear_power);
        kept->filter = other->filter;
        kept->score = other->score;
        kept->undetected_s = other->undetected_s;
        kept->is_leak = other->is_leak;
        if (!first && kept->state == V2I_HIDDEN)
            outcome->reason = V2I_REACQUIRED;
        kept->state = other->state;
    }
    kept->is_car |= other->is_car;
    kept->has_moved |= other->has_moved;
    drop(tracker, second);
}

/* Returns whether the path is to be kept. */
static int review(const v2i_sensor *sensor, v2i_tracker *tracker, v2i_path *path) {
    if (path->state == V2I_TENTATIVE)
        return path->score > LEAST_SCORE && path->plans < 4 * CHANNEL_SOUNDINGS &&
               path->undetected_s < sensor->coast_s;
    /* A faint path cannot be told from none in a few soundings, so it is followed regardless. */
    if (path->state == V2I_CONFIRMED && path->score <= LEAST_SCORE &&
        (path->filter.clear_power > FAINT_SNR * v2i_unit_power(sensor, tracker) ||
         path != tracker->paths)) {
        path->state = V2I_HIDDEN;
        path->filter.noise_scale = larger(path->filter.noise_scale, HIDDEN_NOISE_SCALE);
    }
    /* One that was lost as soon as it was found has no motion worth predicting. */
    if (path->state == V2I_HIDDEN && !path->is_car && !sensor->patterns &&
        path->filter.soundings < CHANNEL_SOUNDINGS)
        return 0;
    return path->undetected_s <= sensor->coast_s;
}

V2I_RARE static void confirm(const v2i_sensor *sensor, v2i_tracker *tracker, v2i_path *path,
                             int slot, double time_s) {
    path->state = V2I_CONFIRMED;
    path->score = MOST_SCORE;
    path->undetected_s = 0;
    v2i_set_anchor(path);
    path->is_leak = (uint8_t)v2i_is_leak(sensor, path, slot, time_s);
    if (path->is_leak)
        path->serial = ++tracker->serials;
    if (tracker->status != V2I_TRACKING)
        tracker->owed_looks = (uint16_t)sensor->sweep_plans;
}

/* A path that has been blocked may slide onto a leak beside it, which looks like a manoeuvre. */
static int may_be_a_leak(const v2i_tracker *tracker, const v2i_path *path) {
    const v2i_filter *filter = &path->filter;
    return path->state == V2I_CONFIRMED && tracker->turn % SLOW_TURNS == 0 &&
           (path->is_leak || (filter->noise_scale > SLIDING_NOISE_SCALE &&
                              path->score > MOST_SCORE / 2 && filter->power.count > SLOW_TURNS &&
                              filter->power.mean < WEAKENED_SHARE * filter->clear_power));
}

/* A leak that no longer fits the other vehicle is dropped, so that it has to be confirmed anew. */
static void review_leak(const v2i_sensor *sensor, v2i_tracker *tracker, int index, int slot,
                        double time_s) {
    v2i_path *path = tracker->paths + index;
    if (v2i_is_leak(sensor, path, slot, time_s))
        path->is_leak = 1;
    else if (path->is_leak)
        drop(tracker, index);
}

V2I_RARE static void review_all(const v2i_sensor *sensor, v2i_tracker *tracker, int slot,
                                double time_s, v2i_outcome *outcome) {
    for (int k = tracker->count - 1; k >= 0; k--) {
        v2i_path *path = tracker->paths + k;
        if (!review(sensor, tracker, path))
            drop(tracker, k);
        else if (slot && path->state == V2I_TENTATIVE && passes(sensor, tracker, path))
            confirm(sensor, tracker, path, slot, time_s);
        else if (slot && may_be_a_leak(tracker, path))
            review_leak(sensor, tracker, k, slot, time_s);
    }
    for (int second = tracker->count - 1; second > 0; second--)
        for (int first = 0; first < second; first++) {
            const v2i_path *a = tracker->paths + first, *b = tracker->paths + second;
            if (are_one(sensor, a, b)) {
                merge(tracker, first, second, outcome);
                break;
            }
        }
    int chosen = v2i_choose_path(sensor, tracker);
    if (chosen) {
        v2i_path before = tracker->paths[0];
        tracker->paths[0] = tracker->paths[chosen];
        tracker->paths[chosen] = before;
    }
}

void v2i_review_paths(const v2i_sensor *sensor, v2i_tracker *tracker, int slot, double time_s,
                      v2i_outcome *outcome) {
    v2i_path *path = tracker->paths;
    uint32_t serial = path->serial;
    int before = tracker->status;
    tracker->warnings = 0;
    if (tracker->count != 1 || path->state != V2I_CONFIRMED || path->is_leak ||
        may_be_a_leak(tracker, path) || !review(sensor, tracker, path))
        review_all(sensor, tracker, slot, time_s, outcome);
    if (!tracker->count || path->state == V2I_TENTATIVE || path->is_leak) {
        tracker->status = before == V2I_SEARCHING ? V2I_SEARCHING : V2I_LOST;
        return;
    }
    tracker->status = path->state == V2I_CONFIRMED && path->score > 0 ? V2I_TRACKING : V2I_COASTING;
    if (before == V2I_SEARCHING || before == V2I_LOST || path->serial != serial) {
        outcome->reason = before == V2I_SEARCHING ? V2I_ACQUIRED : V2I_REACQUIRED;
        tracker->bearings = (v2i_bearing_sum){0};
        tracker->has_stopgap = 0;
    }
    tracker->has_moved |= path->has_moved | path->is_car;
    if (path->serial == tracker->clear_serial || path->filter.clear_power > tracker->clear_power) {
        tracker->clear_power = path->filter.clear_power;
        tracker->clear_serial = path->serial;
    }
}
