/* What the power-only tracker believes, and the beams that it reads next. */
#include "trackers/power/state.h"

/* Added to the doubt about psi, in lobes, since no table is exact. */
static const float POINTING_BLUR = 0.15f, PROBE_BLUR = 0.05f;
static const float PROBE_REACH = 1.3f; /* probes are planned for a belief this much wider */
static const float ATTENTION = 0.7f;   /* and for its weights to this power */
static const float CONFUSION = 0.1f;   /* how fast it falls with the squared distance of readings */
static const float LISTENING = 0.2f;   /* the cost of hearing nothing, beside that of confusion */
enum {
    SAMPLES = 10,
    CANDIDATES = 16,   /* beams that the probes are chosen from */
    DESIGNED = 8,      /* probes chosen by their cost; the rest go by gain */
    POINTING_DEPTH = 5 /* beams tried at each sample for the one to point */
};

/* Directions that stand for the belief at some time to come. */
typedef struct {
    float psi_rad[SAMPLES];
    sweep_place place[SAMPLES];
} cloud;

/* The logistic curve stands in for the normal one. */
static float normal_quantile(float probability) {
    probability = sweep_clamp(probability, 0.01f, 0.99f);
    return 0.57f * logf(probability / (1 - probability));
}

/* Evenly spaced quantiles, offset by `dither`. An exponent under 1 favours the light guesses. */
static void sample(const v2i_power_model *model, const v2i_power_track *track,
                   const sweep_guess *ahead, float exponent, float reach, float blur, float dither,
                   cloud *points) {
    float share[SWEEP_GUESSES], total = 0, before = 0;
    for (int g = 0; g < track->guesses; g++)
        total += share[g] = powf(ahead[g].weight, exponent);
    for (int s = 0, g = 0; s < SAMPLES; s++) {
        const float position = ((float)s + dither) / SAMPLES * total;
        while (g + 1 < track->guesses && position > before + share[g])
            before += share[g++];
        const float blur_rad = blur * sweep_lobe_rad(model, ahead[g].mean[0]);
        const float std_rad = reach * sqrtf(ahead[g].covariance[0][0] + blur_rad * blur_rad);
        points->psi_rad[s] =
            ahead[g].mean[0] + std_rad * normal_quantile((position - before) / share[g]);
        points->place[s] = sweep_place_of(model, points->psi_rad[s]);
    }
}

/* Lists the `room` beams, not yet taken, with the highest mean share of the best gain. It tries the
 * `depth` strongest at each sample, so that the cost does not grow with the codebook. For
 * `pointing`, the beams' trust counts too. */
