/* A second path, such as a reflection, and the choice between it and the first.
 *
 * A strong reading that the first path cannot explain starts a rival, which is then tracked like
 * the first from the readings that it lights. Each path's log power in its best beam has a mean and
 * a variance. With d the rival's lead and s^2 the sum of the variances, the rival gets a share
 * P(d > 0) of the probes, and takes over when d > SWITCH_DEVIATIONS s. */
#include "trackers/power/track.h"
#include "trackers/power/update.h"

/* In the path's best beam, and the track's unit. */
static float log_power(const v2i_power_model *model, const path *of) {
    const component *top = of->belief.part;
    return top->log_gain + logf(best_gain_of(model, place_of_mean(model, top)) + TINY);
}

/* d / s */
static float lead_of_rival(const v2i_power_model *model, const v2i_power_track *track) {
    return (log_power(model, &track->rival) - log_power(model, &track->first)) /
           sqrtf(track->rival.belief.part[0].log_gain_variance +
                 track->first.belief.part[0].log_gain_variance);
}

static void clear_rival(v2i_power_track *track, float score) {
    track->rival.belief.count = 0;
    track->rival.belief.elsewhere = 1;
    track->rival.score = score;
}

/* Whether a power is enough to matter, and more than either path could give. An unsettled first
 * path may itself have moved there, so it keeps the reading. */
static int is_new_path(const v2i_power_model *model, const v2i_power_track *track, float power,
                       float first_power, float first_share) {
    return track->is_confirmed && track->first.belief.elsewhere < SETTLED &&
           first_share < RIVAL_UNLIT &&
           power > first_power * maxf(RIVAL_POWER, RIVAL_EXCESS * first_share) &&
           (!track->rival.belief.count ||
            power > RIVAL_RESTART * expf(log_power(model, &track->rival)));
}

int v2i_power_associate(const v2i_power_model *model, v2i_power_track *track, v2i_complex *readings,
                        int count, v2i_complex *theirs) {
    const reading_model *errors = &track->errors;
    if (!track->first.belief.count)
        return 0;
    float first_power = expf(log_power(model, &track->first));
    int moved = 0;
    for (int k = 0; k < count; k++) {
        const int beam = (int)readings[k].im;
        const float excess = readings[k].re - errors->floor, power = excess / errors->unit;
        const float deviations = excess / (errors->spread * errors->floor);
        const float first_share = v2i_power_expected_share(model, &track->first.belief, beam);
        const float rival_share = v2i_power_expected_share(model, &track->rival.belief, beam);
        if (!moved && deviations > RIVAL_DEVIATIONS &&
            is_new_path(model, track, power, first_power, first_share)) {
            clear_rival(track, NEW_RIVAL_SCORE);
            track->for_rival.credit = 1; /* a second look at once */
            theirs[moved++] = readings[k];
        } else if (rival_share >= LIT_SHARE && rival_share > first_share) {
            theirs[moved++] = readings[k];
        } else {
            readings[k - moved] = readings[k];
            first_power = maxf(first_power, power); /* the strongest shows an upward fade */
        }
    }
    return moved;
}

void v2i_power_correct_rival(const v2i_power_model *model, v2i_power_track *track,
                             const v2i_complex *readings, int count) {
    mixture *belief = &track->rival.belief;
    measurement sounding;
    v2i_power_measure(model, &track->errors, readings, count, &sounding);
    if (belief->count) {
        const correction outcome = v2i_power_correct(&sounding, SEARCH_NEVER, belief);
        add_to_score(&track->rival, outcome.log_odds, count);
        return;
    }
    /* A rival is mostly found on a lucky fade, so its gain starts from the first path's. Its belief
     * is that of a path which exists: its score holds the doubt. */
    sounding.new_log_gain = track->first.belief.part[0].log_gain;
    mixture found = {.elsewhere = 1};
    v2i_power_correct(&sounding, SEARCH_ALWAYS, &found);
    belief->elsewhere = 0;
    v2i_power_reduce(model, belief, found.part, found.count);
}

static int has_prospect(const v2i_power_model *model, const v2i_power_track *track) {
    const component *top = track->rival.belief.part;
    const float width_rad = widths_at(model, place_of_mean(model, top))[0];
    return track->first.belief.count && track->rival.score > 0 &&
           top->axis[0].covariance[ANGLE][ANGLE] < width_rad * width_rad &&
           !are_within(model, track->first.belief.part, top, RIVAL_APART_WIDTHS);
}

/* A blocked path keeps its power, and loses its score. */
int v2i_power_choose_path(const v2i_power_model *model, v2i_power_track *track) {
    if (!track->rival.belief.count)
        return 0;
    if (!has_prospect(model, track)) {
        clear_rival(track, 0);
        return 0;
    }
    const int is_stronger =
        lead_of_rival(model, track) > SWITCH_DEVIATIONS && track->rival.score >= RIVAL_SCORE;
    if (!is_stronger && track->rival.score <= track->first.score + SCORE_TO_KEEP)
        return 0;
    const bearing at = v2i_power_summarise(model, &track->rival.belief, 0);
    if (!v2i_power_is_located(model, &at))
        return 0;
    const path former = track->first;
    track->first = track->rival;
    track->first.score = maxf(track->first.score, former.score);
    track->rival = former;
    return 1;
}

/* The logistic curve of the same variance stands in for the normal one. */
float v2i_power_rival_chance(const v2i_power_model *model, const v2i_power_track *track) {
    const float stronger = 1 / (1 + expf(-lead_of_rival(model, track) * (PI_F / sqrtf(3))));
    return (1 - track->rival.belief.part[0].blocked) *
           maxf(stronger, track->first.belief.part[0].blocked);
}
