/* Bayes' rule for one sounding of powers.
 *
 * Each component is laid on a grid of psi and multiplied by the likelihood, and every mode of the
 * product becomes a child. One more child stands for a sounding that held nothing of the car. */
#include "trackers/power/fit.h"

typedef struct {
    component child[CHILDREN + MAX_COMPONENTS]; /* weights are logarithms until all are in */
    int count;
    int newcomers;        /* the parent at hand knows nothing of the car's motion */
    float top_likelihood; /* logarithm, over all nodes */
    struct {
        float log_weight, psi_rad, path_gain, misfit, fade, fade_variance, innovation;
    } heaviest; /* at its peak */
} posterior;

static float bounded_exp(float exponent) {
    return exponent > LOG_NOTHING ? expf(exponent) : 1e-26f;
}

/* When the posterior is full, its lightest child gives way. */
static void add_child(posterior *post, const component *child) {
    int slot = post->count;
    if (slot < CHILDREN) {
        post->count++;
    } else {
        for (int k = slot = 0; k < post->count; k++)
            slot = post->child[k].weight < post->child[slot].weight ? k : slot;
        if (post->child[slot].weight > child->weight)
            return;
    }
    post->child[slot] = *child;
}

/* The child made of nodes first to last - 1. The parent's weight is the logarithm of what turns
 * masses into weights. */
static void add_mode(posterior *post, const measurement *sounding, const component *parent,
                     const likelihood_grid *grid, const float *masses, int first, int last) {
    int peak = first;
    for (int n = first; n < last; n++)
        peak = masses[n] > masses[peak] ? n : peak;
    if (masses[peak] < 1e-4f)
        return;
    float mass = 0, centre = 0, moment = 0, fade = 0;
    for (int n = first; n < last; n++) {
        mass += masses[n];
        centre += masses[n] * (float)(n - peak);
        moment += masses[n] * squaref((float)(n - peak));
        fade += masses[n] * grid->fade[n];
    }
    centre /= mass;
    const float peak_rad = grid->first_rad + (float)peak * grid->step_rad;
    const float shift_rad = peak_rad + centre * grid->step_rad - parent->mean[0];
    const float spread = maxf(moment / mass - centre * centre, 0.15f);
    component child = *parent;
    v2i_power_condition(&child, 0, shift_rad, spread * squaref(grid->step_rad));
    const float share =
        child.log_gain_variance / (child.log_gain_variance + sounding->track->errors.fading);
    child.log_gain += share * clampf(fade / mass, -3, 6);
    child.log_gain_variance *= 1 - share;
    child.hidden = 0;
    child.weight += logf(mass);
    if (child.weight > post->heaviest.log_weight) {
        post->heaviest.log_weight = child.weight;
        post->heaviest.psi_rad = peak_rad;
        post->heaviest.path_gain = grid->path_gain[peak];
        post->heaviest.misfit = grid->misfit[peak];
        post->heaviest.fade = grid->fade[peak];
        post->heaviest.fade_variance = grid->fade_variance[peak];
        post->heaviest.innovation = shift_rad / sqrtf(parent->covariance[0][0]);
    }
    for (int fast = 0; fast <= post->newcomers; fast++) {
        component paced = child;
        if (post->newcomers) {
            v2i_power_set_pace(sounding->model, &paced, fast);
            paced.weight += logf(fast ? FAST_SHARE : 1 - FAST_SHARE);
        }
        add_child(post, &paced);
    }
}

/* A component many lobes wide is laid out only across the brightest beam: it is dark elsewhere. */
static void lay_grid(const measurement *sounding, const component *parent, likelihood_grid *grid) {
    const float std_rad = sqrtf(parent->covariance[0][0]);
    float width_rad = beamwidth_at(sounding->model, parent->mean[0]);
    float middle_rad = parent->mean[0], span_rad = 8 * std_rad;
    if (std_rad > 2 * width_rad || span_rad > 2 * PI_F) {
        grid->count = 0;
        if (sounding->brightest < 0)
            return;
        const beam_shape *beam = &sounding->model->beam[sounding->brightest];
        width_rad = beam->width_rad;
        span_rad = beam->span_rad;
        middle_rad += wrapf(beam->middle_rad - middle_rad);
    }
    const float step_rad = minf(std_rad / 2, width_rad / 8);
    grid->count = (int)clampf(span_rad / step_rad + 0.5f, 8, MAX_NODES);
    grid->step_rad = span_rad / (float)grid->count;
    grid->first_rad = middle_rad - (span_rad - grid->step_rad) / 2;
}

