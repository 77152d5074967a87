/* The likelihood of a sounding of powers. Directions go in blocks, which compilers vectorise. */
#include "trackers/power/likelihood.h"

enum { BLOCK = 8 };

_Static_assert(MAX_NODES % BLOCK == 0, "the last block must fit into a grid");

int v2i_power_keep_strongest(const v2i_complex *readings, int count, v2i_complex *kept) {
    int filled = 0;
    for (int k = 0; k < count; k++) {
        if (filled == MAX_READINGS && readings[k].re <= kept[filled - 1].re)
            continue;
        int slot = filled < MAX_READINGS ? filled++ : filled - 1;
        for (; slot > 0 && kept[slot - 1].re < readings[k].re; slot--)
            kept[slot] = kept[slot - 1];
        kept[slot] = readings[k];
    }
    return filled;
}

void v2i_power_measure(const v2i_power_model *model, const reading_model *errors,
                       const v2i_complex *readings, int count, measurement *sounding) {
    const float unit = maxf(maxf(readings[0].re, errors->floor), 1e-37f);
    const float noise = maxf(errors->floor / unit, 1 / DYNAMIC_RANGE);
    const float strongest = maxf(readings[0].re / unit - noise, 0);
    const float overlap = (float)model->beams / (float)model->scan_length;
    sounding->model = model;
    sounding->errors = *errors;
    sounding->count = count;
    sounding->noise = noise;
    sounding->scattered = strongest * minf(LEAKING_BEAMS / overlap, 1);
    sounding->log_unit = (float)log((double)unit / errors->unit);
    sounding->temper = clampf(INDEPENDENT_READINGS / (float)count, 1 / overlap, 1);
    sounding->brightest = -1;
    float brightest = 0;
    for (int k = 0; k < count; k++) {
        const int beam = sounding->beam[k] = (int)readings[k].im;
        const float power = readings[k].re / unit;
        sounding->amplitude[k] = sqrtf(power);

        sounding->excess[k] = power - noise;
        const float own = maxf(sounding->excess[k], 0) + FIT_LEAKAGE * strongest;
        sounding->precision[k] =
            sounding->temper / (4 * (own + noise) * amplitude_variance(errors, noise, own, 0));
        if (model->beam[beam].peak >= IN_VIEW && sounding->excess[k] > brightest) {
            brightest = sounding->excess[k];
            sounding->brightest = beam;
        }
    }
    const float peak = sounding->brightest < 0 ? 1 : model->beam[sounding->brightest].peak;
    brightest = maxf(brightest, FAINTEST_NEW * errors->spread * noise);
    sounding->new_log_gain = sounding->log_unit + logf(brightest / peak);
}

/* Student's t with 5 degrees of freedom, so that one reading cannot veto:
 *   -log(variance (1 + surprise / 5)^6) / 2 */
static inline float log_density(float surprise, float variance) {
    const float tail = squaref(1 + surprise * (1.0f / 5));
    return -0.5f * quick_log(variance * tail * tail * tail);
}

/* The squared error in variances, which levels off at MAX_SURPRISE. */
static inline float surprise_of(float error, float variance) {
    return error * error / (variance + error * error * (1 / MAX_SURPRISE));
}

/* Every explanation, noise too, takes the strongest reading to leak into the others. Else the one
 * with the least leakage would win on the dark readings, and where one beam alone is bright, it
 * would dismiss that one as an outlier. That reading itself has only the floor's variance here, and
 * its surprise no limit. */
float v2i_power_fit_noise(const measurement *sounding) {
    const float variance =
        amplitude_variance(&sounding->errors, sounding->noise, 0, sounding->scattered);
    const float of_floor = amplitude_variance(&sounding->errors, sounding->noise, 0, 0);
    const float usual = sqrtf(sounding->noise);
    const float surprise = squaref(sounding->amplitude[0] - usual) / of_floor;
    float sum = -quick_log(of_floor) / 2 - 3 * quick_log(1 + surprise / 5);
    for (int k = 1; k < sounding->count; k++)
        sum += log_density(surprise_of(sounding->amplitude[k] - usual, variance), variance);
    return sounding->temper * sum;
}

typedef struct {
    float best[BLOCK];
    float of[MAX_READINGS][BLOCK];
} gain_block;

static void look_up(const measurement *sounding, const likelihood_grid *grid, int first,
                    gain_block *restrict gains) {
    int column = first % grid->count[0], row = first / grid->count[0];
    for (int n = 0; n < BLOCK; n++) {
        const table_place place =
            place_of(sounding->model, grid->first_rad[0] + (float)column * grid->step_rad[0],
                     grid->first_rad[1] + (float)row * grid->step_rad[1]);
        gains->best[n] = best_gain_of(sounding->model, place);
        for (int k = 0; k < sounding->count; k++)
            gains->of[k][n] = gain_of(place, sounding->beam[k]);
        if (++column == grid->count[0])
            column = 0, row++;
    }
    for (int k = 0; k < sounding->count && sounding->errors.contrast > 0; k++)
        for (int n = 0; n < BLOCK; n++)
            gains->of[k][n] = deepened(&sounding->errors, gains->of[k][n], gains->best[n]);
}

