/* The life of a power-only track: searching, tracking, coasting and lost.
 *
 * A path's score is a sequential probability ratio test of the path against noise. The track is
 * confirmed at SCORE_TO_CONFIRM, if floor.c's CFAR test agrees, and stays so down to SCORE_TO_KEEP.
 * It is tracking while it is confirmed and its direction is known to within a beam. */
#include "support/status.h"
#include "trackers/power/track.h"
#include "trackers/power/update.h"

#include <float.h>

size_t v2i_power_track_size(const v2i_power_model *model) {
    (void)model;
    return (sizeof(v2i_power_track) + 7) / 8 * 8;
}

/* An error of the table that lasts acts as an error of direction: across a beam the amplitude
 * changes by about its own size. */
static void sum_up(const v2i_power_model *model, v2i_power_track *track) {
    track->answer = v2i_power_summarise(model, &track->first.belief,
                                        LASTING_ERROR * sqrtf(track->errors.mismatch));
}

void v2i_power_reset(const v2i_power_model *model, v2i_power_track *track) {
    *track = (v2i_power_track){
        .first.belief.elsewhere = 1,
        .rival.belief.elsewhere = 1,
        .errors = {.spread = 1,
                   .fading = NEW_FADING,
                   .mismatch = NEW_MISMATCH,
                   .contrast = model->is_measured ? NEW_CONTRAST : 0},
        .status = V2I_SEARCHING,
        .result = V2I_UNUSED,
        .owed = model->scan_length,
    };
    sum_up(model, track);
    v2i_power_share_probes(model, track);
}

static int has_car(const v2i_power_track *track) {
    return v2i_has_track(track->status);
}

/* A Kalman update of one state by the same state of a report. Returns the squared innovation, in
 * variances. */
static float observe(axis_state *axis, const axis_state *report, int state) {
    const float apart = report->mean[state] - axis->mean[state];
    const float error = state == ANGLE ? wrapf(apart) : apart;
    const float variance = report->covariance[state][state];
    const float total = axis->covariance[state][state] + variance;
    const float gain = axis->covariance[state][state] / total;
    v2i_power_condition(axis, state, gain * error, gain * variance);
    return error * error / total;
}

/* The report alone is one more component, which takes over if the others disagree with it. */
void v2i_power_hint(v2i_power_model *model, v2i_power_track *track, const double psi_rad[2],
                    const double psi_std_rad[2], const double rate_rad_s[2],
                    const double rate_std_rad_s[2]) {
    mixture *belief = &track->first.belief;
    component children[MAX_COMPONENTS + 1] = {v2i_power_newcomer((float[AXES]){0})};
    component *report = children;
    report->weight = REPORT_ALONE;
    for (int axis = 0; axis < model->axes; axis++) {
        axis_state *state = &report->axis[axis];
        state->mean[ANGLE] = (float)remainder(psi_rad[axis], TURN_F);
        state->mean[RATE] = clampf((float)rate_rad_s[axis], -MAX_RATE_RAD_S, MAX_RATE_RAD_S);
        state->covariance[ANGLE][ANGLE] =
            squaref(clampf((float)psi_std_rad[axis], MIN_REPORT_STD, PI_F));
        state->covariance[RATE][RATE] =
            squaref(clampf((float)rate_std_rad_s[axis], MIN_REPORT_STD, sqrtf(MAX_RATE_VARIANCE)));
    }
    int count = 1;
    for (int k = 0; k < belief->count && has_car(track); k++) {
        component *child = &children[count++];
        *child = belief->part[k];
        float surprise = 0;
        for (int axis = 0; axis < model->axes; axis++)
            for (int state = ANGLE; state <= RATE; state++)
                surprise += observe(&child->axis[axis], &report->axis[axis], state);
        if (surprise > REPORT_GATE)
            *child = belief->part[k];
        child->weight *= expf(-minf(surprise, REPORT_GATE) / (2 * REPORT_TEMPER));
    }
    belief->elsewhere = 0;
    v2i_power_reduce(model, belief, children, count);
    sum_up(model, track);
    track->result = V2I_OK;
    track->has_jumped = 0;
    if (track->status == V2I_TRACKING && v2i_power_is_located(model, &track->answer))
        return;
    track->status = V2I_COASTING;
    track->first.score = maxf(track->first.score, SCORE_OF_REPORT);
    track->cfar.score = maxf(track->cfar.score, CFAR_OF_REPORT);
    track->unseen_s = 0;
    v2i_power_share_probes(model, track);
}

/* Moves the components, and hands some of their weight to "elsewhere": the path may jump, and one
 * that is blocked ends after coast_s on average. */
