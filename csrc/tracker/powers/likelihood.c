/* Directions go in blocks, which compilers vectorise. */
#include "tracker/powers/likelihood.h"

enum { BLOCK = 8 };

_Static_assert(V2I_GRID_POINTS % BLOCK == 0, "the last block must fit into a grid");

/* own: the path's power in this beam. best: its power in the best beam. */
static inline float amplitude_variance(const v2i_readings *readings, int k, float own, float best) {
    return NOISE_VARIANCE * squaref(readings->spread) * readings->noise +
           readings->others_variance[k] + readings->mismatch * (own + LEAKAGE * best);
}

/* Student's t with 5 degrees of freedom, so that one reading cannot veto:
 *   -log(variance (1 + surprise / 5)^6) / 2,   surprise = error^2 / variance */
static inline float log_density(float surprise, float variance) {
    const float tail = squaref(1 + minf(surprise, 1e4f) * (1.0f / 5));
    return -0.5f * quick_logf(variance * tail * tail * tail);
}

/* Every explanation, noise too, takes the strongest reading to leak into the others. Otherwise the
 * one with the least leakage would win on the dark readings, and would dismiss a single bright
 * beam as an outlier. */
static float scattered(const v2i_readings *readings) {
    const v2i_patterns *model = readings->model;
    return readings->strongest * minf(2 * (float)model->scan_length / (float)model->beams, 1);
}

/* The first reading is the strongest. */
static float fit_noise(const v2i_readings *readings) {
    float sum = 0;
    for (int k = 0; k < readings->count; k++) {
        const float variance = amplitude_variance(readings, k, 0, k ? scattered(readings) : 0);
        const float error = readings->amplitude[k] - sqrtf(readings->noise + readings->others[k]);
        sum -= quick_logf(variance) / 2 + 3 * quick_logf(1 + error * error / (5 * variance));
    }
    return readings->temper * sum;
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
            gains->of[k][n] = v2i_deepened(readings, gains->of[k][n], gains->best[n]);
}

/* Integrates A out by Laplace's method. The powers are linear in A, so with weights w:
 *   I = sum w g^2,   A = (sum w g excess + J usual) / (I + J)
 * J is the prior's precision, as a Gaussian in A matched between the usual value and the estimate.
 * With f = log(A / usual), whose prior is Student's t with 3 degrees of freedom, the factor is
 *   (1 + f^2 / 3 variance)^-2 / sqrt(1 + I A^2 variance) */
void v2i_fit_readings(const v2i_readings *readings, float usual, float variance,
                      v2i_grid *restrict grid, v2i_fits *restrict fits) {
    const float of_noise = fit_noise(readings), leaking = scattered(readings);
    float excess[MOST_READINGS], precision[MOST_READINGS];
    for (int k = 0; k < readings->count; k++) {
        excess[k] = readings->power[k] - readings->noise - readings->others[k];
        const float own = maxf(excess[k], 0) + LEAKAGE * readings->strongest;
        precision[k] = readings->temper / (4 * (own + readings->noise + readings->others[k]) *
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
            const float prior = 1 / (variance * usual * maxf(alone, resolution));
            power[n] = maxf((projection[n] + prior * usual) / (information[n] + prior),
                            0.3f * resolution * usual / (resolution + usual));
            const float narrowing = 1 + information[n] * power[n] * power[n] * variance;
            const float fade = quick_logf(power[n] / usual);
            const float unusual = 1 + fade * fade / (3 * variance);
            log_ratio[n] = -quick_logf(unusual * unusual * sqrtf(narrowing)) - of_noise;
            fits->information[first + n] = information[n];
        }
        for (int k = 0; k < readings->count; k++)
            for (int n = 0; n < BLOCK; n++) {
                const float own = power[n] * gains.of[k][n];
                const float spread =
                    amplitude_variance(readings, k, own, maxf(power[n] * gains.best[n], leaking));
                const float error =
                    readings->amplitude[k] - sqrtf(own + readings->noise + readings->others[k]);
                const float surprise = error * error / spread;
                log_ratio[n] += readings->temper * log_density(surprise, spread);
                misfit[n] += surprise;
            }
        memcpy(grid->log_ratio + first, log_ratio, sizeof log_ratio);
        memcpy(fits->misfit + first, misfit, sizeof misfit);
    }
}