/* Integrates A out by Laplace's method. The powers are linear in A, so with weights w:
 *   I = sum w g^2,   A = (sum w g excess + J usual) / (I + J)
 * J is the prior's precision, as a Gaussian in A matched between the usual value and the estimate.
 * With f = log(A / usual), whose prior is Student's t with 3 degrees of freedom, the factor is
 *   (1 + f^2 / 3 variance)^-2 / sqrt(1 + I A^2 variance) */
static void fit_path_gain(const measurement *sounding, const gain_block *gains, float usual,
                          float variance, likelihood_grid *restrict grid, int first) {
    float information[BLOCK] = {0}, projection[BLOCK] = {0};
    for (int k = 0; k < sounding->count; k++)
        for (int n = 0; n < BLOCK; n++) {
            information[n] += sounding->precision[k] * gains->of[k][n] * gains->of[k][n];
            projection[n] += sounding->precision[k] * gains->of[k][n] * sounding->excess[k];
        }
    for (int n = 0; n < BLOCK; n++) {
        const float resolution = 1 / sqrtf(information[n] + 1e-12f);
        const float estimate = maxf(projection[n] * resolution * resolution, resolution);
        const float prior = 1 / (variance * usual * estimate);
        const float path_gain = maxf((projection[n] + prior * usual) / (information[n] + prior),
                                     FAINTEST_FIT * resolution * usual / (resolution + usual));
        const float narrowing = 1 + information[n] * path_gain * path_gain * variance;
        const float fade = quick_log(path_gain / usual);
        const float unusual = 1 + fade * fade / (3 * variance);
        grid->path_gain[first + n] = path_gain;
        grid->fade[first + n] = fade;
        grid->fade_variance[first + n] = variance / narrowing;
        grid->log_likelihood[first + n] = -quick_log(unusual * unusual * sqrtf(narrowing));
        grid->misfit[first + n] = 0;
    }
}

static void compare(const measurement *sounding, const gain_block *gains,
                    likelihood_grid *restrict grid, int first) {
    for (int k = 0; k < sounding->count; k++)
        for (int n = 0; n < BLOCK; n++) {
            const float path_gain = grid->path_gain[first + n], own = path_gain * gains->of[k][n];
            const float best = maxf(path_gain * gains->best[n], sounding->scattered);
            const float variance =
                amplitude_variance(&sounding->errors, sounding->noise, own, best);
            const float surprise =
                surprise_of(sounding->amplitude[k] - sqrtf(own + sounding->noise), variance);
            grid->log_likelihood[first + n] += sounding->temper * log_density(surprise, variance);
            grid->misfit[first + n] += surprise;
        }
}

void v2i_power_fit(const measurement *sounding, float log_gain, float variance,
                   likelihood_grid *grid) {
    const float usual = expf(clampf(log_gain - sounding->log_unit, -MAX_LOG_FADE, MAX_LOG_FADE));
    for (int first = 0; first < grid->count[0] * grid->count[1]; first += BLOCK) {
        gain_block gains;
        look_up(sounding, grid, first, &gains);
        fit_path_gain(sounding, &gains, usual, variance, grid, first);
        compare(sounding, &gains, grid, first);
    }
}

/* A damped Gauss-Newton step, along what a change of A cannot explain. With the slopes of the
 * amplitudes in log A (a) and in the contrast (c), and the errors (e), all in deviations:
 *   step = (c'e - c'a a'e / a'a) / (c'c - (c'a)^2 / a'a + inertia) */
float v2i_power_contrast_step(const measurement *sounding, table_place place, float path_gain) {
    const reading_model *errors = &sounding->errors;
    const float best = path_gain * best_gain_of(sounding->model, place);
    const float limit = sqrtf(MAX_LEARNT_ERROR);
    float aa = TINY, ac = 0, cc = 0, ae = 0, ce = 0;
    for (int k = 0; k < sounding->count; k++) {
        const float plain = path_gain * gain_of(place, sounding->beam[k]);
        const float own = deepened(errors, plain, best);
        const float amplitude = sqrtf(own + sounding->noise);
        const float std = sqrtf(amplitude_variance(errors, sounding->noise, own, best));
        const float a = own / (2 * amplitude * std);
        const float c = plain * (plain / (best + TINY) - 1) / (2 * amplitude * std);
        const float e = clampf((sounding->amplitude[k] - amplitude) / std, -limit, limit);
        aa += a * a, ac += a * c, cc += c * c, ae += a * e, ce += c * e;
    }
    return (ce - ac * ae / aa) / (maxf(cc - ac * ac / aa, 0) + CONTRAST_INERTIA);
}
