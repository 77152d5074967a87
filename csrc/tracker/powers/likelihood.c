/* Directions go in blocks, which compilers vectorise. */
#include "tracker/powers/likelihood.h"

enum { BLOCK = 8 };

_Static_assert(V2I_GRID_POINTS % BLOCK == 0, "the last block must fit into a grid");

/* Noise gives an amplitude the variance spread^2 floor / 4 in the dark, and twice that under a
 * signal. This lies between. */
#define AMPLITUDE_NOISE 0.375f

void v2i_gather_readings(const v2i_patterns *model, const v2i_tracker *tracker,
                         const v2i_input *input, v2i_readings *readings) {
    int count = 0;
    for (int k = 0; k < input->count; k++) {
        v2i_complex reading = input->samples[k];
        if (count == MOST_READINGS && reading.re <= readings->power[count - 1])
            continue;
        int slot = count < MOST_READINGS ? count++ : count - 1;
        for (; slot > 0 && readings->power[slot - 1] < reading.re; slot--) {
            readings->power[slot] = readings->power[slot - 1];
            readings->beam[slot] = readings->beam[slot - 1];
        }
        readings->power[slot] = reading.re;
        readings->beam[slot] = (int)reading.im;
    }
    readings->model = model;
    readings->count = count;
    readings->unit = larger(readings->power[0], v2i_noise_power(tracker));
    readings->floor = v2i_in_units(readings, v2i_noise_power(tracker));
    readings->floor_variance = AMPLITUDE_NOISE * squaref(tracker->spread) * readings->floor;
    readings->mismatch = tracker->mismatch;
    readings->leakage = LEAKAGE * model->distinct_share;
    readings->contrast = tracker->contrast;
    /* More than two readings in a width share their errors. */
    readings->worth = minf(2 * (float)model->scan_length / (float)count, 1);
    for (int k = 0; k < count; k++) {
        readings->power[k] = (float)(readings->power[k] / readings->unit);
        readings->amplitude[k] = sqrtf(readings->power[k]);
    }
    readings->strongest = maxf(readings->power[0] - readings->floor, 0);
}

/* A measured table has been blurred by its own noise and reflections, which this undoes. */
static inline float deepened(float gain, float best, float contrast) {
    return gain * (1 + contrast * (gain / (best + TINY) - 1));
}

/* own: the path's power in this beam. best: its power in the best beam. */
static inline float amplitude_variance(const v2i_readings *readings, int k, float own, float best) {
    return readings->background_variance[k] + readings->mismatch * (own + readings->leakage * best);
}

/* Student's t with 5 degrees of freedom, so that one reading cannot veto:
 *   -log(variance (1 + surprise / 5)^6) / 2,   surprise = error^2 / variance */
static inline float log_density(float surprise, float variance) {
    const float tail = 1 + minf(surprise, 1e9f) * (1.0f / 5);
    return -quick_logf(sqrtf(variance) * tail * tail * tail);
}

/* The log-likelihood of the background alone. Like every explanation, it takes the strongest
 * reading to leak into the others. Otherwise the one with the least leakage would win on the dark
 * readings, and would dismiss a single bright beam as an outlier. */
static float fit_background(const v2i_readings *readings) {
    float sum = 0;
    for (int k = 0; k < readings->count; k++) {
        const float variance = amplitude_variance(readings, k, 0, k ? readings->strongest : 0);
        const float error = readings->amplitude[k] - sqrtf(readings->background[k]);
        sum += log_density(error * error / variance, variance);
    }
    return readings->worth * sum;
}

typedef struct {
    float best[BLOCK];
    float of[MOST_READINGS][BLOCK];
} gain_block;

static void look_up(const v2i_readings *readings, const v2i_grid *grid, int first,
                    gain_block *restrict gains) {
    int column = first % grid->count[0], row = first / grid->count[0];
    const float from[] = {(float)grid->first_rad.at[0], (float)grid->first_rad.at[1]};
    const float step[] = {(float)grid->step_rad.at[0], (float)grid->step_rad.at[1]};
    for (int n = 0; n < BLOCK; n++) {
        const table_place place = place_of(readings->model, from[0] + (float)column * step[0],
                                           from[1] + (float)row * step[1]);
        gains->best[n] = best_gain_of(readings->model, place);
        for (int k = 0; k < readings->count; k++)
            gains->of[k][n] = gain_of(place, readings->beam[k]);
        if (++column == grid->count[0])
            column = 0, row++;
    }
    for (int k = 0; k < readings->count && readings->contrast > 0; k++)
        for (int n = 0; n < BLOCK; n++)
            gains->of[k][n] = deepened(gains->of[k][n], gains->best[n], readings->contrast);
}

