/* What the power-only tracker believes, and the beams that it reads next. */
#include "trackers/power/state.h"

/* Directions that stand for the belief at some time to come. */
typedef struct {
    float psi_rad[SAMPLES];
    table_place place[SAMPLES];
} cloud;

/* The logistic curve stands in for the normal one. */
static float normal_quantile(float probability) {
    probability = clampf(probability, 0.01f, 0.99f);
    return 0.57f * logf(probability / (1 - probability));
}

/* Evenly spaced quantiles, offset by `dither`. An exponent under 1 favours the light components. */
static void sample(const v2i_power_model *model, const v2i_power_track *track,
                   const component *ahead, float exponent, float reach, float blur, float dither,
                   cloud *points) {
    float share[MAX_COMPONENTS], total = 0, before = 0;
    for (int g = 0; g < track->components; g++)
        total += share[g] = powf(ahead[g].weight, exponent);
    for (int s = 0, g = 0; s < SAMPLES; s++) {
        const float position = ((float)s + dither) / SAMPLES * total;
        while (g + 1 < track->components && position > before + share[g])
            before += share[g++];
        const float blur_rad = blur * beamwidth_at(model, ahead[g].mean[0]);
        const float std_rad = reach * sqrtf(ahead[g].covariance[0][0] + blur_rad * blur_rad);
        points->psi_rad[s] =
            ahead[g].mean[0] + std_rad * normal_quantile((position - before) / share[g]);
        points->place[s] = place_of(model, points->psi_rad[s]);
    }
}

/* Lists the `room` beams, not yet taken, with the highest mean share of the best gain. It tries the
 * `depth` strongest at each sample, so that the cost does not grow with the codebook. For
 * `pointing`, the beams' trust counts too. */
static int shortlist(v2i_power_model *model, const cloud *points, int depth, int pointing, int room,
                     uint16_t *listed) {
    uint16_t tried[SAMPLES * RANKED_BEAMS];
    float sums[SAMPLES * RANKED_BEAMS], scores[CANDIDATES];
    int tries = 0, count = 0;
    for (int rank = 0; rank < depth; rank++)
        for (int s = 0; s < SAMPLES; s++) {
            const uint16_t beam = tried[tries] = points->place[s].ranked[rank];
            sums[tries] = 0;
            tries += !model->taken[beam];
            model->taken[beam] = 1;
        }
    for (int s = 0; s < SAMPLES; s++) {
        const table_place place = points->place[s];
        const float scale = 1 / (best_gain_of(place) + 0.05f);
        for (int k = 0; k < tries; k++)
            sums[k] += scale * gain_of(place, tried[k]);
    }
    for (int k = 0; k < tries; k++) {
        const float score = pointing ? sums[k] * model->beam[tried[k]].trust : sums[k];
        count = insert_ranked(listed, scores, count, room, tried[k], score);
        model->taken[tried[k]] = 0;
    }
    return count;
}

/* What each candidate would read over the floor at each sample, in standard deviations. */
typedef struct {
    float signal[SAMPLES][CANDIDATES];
    float products[SAMPLES][SAMPLES]; /* of the signals, summed over the beams chosen so far */
    float stake[SAMPLES][SAMPLES];    /* what it costs to take one sample for another */
    float steadiness;                 /* precision of the log amplitude's prior */
} design;

static float signal_to_floor(const v2i_power_track *track) {
    const component *part = &track->part[0];
    if (isinf(part->log_gain_variance))
        return 100;
    const float log_floor = (float)log((double)track->floor.power / track->unit + 1e-300);
    return expf(clampf(part->log_gain - log_floor, -18, 18));
}

static void begin_design(const v2i_power_model *model, const v2i_power_track *track,
                         const cloud *points, const uint16_t *candidates, int count, design *plan) {
    const float snr = maxf(signal_to_floor(track), track->errors.spread);
    *plan = (design){.steadiness = 4 / track->errors.fading};
    for (int s = 0; s < SAMPLES; s++) {
        const table_place place = points->place[s];
        const float best_gain = best_gain_of(place), strongest = snr * best_gain;
        const float scale =
            1 / sqrtf(amplitude_variance(&track->errors, 1, strongest / 2, strongest));
        for (int c = 0; c < count; c++) {
            const float gain = deepened(&track->errors, gain_of(place, candidates[c]), best_gain);
            plan->signal[s][c] = scale * (sqrtf(snr * gain + 1) - 1);
        }
        const float far_rad = model->beam[place.ranked[0]].width_rad;
        for (int other = 0; other < s; other++) {
            const float apart_rad = wrapf(points->psi_rad[s] - points->psi_rad[other]);
            const float stake = minf(squaref(apart_rad / far_rad), 1) + 1e-6f;
            plan->stake[s][other] = stake;
            plan->stake[s][s] += stake / 2;
            plan->stake[other][other] += stake / 2;
        }
    }
}

/* The cost of confusing pairs of samples once each candidate is added. Two samples with readings
 * u and v lie |u - v|^2 apart, less what a fade along (u + v) / 2 could explain. A second term
 * keeps the car audible, without which nothing tells it from a blockage. */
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

