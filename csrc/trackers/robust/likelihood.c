#include "trackers/robust/likelihood.h"

enum { MIN_POINTS = 13, MAX_POINTS = 160 };
/* A belief this narrow, in beam widths, needs no grid. */
static const double LINEAR_BEAMS = 0.2, FAINT_LINEAR_BEAMS = 0.08;
static const double SURPRISING_SNR = 12; /* more than noise ever gives */
static const double MOST_GROWTH = 2;     /* of a variance, in one sounding */
static const double GRID_STDS = 4.5, POINTS_PER_BEAM = 3;
static const double FAINTEST_SNR = 0.45, MAX_SNR = 1e6; /* that is assumed */
static const double TRUSTED_SAMPLES = 100;              /* the noise is never quite steady */
static const double PLAIN_SNR = 60; /* a signal this clear needs no likelihood ratio */
static const double PLAIN_LOG_RATIO = 10;

/* The noise of this sounding: its own residual, pooled with what went before. */
typedef struct {
    double earlier_energy, samples, power;
} pooled;

static pooled pool_noise(const v2i_noise *noise, double total, double residual, double freedom) {
    double earlier = smaller(noise->samples, TRUSTED_SAMPLES);
    double ceiling = v2i_noise_ceiling(freedom) * noise->power;
    if (residual > ceiling) /* something else is in the beams, so the past says little */
        earlier *= square(ceiling / residual);
    pooled pool = {earlier * noise->power + total / MAX_SNR, earlier + freedom, 0};
    if (pool.samples < 0.5) /* one chain and no past: assume a modest SNR */
        pool = (pooled){total / 8, 0.5, 0};
    pool.power = (pool.earlier_energy + residual) / pool.samples;
    return pool;
}

/* Student's form, for a noise power that is itself uncertain. fit: energy along a(psi). */
static double log_ratio(double fit, double rest, double samples, double snr) {
    return (samples + 1) * log((rest + fit) / (rest + fit / (1 + snr))) - log(1 + snr);
}

/* The level to assume. Blockages end suddenly, so a sounding far above the mean raises it. */
static double assumed_power(const v2i_array *array, const v2i_level *level, double fit, double gain,
                            double noise_power) {
    double power = larger(level->power, FAINTEST_SNR * noise_power / array->full_gain);
    double least =
        level->soundings ? 0.25 * (fit - SURPRISING_SNR * noise_power) : fit - noise_power;
    return least > power * gain ? least / gain : power;
}

/* A direction near a null, or a beam too wide for the SNR, says little of the level. */
static void gauge_level(const v2i_array *array, const v2i_heard *heard, double fit, double gain,
                        double power, double noise_power, v2i_evidence *evidence) {
    evidence->power = (fit - noise_power) / gain;
    evidence->weight = 1;
    if (gain < 0.3 * array->full_gain) {
        double usual = 0.3 * array->full_gain, lobe = smaller(gain * heard->widening / usual, 1);
        double worth =
            gain * (power * usual + noise_power) / (usual * (power * gain + noise_power));
        evidence->weight = square(lobe * worth);
    }
}

/* To first order in the error e, y = beta (a + e a'). With d the part of a' across a, u = a^H y
 * and w = d^H y, w given u is normal with mean e |d|^2 c u / |a|^2, where c = snr / (1 + snr). */
