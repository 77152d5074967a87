/* The beam to point, and the beams to read next. */
#include "trackers/power/track.h"

/* Directions that stand for a belief at some time to come, and the beams that serve them best. */
typedef struct {
    float angle_rad[SAMPLES][AXES];
    table_place place[SAMPLES];
    int count;
    uint16_t beam[CANDIDATES];
    float share[CANDIDATES]; /* of the best gain, summed over the samples; falling */
} outlook;

/* The logistic curve of the same variance stands in for the normal one. */
static float normal_quantile(float probability) {
    probability = clampf(probability, MIN_QUANTILE, 1 - MIN_QUANTILE);
    return sqrtf(3) / PI_F * quick_log(probability / (1 - probability));
}

/* Evenly spaced quantiles of psi, paired with those of psi_row as a lattice. */
static void sample(const v2i_power_model *model, const mixture *belief, float ahead_s,
                   outlook *view) {
    const float *width_rad = widths_at(model, place_of_mean(model, belief->part));
    float total = 0, before = 0;
    for (int k = 0; k < belief->count; k++)
        total += belief->part[k].weight;
    component ahead;
    for (int s = 0, k = 0, predicted = -1; s < SAMPLES; s++) {
        const float position = ((float)s + 0.5f) / SAMPLES * total;
        while (k + 1 < belief->count && position > before + belief->part[k].weight)
            before += belief->part[k++].weight;
        if (predicted != k) {
            ahead = belief->part[predicted = k];
            v2i_power_predict(model, &ahead, ahead_s);
        }
        const int paired = (s + 1) * SAMPLE_STRIDE % SAMPLES;
        const float quantile[AXES] = {(position - before) / ahead.weight,
                                      ((float)paired + 0.5f) / SAMPLES};
        float *angle_rad = view->angle_rad[s];
        angle_rad[1] = 0;
        for (int axis = 0; axis < model->axes; axis++) {
            const axis_state *state = &ahead.axis[axis];
            const float variance =
                state->covariance[ANGLE][ANGLE] + squaref(BLUR_WIDTHS * width_rad[axis]);
            angle_rad[axis] =
                state->mean[ANGLE] + sqrtf(variance) * normal_quantile(quantile[axis]);
        }
        view->place[s] = place_of(model, angle_rad[0], angle_rad[1]);
    }
}

/* Lists the beams, not yet taken, with the highest mean share of the best gain. It tries only the
 * strongest at each sample, so that the cost does not grow with the codebook. */
static void look_ahead(v2i_power_model *model, const mixture *belief, float ahead_s,
                       outlook *view) {
    sample(model, belief, ahead_s, view);
    uint16_t tried[SAMPLES * RANKED_BEAMS];
    float shares[SAMPLES * RANKED_BEAMS];
    int tries = 0;
    for (int rank = 0; rank < RANKED_BEAMS; rank++)
        for (int s = 0; s < SAMPLES; s++) {
            const uint16_t beam = tried[tries] = model->ranked[view->place[s].cell][rank];
            tries += !model->taken[beam];
            model->taken[beam] = 1;
        }
    memset(shares, 0, (size_t)tries * sizeof *shares);
    for (int s = 0; s < SAMPLES; s++) {
        const table_place place = view->place[s];
        const float scale = 1 / (best_gain_of(model, place) + IN_VIEW);
        for (int k = 0; k < tries; k++)
            shares[k] += scale * gain_of(place, tried[k]);
    }
    view->count = 0;
    for (int k = 0; k < tries; k++) {
        view->count =
            insert_ranked(view->beam, view->share, view->count, CANDIDATES, tried[k], shares[k]);
        model->taken[tried[k]] = 0;
    }
}

static int beam_to_point(const v2i_power_model *model, const outlook *view) {
    int best = 0;
    for (int c = 1; c < view->count; c++)
        if (view->share[c] * model->beam[view->beam[c]].trust >
            view->share[best] * model->beam[view->beam[best]].trust)
            best = c;
    return view->beam[best];
}