/* Integrates A out by Laplace's method. The powers are linear in A, so with weights w:
 *   I = sum w g^2,   A = (sum w g excess + J usual) / (I + J)
 * J is the prior's precision, as a Gaussian in A matched between the usual value and the estimate.
 * With f = log(A / usual), whose prior is Student's t with 3 degrees of freedom, the factor is
 *   (1 + f^2 / 3 variance)^-2 / sqrt(1 + I A^2 variance)
 * An A under a third of its standard error cannot be told from that, so it is raised to it. */
void v2i_fit_readings(const v2i_readings *readings, v2i_power_prior prior, v2i_grid *restrict grid,
                      v2i_fits *restrict fits) {
    const float of_background = fit_background(readings);
    const float usual = prior.usual, variance = prior.variance;
    float excess[MOST_READINGS], precision[MOST_READINGS];
    for (int k = 0; k < readings->count; k++) {
        excess[k] = readings->power[k] - readings->background[k];
        const float own = maxf(excess[k], 0) + LEAKAGE * readings->strongest;
        precision[k] = readings->worth / (4 * (own + readings->background[k]) *
                                          amplitude_variance(readings, k, own, 0));
    }
    for (int first = 0; first < v2i_grid_points(grid); first += BLOCK) {
        gain_block gains;
        look_up(readings, grid, first, &gains);
        float information[BLOCK] = {0}, projection[BLOCK] = {0}, misfit[BLOCK] = {0};
        float power[BLOCK], log_ratio[BLOCK];
        for (int k = 0; k < readings->count; k++)
            for (int n = 0; n < BLOCK; n++) {
                information[n] += precision[k] * gains.of[k][n] * gains.of[k][n];
                projection[n] += precision[k] * gains.of[k][n] * excess[k];
            }
        for (int n = 0; n < BLOCK; n++) {
            const float resolution = 1 / sqrtf(information[n] + 1e-12f);
            const float alone = fits->power[first + n] = projection[n] * resolution * resolution;
            const float pull = 1 / (variance * usual * maxf(alone, resolution));
            power[n] = maxf((projection[n] + pull * usual) / (information[n] + pull),
                            resolution * usual / (3 * (resolution + usual)));
            const float narrowing = 1 + information[n] * power[n] * power[n] * variance;
            const float fade = squaref(quick_logf(power[n] / usual)) / variance;
            log_ratio[n] = -quick_logf(squaref(1 + fade / 3) * sqrtf(narrowing)) - of_background;
            fits->fade[first + n] = fade;
        }
        for (int k = 0; k < readings->count; k++)
            for (int n = 0; n < BLOCK; n++) {
                const float own = power[n] * gains.of[k][n];
                const float spread = amplitude_variance(
                    readings, k, own, maxf(power[n] * gains.best[n], readings->strongest));
                const float error = readings->amplitude[k] - sqrtf(own + readings->background[k]);
                const float surprise = error * error / spread;
                log_ratio[n] += readings->worth * log_density(surprise, spread);
                misfit[n] += surprise;
            }
        memcpy(grid->log_ratio + first, log_ratio, sizeof log_ratio);
        memcpy(fits->misfit + first, misfit, sizeof misfit);
    }
}

/* A Gauss-Newton step of the contrast, damped as if as many soundings as the channel is averaged
 * over had come before. */
static float contrast_step(const v2i_readings *readings, table_place place, float power) {
    const float best = best_gain_of(readings->model, place);
    float pull = 0, information = 0;
    for (int k = 0; k < readings->count; k++) {
        const float gain = gain_of(place, readings->beam[k]);
        const float own = power * deepened(gain, best, readings->contrast);
        const float amplitude = sqrtf(own + readings->background[k]);
        const float slope = power * (deepened(gain, best, 1) - gain) / (2 * amplitude);
        const float weight = slope / amplitude_variance(readings, k, own, power * best);
        pull += weight * (readings->amplitude[k] - amplitude);
        information += weight * slope;
    }
    return pull / ((1 + information) * (float)CHANNEL_SOUNDINGS);
}

/* The mismatch takes steps that make the mean squared error 1 variance. The fit has used one degree
 * of freedom for A, and about half of one for the direction. */
void v2i_learn_table_errors(v2i_tracker *tracker, const v2i_readings *readings, table_place place,
                            float power, float misfit) {
    const float freedom = (float)readings->count - 1.5f;
    if (freedom <= 0 || power <= 0)
        return;
    const double excess = smaller(misfit / freedom, 2 * RESIDUAL_CLIP) - 1;
    tracker->mismatch = clampf(tracker->mismatch * (float)(1 + excess / CHANNEL_SOUNDINGS),
                               FIRST_MISMATCH / MISMATCH_RANGE, FIRST_MISMATCH * MISMATCH_RANGE);
    if (readings->model->is_measured)
        tracker->contrast =
            clampf(tracker->contrast + contrast_step(readings, place, power), 0, MEASURED_CONTRAST);
}