static void weigh_linearly(v2i_array *array, const v2i_heard *heard, const v2i_noise *noise,
                           const v2i_level *level, double psi_rad, v2i_evidence *evidence) {
    int chains = array->chains;
    v2i_response a;
    v2i_array_respond(array, psi_rad, &a);
    v2i_number u = {0, 0}, w = {0, 0}, lean = {0, 0};
    double gain = 1e-9 * array->full_gain, across = 0;
    for (int n = 0; n < chains; n++) {
        v2i_number value = v2i_value(&a, n), slope = v2i_slope(&a, n);
        gain += energy(value);
        across += energy(slope);
        lean = plus(lean, conj_times(value, slope));
        u = plus(u, conj_times(value, heard->samples[n]));
        w = plus(w, conj_times(slope, heard->samples[n]));
    }
    double per_gain = 1 / gain;
    lean = scaled(lean, per_gain);
    w = plus(w, scaled(conj_times(lean, u), -1));
    across = larger(across - energy(lean) * gain, 0);
    double fit = energy(u) * per_gain, in_phase = conj_times(u, w).re;

    /* An error of up to a third of a beam explains some of what is left. */
    double explained =
        smaller(square(in_phase) / (energy(u) * across + 1e-300), 0.5 * fit + 5 * noise->power);
    evidence->freedom = larger(chains - 1.5, 0);
    evidence->residual = chains > 1 ? larger(heard->energy - fit - explained, 0) : 0;
    pooled pool = pool_noise(noise, heard->energy, evidence->residual, evidence->freedom);
    double power = assumed_power(array, level, fit, gain, pool.power), per_noise = 1 / pool.power;
    double snr = power * gain * per_noise, c = snr / (1 + snr);

    if (chains > 1) {
        evidence->score = 2 * c * in_phase * per_gain * per_noise;
        evidence->information = 2 * c * c * fit * across * per_gain * per_noise;
    } else { /* only the level speaks, and its power is exponential */
        double sensitivity = c * clamp(2 * lean.re, -array->antennas, array->antennas);
        evidence->score = sensitivity * (smaller(fit * per_noise / (1 + snr), 5) - 1);
        evidence->information = square(sensitivity);
    }
    evidence->log_ratio = PLAIN_LOG_RATIO;
    if (fit * per_noise < PLAIN_SNR || pool.samples < 8)
        evidence->log_ratio = log_ratio(fit, pool.power * pool.samples, pool.samples, snr);
    gauge_level(array, heard, fit, gain, power, pool.power, evidence);
}

typedef struct {
    int points;
    double step_rad;
    double fit[MAX_POINTS], gain[MAX_POINTS];
} grid;

static double offset_rad(const grid *grid, int point) {
    return (point - (grid->points - 1) / 2.0) * grid->step_rad;
}

/* Returns the point that explains the most, among those that the beams can see. */
static int sample_grid(v2i_array *array, const v2i_heard *heard, double centre_rad, double half_rad,
                       grid *grid) {
    double wanted = 2 * half_rad * POINTS_PER_BEAM / array->beam_rad + 1;
    grid->points = (int)clamp(wanted, MIN_POINTS, MAX_POINTS);
    grid->step_rad = 2 * half_rad / grid->points;
    int best = 0;
    double best_merit = -1, dim = 0.05 * array->full_gain / heard->widening;
    for (int k = 0; k < grid->points; k++) {
        v2i_response a;
        v2i_array_respond(array, centre_rad + offset_rad(grid, k), &a);
        v2i_number u = {0, 0};
        double gain = 1e-9 * array->full_gain;
        for (int n = 0; n < array->chains; n++) {
            gain += energy(v2i_value(&a, n));
            u = plus(u, conj_times(v2i_value(&a, n), heard->samples[n]));
        }
        grid->gain[k] = gain;
        grid->fit[k] = energy(u) / gain;
        double merit = grid->fit[k] * gain / (gain + dim);
        if (merit > best_merit) {
            best_merit = merit;
            best = k;
        }
    }
    return best;
}

/* The posterior's moments, with its mean counted from the prior's. An infinite variance is flat. */
static v2i_belief weigh_on_grid(v2i_array *array, const v2i_heard *heard, const v2i_noise *noise,
                                const v2i_level *level, v2i_belief prior, v2i_outline *outline,
                                double half_rad, v2i_evidence *evidence) {
    grid grid;
    int best = sample_grid(array, heard, prior.psi_rad, smaller(half_rad, V2I_PI), &grid);
    double freedom = array->chains - 1;
    pooled pool =
        pool_noise(noise, heard->energy, larger(heard->energy - grid.fit[best], 0), freedom);
    double power = assumed_power(array, level, grid.fit[best], grid.gain[best], pool.power);
    /* The car stands between points, which no point can explain. */
    double coarseness = 0.25 * smaller(square(grid.step_rad / array->beam_rad), 0.25);
    double floor = pool.earlier_energy + (freedom > 0) * coarseness * grid.fit[best];
    double noise_power = larger(pool.power, floor / pool.samples);

    double logs[MAX_POINTS], peak = -INFINITY, prior_mass = 0, std_rad = sqrt(prior.variance);
    for (int k = 0; k < grid.points; k++) {
        double stds = offset_rad(&grid, k) / std_rad;
        double log_prior = v2i_outline_at(outline, stds) - 0.5 * square(stds);
        double rest = floor + larger(heard->energy - grid.fit[k], 0);
        double snr = power * grid.gain[k] / noise_power;
        logs[k] = log_prior + log_ratio(grid.fit[k], rest, pool.samples, snr);
        peak = larger(peak, logs[k]);
        prior_mass += exp(log_prior);
    }
    double mass = 0, mean = 0, second = 0, fit = 0, gain = 0;
    for (int k = 0; k < grid.points; k++) {
        double share = exp(logs[k] - peak);
        mass += share;
        mean += share * offset_rad(&grid, k);
        second += share * square(offset_rad(&grid, k));
        fit += share * grid.fit[k];
        gain += share * grid.gain[k];
    }
    evidence->log_ratio = peak + log(mass / prior_mass);
    evidence->freedom = freedom;
    evidence->residual = larger(heard->energy - fit / mass, 0);
    gauge_level(array, heard, fit / mass, gain / mass, power, pool.power, evidence);
    mean /= mass;
    double variance = larger(second / mass - square(mean), square(grid.step_rad) / 12);
    v2i_belief posterior = {mean, smaller(variance, MOST_GROWTH * prior.variance)};
    if (outline)
        v2i_outline_fit(outline, logs, grid.points, grid.step_rad, posterior);
    return posterior;
}