static void pass_time(const v2i_power_model *model, mixture *belief, float elapsed_s) {
    for (component *part = belief->part; part < belief->part + belief->count; part++) {
        v2i_power_predict(model, part, elapsed_s);
        const float endings = elapsed_s * (JUMPS_PER_S + part->blocked / model->coast_s);
        const float kept = maxf(part->weight / (1 + endings), 2 * MIN_WEIGHT);
        belief->elsewhere += maxf(part->weight - kept, 0);
        part->weight = kept;
    }
}

static void correct_first(const v2i_power_model *model, v2i_power_track *track,
                          const v2i_complex *readings, int count) {
    mixture *belief = &track->first.belief;
    measurement sounding;
    v2i_power_measure(model, &track->errors, readings, count, &sounding);
    if (track->cfar.score < CFAR_TO_CONFIRM)
        v2i_power_test_cfar(model, track, readings, count);
    const int is_settled = track->status == V2I_TRACKING && belief->elsewhere < SETTLED &&
                           v2i_power_expected_share(model, belief, sounding.beam[0]) >= LIT_SHARE;
    const correction outcome =
        v2i_power_correct(&sounding, is_settled ? SEARCH_IF_ALARMED : SEARCH_ALWAYS, belief);
    add_to_score(&track->first, outcome.log_odds, count);
    track->result = outcome.result;
    track->innovation = outcome.fit.innovation;
    if (outcome.is_alarming)
        track->owed = model->scan_length;
    if (outcome.result == V2I_OK && track->status == V2I_TRACKING)
        v2i_power_learn_errors(&sounding, &outcome.fit, &track->errors);
}

static void take_sounding(const v2i_power_model *model, v2i_power_track *track,
                          const v2i_complex *readings, int count) {
    v2i_complex ours[MAX_READINGS], theirs[MAX_READINGS];
    const int kept = v2i_power_keep_strongest(readings, count, ours);
    if (ours[0].re == 0) {
        add_to_score(&track->first, -INFINITY, count);
        return;
    }
    if (track->errors.unit == 0)
        track->errors.unit = ours[0].re;
    /* A sounding that gives its own floor cannot be fooled by a step, and needs no CFAR test. */
    if (v2i_power_learn_floor(model, track, readings, count))
        track->cfar.score = CFAR_TO_CONFIRM;
    const component before = track->first.belief.part[0];
    const int moved = v2i_power_associate(model, track, ours, kept, theirs);
    if (moved < kept)
        correct_first(model, track, ours, kept - moved);
    if (moved)
        v2i_power_correct_rival(model, track, theirs, moved);

    const int has_swapped = v2i_power_choose_path(model, track);
    if (has_swapped)
        track->result = V2I_OK;
    track->has_jumped = track->status == V2I_TRACKING &&
                        (has_swapped || !are_within(model, &before, track->first.belief.part, 1));
    if (track->first.score >= SCORE_TO_CONFIRM && track->cfar.score >= CFAR_TO_CONFIRM)
        track->is_confirmed = 1;
}

static void update_status(const v2i_power_model *model, v2i_power_track *track, int count) {
    const int is_silent = !count && track->unseen_s > SILENT_PERIODS * model->period_s;
    const int has_failed = track->is_confirmed ? track->first.score < SCORE_TO_KEEP || is_silent
                                               : track->first.score == 0;
    if (has_failed) {
        track->is_confirmed = 0;
        track->cfar = (cfar_test){0};
    }
    if (track->is_confirmed && track->first.belief.count &&
        v2i_power_is_located(model, &track->answer)) {
        track->status = V2I_TRACKING;
        if (track->result == V2I_OK)
            track->unseen_s = 0;
    } else if (has_car(track)) {
        track->status = V2I_COASTING;
    }
    if (!has_car(track))
        track->result = V2I_UNUSED;
}

void v2i_power_update(v2i_power_model *model, v2i_power_track *track, double elapsed_s,
                      const v2i_complex *readings, int count) {
    if (elapsed_s > 0) {
        const float step_s = (float)fmin(elapsed_s, FLT_MAX);
        pass_time(model, &track->first.belief, step_s);
        pass_time(model, &track->rival.belief, step_s);
        track->unseen_s += step_s;
    }
    if (has_car(track) && track->unseen_s > model->coast_s + model->period_s) {
        track->status = V2I_LOST;
        track->first.score = track->rival.score = 0;
    }
    track->result = V2I_UNUSED;
    track->innovation = 0;
    track->has_jumped = 0;
    if (count > 0) {
        const int scanned = count >= model->beams ? model->scan_length : track->for_scan.probes;
        track->cursor = (track->cursor + scanned) % model->scan_length;
        track->owed -= min_int(scanned, track->owed);
        take_sounding(model, track, readings, count);
    }
    sum_up(model, track);
    update_status(model, track, count);
    if (count > 0)
        v2i_power_share_probes(model, track);
}
