/* Bayes' rule for one sounding of powers, with the likelihood L of likelihood.h.
 *
 * Each component, of weight w, is laid on a grid and multiplied by L. Every mode of the product
 * becomes a child with the mode's mean and variance, and the rates follow by their correlation.
 * With v the probability that the path is in sight:
 *
 *   mode          w v sum(prior L) over its nodes
 *   no change     w ((1 - v) L(noise) + OUTLIER max L)
 *   newcomer      elsewhere sum(uniform L) across the brightest beam
 *
 * log A gets a Kalman update, with the fading as its measurement noise. */
#include "trackers/power/update.h"

_Static_assert(PLANAR_NODES *PLANAR_NODES <= MAX_NODES, "a plane must fit into a grid");

typedef struct {
    component child[MAX_CHILDREN + MAX_COMPONENTS]; /* weights are logarithms until all are in */
    int count;
    int is_newcomer;      /* the parent at hand knows nothing of the path's motion */
    float top_likelihood; /* logarithm, over all nodes */
    best_fit heaviest;
} posterior;

/* A parent times the likelihood. Its weight is the logarithm of what turns masses into weights. */
typedef struct {
    component parent;
    likelihood_grid grid;
    float mass[MAX_NODES]; /* 1 at the most */
} product;

/* The nodes from first to last - 1 on each axis. */
typedef struct {
    int first[AXES], last[AXES];
} region;

/* Never 0, so that weights can be divided by. */
static float bounded_exp(float exponent) {
    return maxf(expf(exponent), MIN_WEIGHT);
}

/* When the posterior is full, its lightest child gives way. */
static void add_child(posterior *post, const component *child) {
    int slot = post->count;
    if (slot < MAX_CHILDREN) {
        post->count++;
    } else {
        for (int k = slot = 0; k < post->count; k++)
            slot = post->child[k].weight < post->child[slot].weight ? k : slot;
        if (post->child[slot].weight > child->weight)
            return;
    }
    post->child[slot] = *child;
}

static void add_mode(const measurement *sounding, const product *joint, region mode,
                     posterior *post) {
    const likelihood_grid *grid = &joint->grid;
    const int columns = grid->count[0];
    int peak = mode.first[1] * columns + mode.first[0];
    float mass = 0, fade = 0, sum[AXES] = {0}, moment[AXES] = {0};
    for (int row = mode.first[1]; row < mode.last[1]; row++)
        for (int column = mode.first[0]; column < mode.last[0]; column++) {
            const int n = row * columns + column;
            const float here = joint->mass[n], node[AXES] = {(float)column, (float)row};
            peak = here > joint->mass[peak] ? n : peak;
            mass += here;
            fade += here * grid->fade[n];
            for (int axis = 0; axis < AXES; axis++) {
                sum[axis] += here * node[axis];
                moment[axis] += here * node[axis] * node[axis];
            }
        }
    if (mass < NEGLIGIBLE_WEIGHT)
        return;

    component child = joint->parent;
    best_fit fit = {.log_weight = child.weight += logf(mass),
                    .path_gain = grid->path_gain[peak],
                    .misfit = grid->misfit[peak],
                    .fade = grid->fade[peak],
                    .fade_variance = grid->fade_variance[peak]};
    for (int axis = 0; axis < sounding->model->axes; axis++) {
        axis_state *state = &child.axis[axis];
        const float centre = sum[axis] / mass, step_rad = grid->step_rad[axis];
        const float variance = maxf(moment[axis] / mass - centre * centre, MIN_NODE_VARIANCE);
        const float shift_rad = grid->first_rad[axis] + centre * step_rad - state->mean[ANGLE];
        const int node = axis ? peak / columns : peak % columns;
        fit.angle_rad[axis] = grid->first_rad[axis] + (float)node * step_rad;
        fit.innovation += shift_rad * shift_rad / state->covariance[ANGLE][ANGLE];
        v2i_power_condition(state, ANGLE, shift_rad, variance * step_rad * step_rad);
    }
    fit.innovation = sqrtf(fit.innovation);
    if (fit.log_weight > post->heaviest.log_weight)
        post->heaviest = fit;
    const float gain =
        child.log_gain_variance / (child.log_gain_variance + sounding->errors.fading);
    child.log_gain += gain * fade / mass;
    child.log_gain_variance *= 1 - gain;
    child.blocked = 0;
    for (int is_fast = 0; is_fast <= post->is_newcomer; is_fast++) {
        if (post->is_newcomer) {
            v2i_power_set_pace(sounding->model, &child, is_fast);
            child.weight = fit.log_weight + logf(is_fast ? FAST_SHARE : 1 - FAST_SHARE);
        }
        add_child(post, &child);
    }
}