/* Where the grid has pinned the car to part of a beam, the linear form is the more exact. */
static v2i_belief sharpen(v2i_array *array, const v2i_heard *heard, const v2i_noise *noise,
                          const v2i_level *level, v2i_belief prior, v2i_belief posterior,
                          v2i_evidence *evidence) {
    if (posterior.variance > square(LINEAR_BEAMS * array->beam_rad) || array->chains == 1)
        return posterior;
    v2i_evidence local;
    weigh_linearly(array, heard, noise, level, prior.psi_rad + posterior.psi_rad, &local);
    evidence->residual = local.residual;
    evidence->freedom = local.freedom;
    double variance = 1 / (1 / prior.variance + local.information + 1e-9);
    double step_rad = variance * (local.score - posterior.psi_rad / prior.variance);
    if (variance > 0.5 * posterior.variance || fabs(step_rad) > 0.4 * array->beam_rad)
        return posterior;
    return (v2i_belief){posterior.psi_rad + step_rad, variance + square(0.1 * step_rad)};
}

int v2i_weigh(v2i_array *array, const v2i_heard *heard, const v2i_noise *noise,
              const v2i_level *level, v2i_belief belief, v2i_outline *outline,
              v2i_evidence *evidence) {
    double outside_rad = fabs(wrap(belief.psi_rad - heard->centre_rad)) - heard->half_rad;
    outside_rad -= 0.4 * array->beam_rad;
    if (outside_rad > 0 && square(outside_rad) > 4 * belief.variance)
        return 0;
    /* A faint signal tells as much by where it is missing, which the linear form leaves out. */
    int is_faint =
        level->soundings && level->power * array->full_gain < V2I_FAINT_SNR * noise->power;
    double linear_rad = (is_faint ? FAINT_LINEAR_BEAMS : LINEAR_BEAMS) * array->beam_rad;
    int is_linear = belief.variance <= square(linear_rad);
    if (outline && (is_linear || !is_faint))
        outline->is_set = 0;
    if (is_linear) {
        weigh_linearly(array, heard, noise, level, belief.psi_rad, evidence);
        evidence->spread = evidence->information * (1 + evidence->information * belief.variance);
        return 1;
    }
    double half_rad = GRID_STDS * sqrt(belief.variance), known = 1 / belief.variance;
    v2i_belief posterior = weigh_on_grid(array, heard, noise, level, belief,
                                         is_faint ? outline : NULL, half_rad, evidence);
    if (!is_faint)
        posterior = sharpen(array, heard, noise, level, belief, posterior, evidence);
    evidence->information = 1 / posterior.variance - known;
    evidence->score = posterior.psi_rad * (evidence->information + known);
    double worth = larger(evidence->information, 0.1 * known);
    evidence->spread = worth * (1 + worth * belief.variance);
    if (is_faint) /* nothing that faint is an outlier */
        evidence->spread = larger(evidence->spread, square(evidence->score) / 6);
    return 1;
}

void v2i_scan(v2i_array *array, const v2i_heard *heard, const v2i_noise *noise, v2i_belief *found,
              v2i_evidence *evidence) {
    const v2i_level unknown = {0, 0};
    v2i_belief anywhere = {heard->centre_rad, INFINITY};
    double half_rad = heard->half_rad + 0.4 * heard->widening * array->beam_rad;
    *found = weigh_on_grid(array, heard, noise, &unknown, anywhere, NULL, half_rad, evidence);
    *found = sharpen(array, heard, noise, &unknown, anywhere, *found, evidence);
    found->psi_rad += heard->centre_rad;
}
