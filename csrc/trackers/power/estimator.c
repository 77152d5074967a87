/* The life of a power-only track: searching, tracking, coasting and lost. */
#include "trackers/power/state.h"

size_t v2i_power_track_size(const v2i_power_model *model) {
    (void)model;
    return (sizeof(v2i_power_track) + 7) / 8 * 8;
}

void v2i_power_reset(const v2i_power_model *model, v2i_power_track *track) {
    *track = (v2i_power_track){
        .errors = {.spread = 1,
                   .fading = NEW_FADING,
                   .mismatch = NEW_MISMATCH,
                   .leakage = model->measured ? MEASURED_LEAKAGE : COMPUTED_LEAKAGE,
                   .contrast = model->measured ? NEW_CONTRAST : 0},
        .status = V2I_SEARCHING,
        .result = V2I_UNUSED,
        .owed = model->scan_length,
        .elsewhere = 1,
    };
}

static int has_car(const v2i_power_track *track) {
    return track->status == V2I_TRACKING || track->status == V2I_COASTING;
}

/* A Kalman update of one state. Returns the squared innovation, in variances. */
static float observe(component *part, int state, float error, float variance) {
    const float total = part->covariance[state][state] + variance;
    const float gain = part->covariance[state][state] / total;
    v2i_power_condition(part, state, gain * error, gain * variance);
    return error * error / total;
}

void v2i_power_hint(v2i_power_model *model, v2i_power_track *track, const double psi_rad[2],
                    const double psi_std_rad[2], const double rate_rad_s[2],
                    const double rate_std_rad_s[2]) {
    (void)model;
    const float psi = (float)remainder(psi_rad[0], 2 * PI_F);
    const float rate = (float)fmax(fmin(rate_rad_s[0], 100), -100);
    const float psi_variance = squaref((float)fmax(fmin(psi_std_rad[0], PI_F), 1e-4));
    const float rate_variance = squaref((float)fmax(fmin(rate_std_rad_s[0], 10), 1e-3));

    /* The report alone is one more component, which takes over if the others disagree with it. */
    component children[MAX_COMPONENTS + 1] = {v2i_power_newcomer(psi)};
    children[0].weight = 0.01f;
    children[0].mean[1] = rate;
    children[0].covariance[0][0] = psi_variance;
    children[0].covariance[1][1] = rate_variance;
    int count = 1;
    for (int g = 0; g < track->components && has_car(track); g++) {
        component *child = &children[count++];
        *child = track->part[g];
        float surprise = observe(child, 0, wrapf(psi - child->mean[0]), psi_variance);
        surprise += observe(child, 1, rate - child->mean[1], rate_variance);
        if (surprise > 16)
            *child = track->part[g];
        child->weight *= expf(-minf(surprise, 16) / 3);
    }
    track->elsewhere = 0;
    v2i_power_reduce(track, children, count);
    if (track->status != V2I_TRACKING) {
        track->status = V2I_COASTING;
        track->score = SCORE_TO_KEEP;
        track->scan_credit = 0;
        track->unseen_s = 0;
    }
    track->result = V2I_OK;
}

/* Moves the components, and hands some of their weight to the rest of the circle. A component that
 * no sounding has confirmed goes as soon as it is found dark. */
static void pass_time(const v2i_power_model *model, v2i_power_track *track, float elapsed_s) {
    const float jump = clampf(JUMPS_PER_S * elapsed_s, 1e-4f, 0.5f);
    const float fading_away =
        has_car(track) ? elapsed_s / (elapsed_s + model->coast_s) : FORGETTING;
    for (int g = 0; g < track->components; g++) {
        component *part = &track->part[g];
        v2i_power_predict(model, part, elapsed_s);
        const float gone = part->weight * minf(jump + fading_away * part->hidden, 0.9f);
        part->weight = maxf(part->weight - gone, 1e-20f);
        track->elsewhere += gone;
    }
    track->unseen_s += elapsed_s;
    if (track->status == V2I_TRACKING && elapsed_s > SILENT_PERIODS * model->period_s)
        track->score = minf(track->score, SCORE_TO_RESUME - 1);
    if (has_car(track) && track->unseen_s > model->coast_s + model->period_s) {
        track->status = V2I_LOST;
        track->score = 0;
        for (int g = 0; g < track->components; g++)
            track->part[g].weight *= 0.1f;
        track->elsewhere = 0.9f + 0.1f * track->elsewhere;
    }
}