/* Cuts a region at the valleys of its marginal along one axis, and each piece along the next. */
static void add_modes(const measurement *sounding, const product *joint, region whole, int axis,
                      posterior *post) {
    if (axis == AXES || axis == sounding->model->axes) {
        add_mode(sounding, joint, whole, post);
        return;
    }
    const int count = joint->grid.count[axis], stride[AXES] = {1, joint->grid.count[0]};
    float marginal[MAX_NODES];
    for (int n = 0; n < count; n++) {
        marginal[n] = 0;
        for (int across = whole.first[!axis]; across < whole.last[!axis]; across++)
            marginal[n] += joint->mass[n * stride[axis] + across * stride[!axis]];
    }
    region piece = whole;
    for (int n = 1; n <= count; n++)
        if (n == count ||
            (n + 1 < count && marginal[n] < marginal[n - 1] && marginal[n] <= marginal[n + 1])) {
            piece.last[axis] = n;
            add_modes(sounding, joint, piece, axis + 1, post);
            piece.first[axis] = n;
        }
}

/* A component many beams wide is laid out only across the brightest beam, as it is dark elsewhere.
 * Returns 0 if there is no such beam. */
static int lay_grid(const measurement *sounding, const component *parent, likelihood_grid *grid) {
    const v2i_power_model *model = sounding->model;
    const float *widths_rad = widths_at(model, place_of_mean(model, parent));
    const int is_planar = model->axes > 1;
    grid->count[1] = 1;
    grid->first_rad[1] = grid->step_rad[1] = 0;
    for (int axis = 0; axis < model->axes; axis++) {
        const float std_rad = sqrtf(parent->axis[axis].covariance[ANGLE][ANGLE]);
        float middle_rad = parent->axis[axis].mean[ANGLE], span_rad = GRID_SPAN * std_rad;
        float width_rad = widths_rad[axis], most = is_planar ? PLANAR_NODES : MAX_NODES;
        if (std_rad > WIDE_WIDTHS * width_rad || span_rad > TURN_F) {
            if (sounding->brightest < 0)
                return 0;
            const beam_shape *beam = &model->beam[sounding->brightest];
            width_rad = beam->width_rad[axis];
            span_rad = beam->span_rad[axis];
            most = is_planar ? floorf(sqrtf(MAX_NODES)) : MAX_NODES;
            middle_rad += wrapf(beam->middle_rad[axis] - middle_rad);
        }
        const float nodes = span_rad * maxf(NODES_PER_STD / std_rad, NODES_PER_WIDTH / width_rad);
        grid->count[axis] = (int)clampf((is_planar ? nodes / PLANAR_COARSENING : nodes) + 0.5f,
                                        MIN_AXIS_NODES, most);
        grid->step_rad[axis] = span_rad / (float)grid->count[axis];
        grid->first_rad[axis] = middle_rad - (span_rad - grid->step_rad[axis]) / 2;
    }
    return 1;
}

/* Adds the children of a path in sight. Returns the share of the parent that the grid holds. */
static float update_component(const measurement *sounding, const component *parent, float weight,
                              posterior *post) {
    product joint;
    likelihood_grid *grid = &joint.grid;
    if (weight < MIN_WEIGHT || !lay_grid(sounding, parent, grid))
        return 0;
    joint.parent = *parent;
    if (isinf(parent->log_gain_variance)) {
        joint.parent.log_gain = sounding->new_log_gain;
        joint.parent.log_gain_variance = NEW_LOG_GAIN_VARIANCE;
    }
    const float faintest = FAINTEST * sounding->errors.spread * sounding->noise;
    joint.parent.log_gain = maxf(joint.parent.log_gain, sounding->log_unit + quick_log(faintest));
    v2i_power_fit(sounding, joint.parent.log_gain,
                  joint.parent.log_gain_variance + sounding->errors.fading, grid);

    float start[AXES] = {0}, step[AXES] = {0}, held = 1; /* in standard deviations */
    for (int axis = 0; axis < sounding->model->axes; axis++) {
        const float std_rad = sqrtf(parent->axis[axis].covariance[ANGLE][ANGLE]);
        step[axis] = grid->step_rad[axis] / std_rad;
        start[axis] = (grid->first_rad[axis] - parent->axis[axis].mean[ANGLE]) / std_rad;
        const float low = start[axis] - step[axis] / 2;
        const float high = low + (float)grid->count[axis] * step[axis];
        held *= (erff(high / sqrtf(2)) - erff(low / sqrtf(2))) / 2;
        weight *= step[axis] / sqrtf(TURN_F);
    }
    float top = -INFINITY;
    for (int row = 0, n = 0; row < grid->count[1]; row++)
        for (int column = 0; column < grid->count[0]; column++, n++) {
            const float squared = squaref(start[0] + (float)column * step[0]) +
                                  squaref(start[1] + (float)row * step[1]);
            top = maxf(top, joint.mass[n] = grid->log_likelihood[n] - squared / 2);
            post->top_likelihood = maxf(post->top_likelihood, grid->log_likelihood[n]);
        }
    const float negligible = top + logf(NEGLIGIBLE_WEIGHT);
    for (int n = 0; n < grid->count[0] * grid->count[1]; n++)
        joint.mass[n] = joint.mass[n] > negligible ? expf(joint.mass[n] - top) : 0;
    joint.parent.weight = top + logf(weight);
    add_modes(sounding, &joint, (region){.last = {grid->count[0], grid->count[1]}}, 0, post);
    return held;
}

