/* Bayes' rule for one sounding of powers.
 *
 * Each guess is laid on a grid of psi and multiplied by the likelihood, and every hump of the
 * product becomes a child. One more child stands for a sounding that held nothing of the car. */
#include "trackers/power/fit.h"

/* Probabilities for one sounding. */
static const float HIDING = 0.02f;         /* that a blockage begins */
static const float STAYING_HIDDEN = 0.8f;  /* that it goes on */
static const float FREAK = 0.0002f;        /* that the readings mean nothing */
static const float FREAK_ELSEWHERE = 0.1f; /* that such readings mean that the car has gone */
static const float FAST_SHARE = 0.4f;      /* that a newcomer is a fast one */

static const float LEAPS_PER_S = 0.12f;
static const float NEW_LEVEL_VARIANCE = 1;
static const float FAINTEST = 2;        /* signal of a guess, in deviations of the floor */
static const float ALARM_FADE = 1.2f;   /* in standard deviations */
static const float ALARM_MISFIT = 1.5f; /* for each reading, in variances */
static const float LEARNING = 0.03f;    /* of the errors, for each sounding */
static const float MIN_MISMATCH = 0.002f, MAX_MISMATCH = 0.1f, MIN_FADING = 0.1f, MAX_FADING = 2;
static const float LOG_NOTHING = -60;
enum { CHILDREN = 42 };

typedef struct {
    sweep_guess child[CHILDREN + SWEEP_GUESSES]; /* weights are logarithms until all are in */
    int count;
    int newcomers;        /* the parent at hand knows nothing of the car's motion */
    float top_likelihood; /* logarithm, over all nodes */
    struct {
        float log_weight, psi_rad, path_gain, misfit, fade, fade_variance, innovation;
    } heaviest; /* at its peak */
} brood;

static float bounded_exp(float exponent) {
    return exponent > LOG_NOTHING ? expf(exponent) : 1e-26f;
}

/* When the brood is full, its lightest child gives way. */
static void add_child(brood *young, const sweep_guess *child) {
    int slot = young->count;
    if (slot < CHILDREN) {
        young->count++;
    } else {
        for (int k = slot = 0; k < young->count; k++)
            slot = young->child[k].weight < young->child[slot].weight ? k : slot;
        if (young->child[slot].weight > child->weight)
            return;
    }
    young->child[slot] = *child;
}

/* The child made of nodes first to last - 1. The parent's weight is the logarithm of what turns
 * masses into weights. */
static void add_hump(brood *young, const sweep_sounding *heard, const sweep_guess *parent,
                     const sweep_grid *grid, const float *masses, int first, int last) {
    int peak = first;
    for (int n = first; n < last; n++)
        peak = masses[n] > masses[peak] ? n : peak;
    if (masses[peak] < 1e-4f)
        return;
    float mass = 0, centre = 0, moment = 0, fade = 0;
    for (int n = first; n < last; n++) {
        mass += masses[n];
        centre += masses[n] * (float)(n - peak);
        moment += masses[n] * sweep_square((float)(n - peak));
        fade += masses[n] * grid->fade[n];
    }
    centre /= mass;
    const float peak_rad = grid->first_rad + (float)peak * grid->step_rad;
    const float shift_rad = peak_rad + centre * grid->step_rad - parent->mean[0];
    const float spread = sweep_max(moment / mass - centre * centre, 0.15f);
    sweep_guess child = *parent;
    v2i_power_condition(&child, 0, shift_rad, spread * sweep_square(grid->step_rad));
    const float share = child.level_variance / (child.level_variance + heard->track->errors.fading);
    child.level += share * sweep_clamp(fade / mass, -3, 6);
    child.level_variance *= 1 - share;
    child.hidden = 0;
    child.weight += logf(mass);
    if (child.weight > young->heaviest.log_weight) {
        young->heaviest.log_weight = child.weight;
        young->heaviest.psi_rad = peak_rad;
        young->heaviest.path_gain = grid->path_gain[peak];
        young->heaviest.misfit = grid->misfit[peak];
        young->heaviest.fade = grid->fade[peak];
        young->heaviest.fade_variance = grid->fade_variance[peak];
        young->heaviest.innovation = shift_rad / sqrtf(parent->covariance[0][0]);
    }
    for (int fast = 0; fast <= young->newcomers; fast++) {
        sweep_guess paced = child;
        if (young->newcomers) {
            v2i_power_set_pace(heard->model, &paced, fast);
            paced.weight += logf(fast ? FAST_SHARE : 1 - FAST_SHARE);
        }
        add_child(young, &paced);
    }
}