static void update_status(const v2i_power_model *model, v2i_power_track *track, float log_odds,
                          int count) {
    const float most = MOST_A_READING * (float)(count + 1);
    track->score += clampf(log_odds - TOLL, WORST_A_SOUNDING, most);
    track->score = clampf(track->score, 0, SCORE_TO_CONFIRM);
    const float needed = track->status == V2I_TRACKING   ? SCORE_TO_KEEP
                         : track->status == V2I_COASTING ? SCORE_TO_RESUME
                                                         : SCORE_TO_CONFIRM;
    const component *top = &track->part[0];
    const int located = track->components && track->elsewhere < 0.5f &&
                        sqrtf(top->covariance[0][0]) < beamwidth_at(model, top->mean[0]);
    if (located && track->score >= needed) {
        track->status = V2I_TRACKING;
        if (log_odds > 0)
            track->unseen_s = 0;
    }
    if (track->status == V2I_TRACKING &&
        (!located || track->score < needed ||
         track->unseen_s > (count ? DARK_PERIODS : SILENT_PERIODS) * model->period_s))
        track->status = V2I_COASTING;
    if (!has_car(track))
        track->result = V2I_UNUSED;
}

/* The scan never quite stops: it finds the main lobe when the track sits on a sidelobe or a
 * reflection, and it keeps the floor up to date. */
static void share_probes(const v2i_power_model *model, v2i_power_track *track) {
    const int hurried =
        track->owed > 0 || track->floor.count < FLOOR_READINGS / 2 || track->status == V2I_COASTING;
    float share = hurried ? HURRIED_SHARE : WATCH_SHARE;
    share += (1 - share) * squaref(track->elsewhere);
    track->scan_credit = fmodf(track->scan_credit, 1) + share * (float)model->probes;
}

void v2i_power_update(v2i_power_model *model, v2i_power_track *track, double elapsed_s,
                      const v2i_complex *readings, int count) {
    if (count > 0) {
        const int scanned =
            count >= model->beams ? model->scan_length : v2i_power_scan_count(model, track);
        track->soundings++;
        track->cursor = (track->cursor + scanned) % model->scan_length;
        track->owed = track->owed > scanned ? track->owed - scanned : 0;
    }
    if (elapsed_s > 0)
        pass_time(model, track, (float)fmin(elapsed_s, 1e6));

    float strongest = 0, log_odds = 0;
    for (int k = 0; k < count; k++)
        strongest = maxf(strongest, readings[k].re);
    track->result = V2I_UNUSED;
    track->innovation = 0;
    if (strongest > 0) {
        if (track->unit == 0)
            track->unit = strongest;
        v2i_power_learn_floor(model, track, readings, count);
        log_odds = v2i_power_correct(model, track, readings, count);
        /* The odds rest on an estimate of the floor. To start a track, power must also stand out
         * from the dark readings themselves. */
        const int is_floor_known =
            track->floor.count >= (uint32_t)(model->beams < FEW_DARK ? SMALL_DARK : FEW_DARK);
        if (!has_car(track) && (strongest < track->floor.high || !is_floor_known))
            log_odds = minf(log_odds, -1);
    } else if (count > 0) {
        log_odds = WORST_A_SOUNDING;
    }
    update_status(model, track, log_odds, count);
    if (count > 0)
        share_probes(model, track);
}