typedef struct {
    /* What each candidate would read over the floor at each sample, in standard deviations. */
    float signal[SAMPLES][CANDIDATES];
    float products[SAMPLES][SAMPLES]; /* of the signals, summed over the beams chosen so far */
    float stake[SAMPLES][SAMPLES];    /* what it costs to take one sample for another */
    float steadiness;                 /* precision of the log amplitude's prior */
} design;

static void begin_design(const v2i_power_model *model, const reading_model *errors, float snr,
                         const outlook *view, design *restrict plan) {
    *plan = (design){.steadiness = 4 / errors->fading};
    for (int s = 0; s < SAMPLES; s++) {
        const table_place place = view->place[s];
        const float best_gain = best_gain_of(model, place), strongest = snr * best_gain;
        const float scale = 1 / sqrtf(amplitude_variance(errors, 1, strongest / 2, strongest));
        float *signal = plan->signal[s];
        for (int c = 0; c < view->count; c++)
            signal[c] = gain_of(place, view->beam[c]);
        for (int c = 0; c < CANDIDATES; c++)
            signal[c] = scale * (sqrtf(snr * deepened(errors, signal[c], best_gain) + 1) - 1);
        const float *width_rad = widths_at(model, place);
        for (int other = 0; other < s; other++) {
            float stake = TINY;
            for (int axis = 0; axis < model->axes; axis++)
                stake += squaref(wrapf(view->angle_rad[s][axis] - view->angle_rad[other][axis]) /
                                 width_rad[axis]);
            plan->stake[s][other] = stake = minf(stake, 1);
            plan->stake[s][s] += stake / 2;
            plan->stake[other][other] += stake / 2;
        }
    }
}

/* The cost of confusing pairs of samples once each candidate is added. Two samples with readings
 * u and v lie |u - v|^2 apart, less what a fade along (u + v) / 2 could explain:
 *   D    = |u - v|^2 - (|u|^2 - |v|^2)^2 / (|u + v|^2 + 4 steadiness)
 *   cost = sum over pairs of stake / (1 + CONFUSION D)^2
 * A second term keeps the path audible, without which nothing tells it from a blockage. */
static void cost_candidates(const design *plan, float *restrict costs) {
    for (int i = 0; i < SAMPLES; i++)
        for (int j = 0; j < i; j++) {
            const float *u = plan->signal[i], *v = plan->signal[j], stake = plan->stake[i][j];
            const float ii = plan->products[i][i], jj = plan->products[j][j];
            const float ij = plan->products[i][j];
            for (int c = 0; c < CANDIDATES; c++) {
                const float uu = ii + u[c] * u[c], vv = jj + v[c] * v[c], uv = ij + u[c] * v[c];
                const float fade = uu + vv + 2 * uv + 4 * plan->steadiness;
                const float apart = (uu + vv - 2 * uv) * fade - squaref(uu - vv);
                costs[c] += stake * squaref(fade / (fade + CONFUSION * apart));
            }
        }
    for (int i = 0; i < SAMPLES; i++)
        for (int c = 0; c < CANDIDATES; c++) {
            const float energy = plan->products[i][i] + squaref(plan->signal[i][c]);
            costs[c] += LISTENING * plan->stake[i][i] / (1 + 2 * CONFUSION * energy);
        }
}

/* Adds greedily the beams that best tell a belief's directions apart, then the strongest of the
 * rest. probes holds `count` beams, and may hold `room`. Returns how many it holds then. */
static int choose_probes(v2i_power_model *model, const reading_model *errors, const mixture *belief,
                         const outlook *view, uint16_t *probes, int count, int room) {
    design plan;
    begin_design(model, errors, maxf(peak_snr(errors, belief->part), errors->spread), view, &plan);
    for (int round = 0; count < room; round++) {
        float costs[CANDIDATES] = {0};
        if (round < DESIGNED_PROBES)
            cost_candidates(&plan, costs);
        int best = -1;
        for (int c = 0; c < view->count; c++)
            if (!model->taken[view->beam[c]] && (best < 0 || costs[c] < costs[best]))
                best = c;
        if (best < 0)
            break;
        model->taken[probes[count++] = view->beam[best]] = 1;
        for (int i = 0; i < SAMPLES; i++)
            for (int j = 0; j <= i; j++)
                plan.products[i][j] += plan.signal[i][best] * plan.signal[j][best];
    }
    return count;
}