/* A guess many lobes wide is laid out only across the brightest beam: it is dark elsewhere. */
static void lay_grid(const sweep_sounding *heard, const sweep_guess *parent, sweep_grid *grid) {
    const float std_rad = sqrtf(parent->covariance[0][0]);
    float lobe_rad = sweep_lobe_rad(heard->model, parent->mean[0]);
    float middle_rad = parent->mean[0], span_rad = 8 * std_rad;
    if (std_rad > 2 * lobe_rad || span_rad > 2 * SWEEP_PI) {
        grid->count = 0;
        if (heard->brightest < 0)
            return;
        const sweep_beam *beam = &heard->model->beam[heard->brightest];
        lobe_rad = beam->lobe_rad;
        span_rad = beam->span_rad;
        middle_rad += sweep_wrap(beam->middle_rad - middle_rad);
    }
    const float step_rad = sweep_min(std_rad / 2, lobe_rad / 8);
    grid->count = (int)sweep_clamp(span_rad / step_rad + 0.5f, 8, SWEEP_NODES);
    grid->step_rad = span_rad / (float)grid->count;
    grid->first_rad = middle_rad - (span_rad - grid->step_rad) / 2;
}

/* Adds the children of a car in sight. Returns the share of the parent that the grid holds. */
static float breed(const sweep_sounding *heard, sweep_guess parent, float weight, brood *young) {
    sweep_grid grid;
    lay_grid(heard, &parent, &grid);
    if (!grid.count || weight < 1e-30f)
        return 0;
    if (isinf(parent.level_variance)) {
        parent.level = heard->new_level;
        parent.level_variance = NEW_LEVEL_VARIANCE;
    }
    /* A car too faint to be seen could never be refuted. */
    const sweep_errors *errors = &heard->track->errors;
    const float gain = sweep_best_gain(sweep_place_of(heard->model, parent.mean[0]));
    const float faintest = FAINTEST * errors->spread * heard->noise / sweep_max(gain, 0.3f);
    parent.level = sweep_max(parent.level, heard->log_unit + logf(faintest));
    v2i_power_fit(heard, parent.level, parent.level_variance + errors->fading, &grid);

    const float std_rad = sqrtf(parent.covariance[0][0]), step = grid.step_rad / std_rad;
    const float start = (grid.first_rad - parent.mean[0]) / std_rad;
    float masses[SWEEP_NODES], top = -INFINITY;
    for (int n = 0; n < grid.count; n++) {
        masses[n] = grid.log_likelihood[n] - sweep_square(start + (float)n * step) / 2;
        top = sweep_max(top, masses[n]);
        young->top_likelihood = sweep_max(young->top_likelihood, grid.log_likelihood[n]);
    }
    for (int n = 0; n < grid.count; n++)
        masses[n] = masses[n] - top > -12 ? expf(masses[n] - top) : 0;

    parent.weight = top + logf(weight * step / sqrtf(2 * SWEEP_PI));
    for (int first = 0, n = 1; n <= grid.count; n++)
        if (n == grid.count ||
            (n + 1 < grid.count && masses[n] < masses[n - 1] && masses[n] <= masses[n + 1])) {
            add_hump(young, heard, &parent, &grid, masses, first, n);
            first = n;
        }
    const float low = start - step / 2, high = low + (float)grid.count * step;
    return (erff(high * 0.70710678f) - erff(low * 0.70710678f)) / 2;
}

/* Tries a leap of the car, and a car that no guess holds. Returns the share of the directions
 * that the second was tried in. */