/* Adds the children of a car in sight. Returns the share of the parent that the grid holds. */
static float update_component(const measurement *sounding, component parent, float weight,
                              posterior *post) {
    likelihood_grid grid;
    lay_grid(sounding, &parent, &grid);
    if (!grid.count || weight < 1e-30f)
        return 0;
    if (isinf(parent.log_gain_variance)) {
        parent.log_gain = sounding->new_log_gain;
        parent.log_gain_variance = NEW_LEVEL_VARIANCE;
    }
    /* A car too faint to be seen could never be refuted. */
    const error_model *errors = &sounding->track->errors;
    const float gain = best_gain_of(place_of(sounding->model, parent.mean[0]));
    const float faintest = FAINTEST * errors->spread * sounding->noise / maxf(gain, 0.3f);
    parent.log_gain = maxf(parent.log_gain, sounding->log_unit + logf(faintest));
    v2i_power_fit(sounding, parent.log_gain, parent.log_gain_variance + errors->fading, &grid);

    const float std_rad = sqrtf(parent.covariance[0][0]), step = grid.step_rad / std_rad;
    const float start = (grid.first_rad - parent.mean[0]) / std_rad;
    float masses[MAX_NODES], top = -INFINITY;
    for (int n = 0; n < grid.count; n++) {
        masses[n] = grid.log_likelihood[n] - squaref(start + (float)n * step) / 2;
        top = maxf(top, masses[n]);
        post->top_likelihood = maxf(post->top_likelihood, grid.log_likelihood[n]);
    }
    for (int n = 0; n < grid.count; n++)
        masses[n] = masses[n] - top > -12 ? expf(masses[n] - top) : 0;

    parent.weight = top + logf(weight * step / sqrtf(2 * PI_F));
    for (int first = 0, n = 1; n <= grid.count; n++)
        if (n == grid.count ||
            (n + 1 < grid.count && masses[n] < masses[n - 1] && masses[n] <= masses[n + 1])) {
            add_mode(post, sounding, &parent, &grid, masses, first, n);
            first = n;
        }
    const float low = start - step / 2, high = low + (float)grid.count * step;
    return (erff(high * 0.70710678f) - erff(low * 0.70710678f)) / 2;
}

/* Tries a leap of the car, and a car that no component holds. Returns the share of the directions
 * that the second was tried in. */
static float look_further(const measurement *sounding, posterior *post) {
    const v2i_power_track *track = sounding->track;
    if (track->components) {
        const float chance = minf(LEAPS_PER_S * sounding->model->period_s, 0.05f);
        const component leap = v2i_power_leap(sounding->model, track->part[0]);
        update_component(sounding, leap, chance * leap.weight, post);
    }
    if (sounding->brightest < 0)
        return 0;
    post->newcomers = 1;
    const float psi_rad = sounding->model->beam[sounding->brightest].middle_rad;
    return update_component(sounding, v2i_power_newcomer(psi_rad), track->elsewhere, post);
}

/* Steps of expectation-maximisation. Psi and A use up about one and a half readings. */
static void learn_errors(const measurement *sounding, const posterior *post, error_model *errors) {
    if (sounding->count < 2)
        return;
    if (sounding->model->measured) {
        const float step =
            v2i_power_contrast_step(sounding, post->heaviest.psi_rad, post->heaviest.path_gain);
        errors->contrast = clampf(errors->contrast + step, 0, 0.95f);
    }
    const float fading = squaref(post->heaviest.fade) + post->heaviest.fade_variance;
    errors->fading += LEARNING * (minf(fading, 6) - errors->fading);
    errors->fading = clampf(errors->fading, MIN_FADING, MAX_FADING);
    const float misfit = post->heaviest.misfit / ((float)sounding->count - 1.5f);
    errors->mismatch *= 1 + LEARNING * (minf(misfit, 6) - 1);
    errors->mismatch = clampf(errors->mismatch, MIN_MISMATCH, MAX_MISMATCH);
}

float v2i_power_correct(const v2i_power_model *model, v2i_power_track *track,
                        const v2i_complex *readings, int count) {
    measurement sounding;
    v2i_power_measure(model, track, readings, count, &sounding);
    posterior post;
    post.count = post.newcomers = 0;
    post.heaviest.log_weight = post.top_likelihood = -INFINITY;
    post.heaviest.innovation = 0;

    float dark[MAX_COMPONENTS]; /* probability, under each component, of hearing only noise */
    for (int g = 0; g < track->components; g++) {
        const component *part = &track->part[g];
        const float in_sight = 1 - HIDING - STAYING_HIDDEN * part->hidden;
        dark[g] = 1 - in_sight * update_component(&sounding, *part, part->weight * in_sight, &post);
    }
    const int alarming = !post.count ||
                         post.heaviest.misfit > ALARM_MISFIT * (float)sounding.count ||
                         post.heaviest.fade < -ALARM_FADE * sqrtf(track->errors.fading);
    if (alarming && track->components)
        track->owed = model->scan_length;
    const int settled = track->status == V2I_TRACKING && track->elsewhere < 0.01f && !alarming &&
                        v2i_power_expects(model, track, sounding.beam[0]);
    const float dark_elsewhere = settled ? 1 : 1 - look_further(&sounding, &post);

    /* From here on, weights are relative to the best explanation of the sounding. */
    const float log_dark = v2i_power_fit_dark(&sounding);
    const float log_top = maxf(post.top_likelihood, log_dark);
    const float if_dark = bounded_exp(log_dark - log_top);
    float seen = 0, outlier = 0, unseen = track->elsewhere *= dark_elsewhere * if_dark;
    for (int k = 0; k < post.count; k++)
        seen += post.child[k].weight = bounded_exp(post.child[k].weight - log_top);
    for (int g = 0; g < track->components; g++) {
        component *child = &post.child[post.count++];
        *child = track->part[g];
        unseen += child->weight * dark[g] * if_dark;
        outlier += child->weight * OUTLIER;
        child->weight *= dark[g] * if_dark + OUTLIER;
        child->hidden = dark[g] * if_dark / (dark[g] * if_dark + OUTLIER);
    }
    track->elsewhere += OUTLIER_ELSEWHERE * outlier;
    track->result = seen > unseen + outlier ? V2I_OK : outlier > unseen ? V2I_GATED : V2I_UNUSED;
    track->innovation = fabsf(post.heaviest.innovation);
    if (track->result == V2I_OK && track->status == V2I_TRACKING)
        learn_errors(&sounding, &post, &track->errors);
    v2i_power_reduce(track, post.child, post.count);
    return logf((seen + unseen) / if_dark + 1e-9f);
}