/* Tries the same path a beam or two away, as when a clock has skipped, and a path that no component
 * holds. Returns the share of the directions that the second was tried in. */
static float search_further(const measurement *sounding, const mixture *belief, posterior *post) {
    const v2i_power_model *model = sounding->model;
    if (belief->count) {
        component leap = belief->part[0];
        const float *width_rad = widths_at(model, place_of_mean(model, &leap));
        for (int axis = 0; axis < model->axes; axis++) {
            axis_state *state = &leap.axis[axis];
            state->covariance[ANGLE][ANGLE] += squaref(LEAP_WIDTHS * width_rad[axis]);
            state->covariance[RATE][RATE] += squaref(LEAP_RATE * state->mean[RATE]);
        }
        const float leaps = LEAPS_PER_S * model->period_s;
        update_component(sounding, &leap, leap.weight * leaps / (1 + leaps), post);
    }
    if (sounding->brightest < 0)
        return 0;
    post->is_newcomer = 1;
    const component newcomer = v2i_power_newcomer(model->beam[sounding->brightest].middle_rad);
    return update_component(sounding, &newcomer, belief->elsewhere, post);
}

correction v2i_power_correct(const measurement *sounding, search_rule search, mixture *belief) {
    posterior post;
    post.count = post.is_newcomer = 0;
    post.top_likelihood = -INFINITY;
    post.heaviest = (best_fit){.log_weight = -INFINITY};

    float dark[MAX_COMPONENTS]; /* probability, under each component, of reading only noise */
    for (int k = 0; k < belief->count; k++) {
        const component *part = &belief->part[k];
        const float in_sight = 1 - BLOCKAGE_BEGINS - BLOCKAGE_GOES_ON * part->blocked;
        dark[k] = 1 - in_sight * update_component(sounding, part, part->weight * in_sight, &post);
    }
    const int is_alarming =
        belief->count &&
        (!post.count || post.heaviest.misfit > ALARM_MISFIT * (float)sounding->count ||
         post.heaviest.fade < -ALARM_FADE * sqrtf(sounding->errors.fading));
    const int searches = search == SEARCH_ALWAYS || (search == SEARCH_IF_ALARMED && is_alarming);
    const float dark_elsewhere = searches ? 1 - search_further(sounding, belief, &post) : 1;

    /* From here on, weights are relative to the best explanation of the sounding. */
    const float log_noise = v2i_power_fit_noise(sounding);
    const float log_top = maxf(post.top_likelihood, log_noise);
    const float if_noise = bounded_exp(log_noise - log_top);
    float seen = 0, outlier = 0, unseen = belief->elsewhere *= dark_elsewhere * if_noise;
    for (int k = 0; k < post.count; k++)
        seen += post.child[k].weight = bounded_exp(post.child[k].weight - log_top);
    for (int k = 0; k < belief->count; k++) {
        component *child = &post.child[post.count++];
        *child = belief->part[k];
        unseen += child->weight * dark[k] * if_noise;
        outlier += child->weight * OUTLIER;
        child->weight *= dark[k] * if_noise + OUTLIER;
        child->blocked = dark[k] * if_noise / (dark[k] * if_noise + OUTLIER);
    }

    v2i_power_reduce(sounding->model, belief, post.child, post.count);
    return (correction){
        .log_odds = logf((seen + unseen) / if_noise + TINY),
        .result = seen > unseen + outlier ? V2I_OK
                  : outlier > unseen      ? V2I_GATED
                                          : V2I_UNUSED,
        .is_alarming = is_alarming,
        .fit = post.heaviest,
    };
}

/* Online expectation-maximisation, at the rate r:
 *   fading   += r (E[fade^2] - fading)
 *   mismatch *= 1 + r (misfit / degrees of freedom - 1) */
void v2i_power_learn_errors(const measurement *sounding, const best_fit *fit,
                            reading_model *errors) {
    if (sounding->count < 2)
        return;
    if (sounding->model->is_measured) {
        const table_place place = place_of(sounding->model, fit->angle_rad[0], fit->angle_rad[1]);
        const float step = v2i_power_contrast_step(sounding, place, fit->path_gain);
        errors->contrast = clampf(errors->contrast + step, 0, MAX_CONTRAST);
    }
    const float fading = minf(squaref(fit->fade) + fit->fade_variance, MAX_LEARNT_ERROR);
    errors->fading += LEARNING_RATE * (fading - errors->fading);
    errors->fading = clampf(errors->fading, MIN_FADING, MAX_FADING);
    const float misfit = fit->misfit / ((float)sounding->count - FITTED_READINGS);
    errors->mismatch *= 1 + LEARNING_RATE * (minf(misfit, MAX_LEARNT_ERROR) - 1);
    errors->mismatch = clampf(errors->mismatch, MIN_MISMATCH, MAX_MISMATCH);
}