static float look_further(const sweep_sounding *heard, brood *young) {
    const v2i_power_track *track = heard->track;
    if (track->guesses) {
        const float chance = sweep_min(LEAPS_PER_S * heard->model->period_s, 0.05f);
        const sweep_guess leap = v2i_power_leap(heard->model, track->guess[0]);
        breed(heard, leap, chance * leap.weight, young);
    }
    if (heard->brightest < 0)
        return 0;
    young->newcomers = 1;
    const float psi_rad = heard->model->beam[heard->brightest].middle_rad;
    return breed(heard, v2i_power_newcomer(psi_rad), track->elsewhere, young);
}

/* Steps of expectation-maximisation. Psi and A use up about one and a half readings. */
static void learn_errors(const sweep_sounding *heard, const brood *young, sweep_errors *errors) {
    if (heard->count < 2)
        return;
    if (heard->model->measured) {
        const float step =
            v2i_power_contrast_step(heard, young->heaviest.psi_rad, young->heaviest.path_gain);
        errors->contrast = sweep_clamp(errors->contrast + step, 0, 0.95f);
    }
    const float fading = sweep_square(young->heaviest.fade) + young->heaviest.fade_variance;
    errors->fading += LEARNING * (sweep_min(fading, 6) - errors->fading);
    errors->fading = sweep_clamp(errors->fading, MIN_FADING, MAX_FADING);
    const float misfit = young->heaviest.misfit / ((float)heard->count - 1.5f);
    errors->mismatch *= 1 + LEARNING * (sweep_min(misfit, 6) - 1);
    errors->mismatch = sweep_clamp(errors->mismatch, MIN_MISMATCH, MAX_MISMATCH);
}

float v2i_power_weigh(const v2i_power_model *model, v2i_power_track *track,
                      const v2i_complex *readings, int count) {
    sweep_sounding heard;
    v2i_power_hear(model, track, readings, count, &heard);
    brood young;
    young.count = young.newcomers = 0;
    young.heaviest.log_weight = young.top_likelihood = -INFINITY;
    young.heaviest.innovation = 0;

    float dark[SWEEP_GUESSES]; /* probability, under each guess, of hearing only noise */
    for (int g = 0; g < track->guesses; g++) {
        const sweep_guess *guess = &track->guess[g];
        const float in_sight = 1 - HIDING - STAYING_HIDDEN * guess->hidden;
        dark[g] = 1 - in_sight * breed(&heard, *guess, guess->weight * in_sight, &young);
    }
    const int alarming = !young.count ||
                         young.heaviest.misfit > ALARM_MISFIT * (float)heard.count ||
                         young.heaviest.fade < -ALARM_FADE * sqrtf(track->errors.fading);
    if (alarming && track->guesses)
        track->owed = model->scan_length;
    const int settled = track->status == V2I_TRACKING && track->elsewhere < 0.01f && !alarming &&
                        v2i_power_expects(model, track, heard.beam[0]);
    const float dark_elsewhere = settled ? 1 : 1 - look_further(&heard, &young);

    /* From here on, weights are relative to the best explanation of the sounding. */
    const float log_dark = v2i_power_fit_dark(&heard);
    const float log_top = sweep_max(young.top_likelihood, log_dark);
    const float if_dark = bounded_exp(log_dark - log_top);
    float seen = 0, freak = 0, unseen = track->elsewhere *= dark_elsewhere * if_dark;
    for (int k = 0; k < young.count; k++)
        seen += young.child[k].weight = bounded_exp(young.child[k].weight - log_top);
    for (int g = 0; g < track->guesses; g++) {
        sweep_guess *child = &young.child[young.count++];
        *child = track->guess[g];
        unseen += child->weight * dark[g] * if_dark;
        freak += child->weight * FREAK;
        child->weight *= dark[g] * if_dark + FREAK;
        child->hidden = dark[g] * if_dark / (dark[g] * if_dark + FREAK);
    }
    track->elsewhere += FREAK_ELSEWHERE * freak;
    track->result = seen > unseen + freak ? V2I_OK : freak > unseen ? V2I_GATED : V2I_UNUSED;
    track->innovation = fabsf(young.heaviest.innovation);
    if (track->result == V2I_OK && track->status == V2I_TRACKING)
        learn_errors(&heard, &young, &track->errors);
    v2i_power_reduce(track, young.child, young.count);
    return logf((seen + unseen) / if_dark + 1e-9f);
}
