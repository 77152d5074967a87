/* The life of a power-only track: searching, tracking, coasting and lost. */
#include "trackers/power/state.h"

/* What a track assumes until it has learnt better. */
static const float NEW_FADING = 1;
static const float NEW_MISMATCH = 0.01f;
static const float NEW_CONTRAST = 0.8f;

/* Measured patterns are least sure in their sidelobes. */
static const float MEASURED_LEAKAGE = 0.3f;
static const float COMPUTED_LEAKAGE = 0.06f;

static const float JUMPS_PER_S = 0.03f; /* of the car, to any direction */
static const float FORGETTING = 0.4f;   /* of an unconfirmed guess, by each dark sounding */

/* The scan's share of the probes while the track is sure, and while it has cause for doubt. */
static const float WATCH_SHARE = 0.06f;
static const float HURRIED_SHARE = 0.3f;

/* Log odds of a car against noise. Starting a track takes more than keeping one. */
static const float TO_START = 16, TO_RESUME = 12, TO_KEEP = 7;
static const float MOST_A_READING = 1, WORST_A_SOUNDING = -3;
static const float TOLL = 0.3f; /* so that soundings which say nothing wear the odds down */

/* Periods with no sign of the car after which it coasts: with no readings, and with some. */
static const float SILENT_PERIODS = 5, DARK_PERIODS = 20;
/* Readings to know the floor by; and where a whole sweep has fewer. */
enum { FEW_DARK = 12, SMALL_DARK = 8 };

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
static float observe(sweep_guess *guess, int state, float error, float variance) {
    const float total = guess->covariance[state][state] + variance;
    const float gain = guess->covariance[state][state] / total;
    v2i_power_condition(guess, state, gain * error, gain * variance);
    return error * error / total;
}

void v2i_power_hint(v2i_power_model *model, v2i_power_track *track, const double psi_rad[2],
                    const double psi_std_rad[2], const double rate_rad_s[2],
                    const double rate_std_rad_s[2]) {
    (void)model;
    const float psi = (float)remainder(psi_rad[0], 2 * SWEEP_PI);
    const float rate = (float)fmax(fmin(rate_rad_s[0], 100), -100);
    const float psi_variance = sweep_square((float)fmax(fmin(psi_std_rad[0], SWEEP_PI), 1e-4));
    const float rate_variance = sweep_square((float)fmax(fmin(rate_std_rad_s[0], 10), 1e-3));

    /* The report alone is one more guess, which takes over if the others disagree with it. */
    sweep_guess children[SWEEP_GUESSES + 1] = {v2i_power_newcomer(psi)};
    children[0].weight = 0.01f;
    children[0].mean[1] = rate;
    children[0].covariance[0][0] = psi_variance;
    children[0].covariance[1][1] = rate_variance;
    int count = 1;
    for (int g = 0; g < track->guesses && has_car(track); g++) {
        sweep_guess *child = &children[count++];
        *child = track->guess[g];
        float surprise = observe(child, 0, sweep_wrap(psi - child->mean[0]), psi_variance);
        surprise += observe(child, 1, rate - child->mean[1], rate_variance);
        if (surprise > 16)
            *child = track->guess[g];
        child->weight *= expf(-sweep_min(surprise, 16) / 3);
    }
    track->elsewhere = 0;
    v2i_power_reduce(track, children, count);
    if (track->status != V2I_TRACKING) {
        track->status = V2I_COASTING;
        track->evidence = TO_KEEP;
        track->scan_credit = 0;
        track->unseen_s = 0;
    }
    track->result = V2I_OK;
}

/* Moves the guesses, and hands some of their weight to the rest of the circle. A guess that no
 * sounding has confirmed goes as soon as it is found dark. */
static void pass_time(const v2i_power_model *model, v2i_power_track *track, float elapsed_s) {
    const float jump = sweep_clamp(JUMPS_PER_S * elapsed_s, 1e-4f, 0.5f);
    const float fading_away =
        has_car(track) ? elapsed_s / (elapsed_s + model->coast_s) : FORGETTING;
    for (int g = 0; g < track->guesses; g++) {
        sweep_guess *guess = &track->guess[g];
        v2i_power_predict(model, guess, elapsed_s);
        const float gone = guess->weight * sweep_min(jump + fading_away * guess->hidden, 0.9f);
        guess->weight = sweep_max(guess->weight - gone, 1e-20f);
        track->elsewhere += gone;
    }
    track->unseen_s += elapsed_s;
    if (track->status == V2I_TRACKING && elapsed_s > SILENT_PERIODS * model->period_s)
        track->evidence = sweep_min(track->evidence, TO_RESUME - 1);
    if (has_car(track) && track->unseen_s > model->coast_s + model->period_s) {
        track->status = V2I_LOST;
        track->evidence = 0;
        for (int g = 0; g < track->guesses; g++)
            track->guess[g].weight *= 0.1f;
        track->elsewhere = 0.9f + 0.1f * track->elsewhere;
    }
}

static void judge(const v2i_power_model *model, v2i_power_track *track, float log_odds, int count) {
    const float most = MOST_A_READING * (float)(count + 1);
    track->evidence += sweep_clamp(log_odds - TOLL, WORST_A_SOUNDING, most);
    track->evidence = sweep_clamp(track->evidence, 0, TO_START);
    const float needed = track->status == V2I_TRACKING   ? TO_KEEP
                         : track->status == V2I_COASTING ? TO_RESUME
                                                         : TO_START;
    const sweep_guess *top = &track->guess[0];
    const int located = track->guesses && track->elsewhere < 0.5f &&
                        sqrtf(top->covariance[0][0]) < sweep_lobe_rad(model, top->mean[0]);
    if (located && track->evidence >= needed) {
        track->status = V2I_TRACKING;
        if (log_odds > 0)
            track->unseen_s = 0;
    }
    if (track->status == V2I_TRACKING &&
        (!located || track->evidence < needed ||
         track->unseen_s > (count ? DARK_PERIODS : SILENT_PERIODS) * model->period_s))
        track->status = V2I_COASTING;
    if (!has_car(track))
        track->result = V2I_UNUSED;
}

/* The scan never quite stops: it finds the main lobe when the track sits on a sidelobe or a
 * reflection, and it keeps the floor up to date. */
static void share_probes(const v2i_power_model *model, v2i_power_track *track) {
    const int hurried =
        track->owed > 0 || track->floor.count < SWEEP_DARK / 2 || track->status == V2I_COASTING;
    float share = hurried ? HURRIED_SHARE : WATCH_SHARE;
    share += (1 - share) * sweep_square(track->elsewhere);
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
        strongest = sweep_max(strongest, readings[k].re);
    track->result = V2I_UNUSED;
    track->innovation = 0;
    if (strongest > 0) {
        if (track->unit == 0)
            track->unit = strongest;
        v2i_power_learn_floor(model, track, readings, count);
        log_odds = v2i_power_weigh(model, track, readings, count);
        /* The odds rest on an estimate of the floor. To start a track, power must also stand out
         * from the dark readings themselves. */
        const int is_floor_known =
            track->floor.count >= (uint32_t)(model->beams < FEW_DARK ? SMALL_DARK : FEW_DARK);
        if (!has_car(track) && (strongest < track->floor.high || !is_floor_known))
            log_odds = sweep_min(log_odds, -1);
    } else if (count > 0) {
        log_odds = WORST_A_SOUNDING;
    }
    judge(model, track, log_odds, count);
    if (count > 0)
        share_probes(model, track);
}