static void allow(allowance *to, float probes, int most) {
    to->credit += probes;
    to->probes = min_int((int)to->credit, most);
    to->credit = minf(to->credit - (float)to->probes, 1);
}

/* The scan never stops. It finds a stronger path, or the main lobe when the track sits on a
 * sidelobe, and it keeps the floor up to date. It also takes what no path has a use for. */
void v2i_power_share_probes(const v2i_power_model *model, v2i_power_track *track) {
    const float probes = (float)model->probes;
    const float in_time = (float)model->scan_length * model->period_s / (SCAN_S * probes);
    float share = track->owed > 0 || !track->is_confirmed
                      ? HURRIED_SCAN_SHARE
                      : clampf(in_time, MIN_SCAN_SHARE, HURRIED_SCAN_SHARE);
    share += (1 - share) * squaref(track->first.belief.elsewhere);
    allow(&track->for_scan, maxf(share * probes, probes - CANDIDATES),
          min_int(model->probes, model->scan_length));

    const int left = model->probes - track->for_scan.probes;
    share = track->rival.belief.count
                ? clampf(v2i_power_rival_chance(model, track), MIN_RIVAL_SHARE, MAX_RIVAL_SHARE)
                : 0;
    allow(&track->for_rival, share * (float)left, track->rival.belief.count ? left : 0);
}

static void describe(const v2i_power_model *model, const v2i_power_track *track,
                     v2i_power_estimate *estimate) {
    *estimate = (v2i_power_estimate){.has_jumped = track->has_jumped,
                                     .innovation = track->innovation,
                                     .status = track->status,
                                     .result = track->result};
    for (int axis = 0; axis < AXES; axis++) {
        estimate->psi_rad[axis] = track->answer.angle_rad[axis];
        estimate->psi_std_rad[axis] = track->answer.std_rad[axis];
        estimate->rate_rad_s[axis] = track->answer.rate_rad_s[axis];
    }
    const component *top = track->first.belief.part;
    /* The mean of a log-normal gain is exp(mean + variance / 2). */
    if (track->status == V2I_TRACKING && isfinite(top->log_gain_variance))
        estimate->snr = over_floor(&track->errors, top->log_gain + track->errors.fading / 2) *
                        best_gain_of(model, place_of_mean(model, top));
}

void v2i_power_plan(v2i_power_model *model, const v2i_power_track *track,
                    v2i_power_estimate *estimate, uint16_t *probes) {
    const mixture *first = &track->first.belief, *rival = &track->rival.belief;
    describe(model, track, estimate);
    estimate->beam = model->ranked[place_of(model, 0, 0).cell][0];
    outlook view;
    if (first->count) {
        look_ahead(model, first, model->period_s, &view);
        estimate->beam = beam_to_point(model, &view);
        if (model->lead_s > model->period_s)
            look_ahead(model, first, model->lead_s, &view);
    }

    int count = track->for_scan.probes;
    for (int k = 0; k < count; k++)
        model->taken[probes[k] = model->scan[(track->cursor + k) % model->scan_length]] = 1;
    const int room = model->probes - track->for_rival.probes;
    if (first->count && count < room)
        count = choose_probes(model, &track->errors, first, &view, probes, count, room);
    if (rival->count && track->for_rival.probes) {
        look_ahead(model, rival, model->lead_s, &view);
        count = choose_probes(model, &track->errors, rival, &view, probes, count, model->probes);
    }
    for (int k = 0; count < model->probes; k++)
        if (!model->taken[model->scan[k]])
            probes[count++] = model->scan[k];
    for (int k = 0; k < count; k++)
        model->taken[probes[k]] = 0;
}