/* Adds greedily the beams that best tell the samples apart, then the strongest of the rest.
 * probes holds `count` beams already. Returns how many it holds then. */
static int choose_probes(v2i_power_model *model, const v2i_power_track *track, const cloud *points,
                         uint16_t *probes, int count) {
    uint16_t candidates[CANDIDATES];
    const int listed = shortlist(model, points, RANKED_BEAMS, 0, CANDIDATES, candidates);
    design plan;
    begin_design(model, track, points, candidates, listed, &plan);
    for (int round = 0; round < listed && count < model->probes; round++) {
        float costs[CANDIDATES] = {0};
        if (round < DESIGNED)
            cost_candidates(&plan, costs);
        int best = -1;
        for (int c = 0; c < listed; c++)
            if (!model->taken[candidates[c]] && (best < 0 || costs[c] < costs[best]))
                best = c;
        model->taken[probes[count++] = candidates[best]] = 1;
        for (int i = 0; i < SAMPLES; i++)
            for (int j = 0; j <= i; j++)
                plan.products[i][j] += plan.signal[i][best] * plan.signal[j][best];
    }
    return count;
}

int v2i_power_scan_count(const v2i_power_model *model, const v2i_power_track *track) {
    const int spare = track->components ? model->probes - CANDIDATES : model->probes;
    const int due = (int)track->scan_credit > spare ? (int)track->scan_credit : spare;
    const int most = model->probes < model->scan_length ? model->probes : model->scan_length;
    return due < most ? due : most;
}

static void describe(const v2i_power_model *model, const v2i_power_track *track,
                     v2i_power_estimate *estimate) {
    const component *top = &track->part[0];
    const table_place place = place_of(model, top->mean[0]);
    /* Components within a lobe are one answer. Those further off widen it by the odds they hold. */
    float near = 0, shift_rad = 0, rate = 0, variance = 0, far = track->elsewhere;
    for (int g = 0; g < track->components; g++) {
        const component *part = &track->part[g];
        const float apart_rad = wrapf(part->mean[0] - top->mean[0]);
        if (fabsf(apart_rad) > model->beam[place.ranked[0]].width_rad) {
            far += part->weight;
            continue;
        }
        near += part->weight;
        shift_rad += part->weight * apart_rad;
        rate += part->weight * part->mean[1];
        variance += part->weight * (part->covariance[0][0] + apart_rad * apart_rad);
    }
    shift_rad /= near;
    variance = maxf(variance / near - shift_rad * shift_rad, 0);
    /* A doubt under 5% leaves the 95% interval as it is. */
    variance += maxf(far - 0.05f, 0) * (PI_F * PI_F / 3);
    estimate->psi_rad[0] = wrapf(top->mean[0] + shift_rad);
    estimate->psi_std_rad[0] = minf(sqrtf(variance), (float)estimate->psi_std_rad[0]);
    estimate->rate_rad_s[0] = rate / near;
    if (track->status == V2I_TRACKING && isfinite(top->log_gain_variance))
        estimate->snr =
            signal_to_floor(track) * best_gain_of(place) * expf(track->errors.fading / 2);
}

static void look_ahead(const v2i_power_model *model, const v2i_power_track *track, float ahead_s,
                       component *ahead) {
    for (int g = 0; g < track->components; g++) {
        ahead[g] = track->part[g];
        v2i_power_predict(model, &ahead[g], ahead_s);
    }
}

void v2i_power_plan(v2i_power_model *model, const v2i_power_track *track,
                    v2i_power_estimate *estimate, uint16_t *probes) {
    uint16_t beam = model->ranked[model->points / 2][0];
    *estimate = (v2i_power_estimate){.psi_std_rad = {PI_F / sqrtf(3), PI_F / sqrtf(3)},
                                     .innovation = track->innovation,
                                     .status = track->status,
                                     .result = track->result};
    component ahead[MAX_COMPONENTS];
    cloud points;
    if (track->components) {
        describe(model, track, estimate);
        look_ahead(model, track, model->period_s, ahead);
        sample(model, track, ahead, 1, 1, POINTING_BLUR, 0.5f, &points);
        shortlist(model, &points, POINTING_DEPTH, 1, 1, &beam);
    }
    estimate->beam = beam;

    int count = v2i_power_scan_count(model, track);
    for (int k = 0; k < count; k++)
        model->taken[probes[k] = model->scan[(track->cursor + k) % model->scan_length]] = 1;
    if (track->components && count < model->probes) {
        if (model->lead_s > model->period_s)
            look_ahead(model, track, model->lead_s, ahead);
        /* Multiples of the golden ratio, so that in time the probes visit all of a wide component.
         */
        const float dither = (float)(track->soundings * 40503u & 0xffff) / 0x10000;
        sample(model, track, ahead, ATTENTION, PROBE_REACH, PROBE_BLUR, dither, &points);
        count = choose_probes(model, track, &points, probes, count);
    }
    for (int k = 0; count < model->probes; k++)
        if (!model->taken[model->scan[k]])
            probes[count++] = model->scan[k];
    for (int k = 0; k < count; k++)
        model->taken[probes[k]] = 0;
}