static int shortlist(v2i_power_model *model, const cloud *points, int depth, int pointing, int room,
                     uint16_t *listed) {
    uint16_t tried[SAMPLES * SWEEP_SHORTLIST];
    float sums[SAMPLES * SWEEP_SHORTLIST], scores[CANDIDATES];
    int tries = 0, count = 0;
    for (int rank = 0; rank < depth; rank++)
        for (int s = 0; s < SAMPLES; s++) {
            const uint16_t beam = tried[tries] = points->place[s].ranked[rank];
            sums[tries] = 0;
            tries += !model->taken[beam];
            model->taken[beam] = 1;
        }
    for (int s = 0; s < SAMPLES; s++) {
        const sweep_place place = points->place[s];
        const float scale = 1 / (sweep_best_gain(place) + 0.05f);
        for (int k = 0; k < tries; k++)
            sums[k] += scale * sweep_gain(place, tried[k]);
    }
    for (int k = 0; k < tries; k++) {
        const float score = pointing ? sums[k] * model->beam[tried[k]].trust : sums[k];
        count = sweep_rank(listed, scores, count, room, tried[k], score);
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
    const sweep_guess *guess = &track->guess[0];
    if (isinf(guess->level_variance))
        return 100;
    const float log_floor = (float)log((double)track->floor.power / track->unit + 1e-300);
    return expf(sweep_clamp(guess->level - log_floor, -18, 18));
}

static void begin_design(const v2i_power_model *model, const v2i_power_track *track,
                         const cloud *points, const uint16_t *candidates, int count, design *plan) {
    const float snr = sweep_max(signal_to_floor(track), track->errors.spread);
    *plan = (design){.steadiness = 4 / track->errors.fading};
    for (int s = 0; s < SAMPLES; s++) {
        const sweep_place place = points->place[s];
        const float best_gain = sweep_best_gain(place), strongest = snr * best_gain;
        const float scale = 1 / sqrtf(sweep_variance(&track->errors, 1, strongest / 2, strongest));
        for (int c = 0; c < count; c++) {
            const float gain =
                sweep_deepen(&track->errors, sweep_gain(place, candidates[c]), best_gain);
            plan->signal[s][c] = scale * (sqrtf(snr * gain + 1) - 1);
        }
        const float far_rad = model->beam[place.ranked[0]].lobe_rad;
        for (int other = 0; other < s; other++) {
            const float apart_rad = sweep_wrap(points->psi_rad[s] - points->psi_rad[other]);
            const float stake = sweep_min(sweep_square(apart_rad / far_rad), 1) + 1e-6f;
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
                const float apart = (uu + vv - 2 * uv) * fade - sweep_square(uu - vv);
                costs[c] += stake * sweep_square(fade / (fade + CONFUSION * apart));
            }
        }
    for (int i = 0; i < SAMPLES; i++)
        for (int c = 0; c < CANDIDATES; c++) {
            const float energy = plan->products[i][i] + sweep_square(plan->signal[i][c]);
            costs[c] += LISTENING * plan->stake[i][i] / (1 + 2 * CONFUSION * energy);
        }
}

/* Adds greedily the beams that best tell the samples apart, then the strongest of the rest.
 * probes holds `count` beams already. Returns how many it holds then. */
static int choose_probes(v2i_power_model *model, const v2i_power_track *track, const cloud *points,
                         uint16_t *probes, int count) {
    uint16_t candidates[CANDIDATES];
    const int listed = shortlist(model, points, SWEEP_SHORTLIST, 0, CANDIDATES, candidates);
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
    const int spare = track->guesses ? model->probes - CANDIDATES : model->probes;
    const int due = (int)track->scan_credit > spare ? (int)track->scan_credit : spare;
    const int most = model->probes < model->scan_length ? model->probes : model->scan_length;
    return due < most ? due : most;
}

static void describe(const v2i_power_model *model, const v2i_power_track *track,
                     v2i_power_estimate *estimate) {
    const sweep_guess *top = &track->guess[0];
    const sweep_place place = sweep_place_of(model, top->mean[0]);
    /* Guesses within a lobe are one answer. Those further off widen it by the odds they hold. */
    float near = 0, shift_rad = 0, rate = 0, variance = 0, far = track->elsewhere;
    for (int g = 0; g < track->guesses; g++) {
        const sweep_guess *guess = &track->guess[g];
        const float apart_rad = sweep_wrap(guess->mean[0] - top->mean[0]);
        if (fabsf(apart_rad) > model->beam[place.ranked[0]].lobe_rad) {
            far += guess->weight;
            continue;
        }
        near += guess->weight;
        shift_rad += guess->weight * apart_rad;
        rate += guess->weight * guess->mean[1];
        variance += guess->weight * (guess->covariance[0][0] + apart_rad * apart_rad);
    }
    shift_rad /= near;
    variance = sweep_max(variance / near - shift_rad * shift_rad, 0);
    /* A doubt under 5% leaves the 95% interval as it is. */
    variance += sweep_max(far - 0.05f, 0) * (SWEEP_PI * SWEEP_PI / 3);
    estimate->psi_rad[0] = sweep_wrap(top->mean[0] + shift_rad);
    estimate->psi_std_rad[0] = sweep_min(sqrtf(variance), (float)estimate->psi_std_rad[0]);
    estimate->rate_rad_s[0] = rate / near;
    if (track->status == V2I_TRACKING && isfinite(top->level_variance))
        estimate->snr =
            signal_to_floor(track) * sweep_best_gain(place) * expf(track->errors.fading / 2);
}

static void look_ahead(const v2i_power_model *model, const v2i_power_track *track, float ahead_s,
                       sweep_guess *ahead) {
    for (int g = 0; g < track->guesses; g++) {
        ahead[g] = track->guess[g];
        v2i_power_predict(model, &ahead[g], ahead_s);
    }
}

void v2i_power_plan(v2i_power_model *model, const v2i_power_track *track,
                    v2i_power_estimate *estimate, uint16_t *probes) {
    uint16_t beam = model->ranked[model->points / 2][0];
    *estimate = (v2i_power_estimate){.psi_std_rad = {SWEEP_PI / sqrtf(3), SWEEP_PI / sqrtf(3)},
                                     .innovation = track->innovation,
                                     .status = track->status,
                                     .result = track->result};
    sweep_guess ahead[SWEEP_GUESSES];
    cloud points;
    if (track->guesses) {
        describe(model, track, estimate);
        look_ahead(model, track, model->period_s, ahead);
        sample(model, track, ahead, 1, 1, POINTING_BLUR, 0.5f, &points);
        shortlist(model, &points, POINTING_DEPTH, 1, 1, &beam);
    }
    estimate->beam = beam;

    int count = v2i_power_scan_count(model, track);
    for (int k = 0; k < count; k++)
        model->taken[probes[k] = model->scan[(track->cursor + k) % model->scan_length]] = 1;
    if (track->guesses && count < model->probes) {
        if (model->lead_s > model->period_s)
            look_ahead(model, track, model->lead_s, ahead);
        /* Multiples of the golden ratio, so that in time the probes visit all of a wide guess. */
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
