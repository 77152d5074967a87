/* The likelihood of a sounding of powers. Directions go in blocks, which compilers vectorise. */
#include "trackers/power/fit.h"

#include <string.h>

_Static_assert(MAX_NODES % BLOCK == 0, "the last block must fit into a grid");

/* To within 1e-5, for normal numbers: log m = 2 atanh((m - 1) / (m + 1)) on the mantissa. */
static inline float quick_log(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    const float exponent = (float)((int32_t)(bits >> 23) - 127);
    bits = (bits & 0x7fffffu) | 0x3f800000u;
    memcpy(&value, &bits, sizeof bits);
    const float z = (value - 1.41421356f) / (value + 1.41421356f), square = z * z;
    return 0.69314718f * (exponent + 0.5f) + z * (2 + square * (0.66666667f + 0.4f * square));
}

static int keep_strongest(const v2i_complex *readings, int count, v2i_complex *kept) {
    int filled = 1;
    kept[0] = readings[0];
    for (int k = 1; k < count; k++) {
        if (filled == MAX_READINGS && readings[k].re <= kept[filled - 1].re)
            continue;
        int slot = filled < MAX_READINGS ? filled++ : filled - 1;
        for (; slot > 0 && kept[slot - 1].re < readings[k].re; slot--)
            kept[slot] = kept[slot - 1];
        kept[slot] = readings[k];
    }
    return filled;
}

void v2i_power_measure(const v2i_power_model *model, const v2i_power_track *track,
                       const v2i_complex *readings, int count, measurement *sounding) {
    v2i_complex kept[MAX_READINGS];
    sounding->model = model;
    sounding->track = track;
    sounding->count = keep_strongest(readings, count, kept);
    const float unit = maxf(kept[0].re, track->floor.power);
    const float noise = sounding->noise = maxf(track->floor.power / unit, 1e-6f);
    const float strongest = maxf(kept[0].re / unit - noise, 0);
    sounding->log_unit = (float)log((double)unit / track->unit);
    const float overlap = (float)model->beams / (float)model->scan_length;
    sounding->temper = clampf(INDEPENDENT / (float)sounding->count, 1 / overlap, 1);
    /* Else the explanation with the least leakage would win on the dark readings, and where one
     * beam alone is bright, it would dismiss that one as an outlier. */
    sounding->scattered = strongest * minf(FEW_OVERLAPPING / overlap, 1);
    sounding->brightest = -1;
    float brightest = 0;
    for (int k = 0; k < sounding->count; k++) {
        const int beam = sounding->beam[k] = (int)kept[k].im;
        const float power = kept[k].re / unit;
        sounding->amplitude[k] = sqrtf(power);
        sounding->floor[k] = noise * model->beam[beam].floor;
        sounding->excess[k] = power - sounding->floor[k];
        const float own = maxf(sounding->excess[k], 0) + FIT_LEAKAGE * strongest;
        sounding->precision[k] =
            sounding->temper /
            (4 * (own + noise) * amplitude_variance(&track->errors, noise, own, 0));
        if (model->beam[beam].proper && sounding->excess[k] > brightest) {
            brightest = sounding->excess[k];
            sounding->brightest = beam;
        }
    }
    const float peak = sounding->brightest < 0 ? 1 : model->beam[sounding->brightest].peak;
    brightest = maxf(brightest, FAINTEST_NEW * track->errors.spread * noise);
    sounding->new_log_gain = sounding->log_unit + logf(brightest / maxf(peak, 1e-6f));
}

/* Amplitudes err by Student's t with 5 degrees of freedom, so that one reading cannot veto. */
static inline float log_density(float surprise, float variance) {
    const float tail = squaref(1 + surprise * 0.2f);
    return -0.5f * quick_log(variance * tail * tail * tail);
}

/* The squared error in variances, which levels off at 10^4. */
static inline float surprise_of(float error, float variance) {
    return error * error / (variance + 1e-4f * error * error);
}

float v2i_power_fit_dark(const measurement *sounding) {
    const float variance =
        amplitude_variance(&sounding->track->errors, sounding->noise, 0, sounding->scattered);
    float sum = 0;
    for (int k = 0; k < sounding->count; k++) {
        const float error = sounding->amplitude[k] - sqrtf(sounding->floor[k]);
        sum += log_density(surprise_of(error, variance), variance);
    }
    return sounding->temper * sum;
}

typedef struct {
    float best[BLOCK];
    float of[MAX_READINGS][BLOCK];
} gain_block;

static void look_up(const measurement *sounding, float first_rad, float step_rad,
                    gain_block *gains) {
    for (int n = 0; n < BLOCK; n++) {
        const table_place place = place_of(sounding->model, first_rad + (float)n * step_rad);
        gains->best[n] = best_gain_of(place);
        for (int k = 0; k < sounding->count; k++)
            gains->of[k][n] = gain_of(place, sounding->beam[k]);
    }
    const error_model errors = sounding->track->errors;
    for (int k = 0; k < sounding->count && errors.contrast > 0; k++)
        for (int n = 0; n < BLOCK; n++)
            gains->of[k][n] = deepened(&errors, gains->of[k][n], gains->best[n]);
}

/* Integrates A out by Laplace's method. The powers are linear in A. Its logarithm has a prior with
 * heavy tails, which enters as a Gaussian in A matched between the usual value and the estimate. */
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
                                     0.3f * resolution * usual / (resolution + usual));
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
    const error_model errors = sounding->track->errors;
    for (int k = 0; k < sounding->count; k++)
        for (int n = 0; n < BLOCK; n++) {
            const float path_gain = grid->path_gain[first + n], own = path_gain * gains->of[k][n];
            const float best = maxf(path_gain * gains->best[n], sounding->scattered);
            const float variance = amplitude_variance(&errors, sounding->noise, own, best);
            const float surprise =
                surprise_of(sounding->amplitude[k] - sqrtf(own + sounding->floor[k]), variance);
            grid->log_likelihood[first + n] += sounding->temper * log_density(surprise, variance);
            grid->misfit[first + n] += (surprise + MOST_MISFIT - fabsf(surprise - MOST_MISFIT)) / 2;
        }
}

void v2i_power_fit(const measurement *sounding, float log_gain, float variance,
                   likelihood_grid *grid) {
    const float usual = expf(clampf(log_gain - sounding->log_unit, -14, 14));
    for (int first = 0; first < grid->count; first += BLOCK) {
        gain_block gains;
        look_up(sounding, grid->first_rad + (float)first * grid->step_rad, grid->step_rad, &gains);
        fit_path_gain(sounding, &gains, usual, variance, grid, first);
        compare(sounding, &gains, grid, first);
    }
}

/* A damped Gauss-Newton step, along what a change of A cannot explain. */
float v2i_power_contrast_step(const measurement *sounding, float psi_rad, float path_gain) {
    const error_model *errors = &sounding->track->errors;
    const table_place place = place_of(sounding->model, psi_rad);
    const float best = path_gain * best_gain_of(place);
    /* Sums of products of the slope in log A (a), that in the contrast (c) and the error (e). */
    float aa = 1e-6f, ac = 0, cc = 0, ae = 0, ce = 0;
    for (int k = 0; k < sounding->count; k++) {
        const float plain = path_gain * gain_of(place, sounding->beam[k]);
        const float own = deepened(errors, plain, best);
        const float amplitude = sqrtf(own + sounding->floor[k]);
        const float std = sqrtf(amplitude_variance(errors, sounding->noise, own, best));
        const float a = own / (2 * amplitude * std);
        const float c = plain * (plain / (best + 1e-9f) - 1) / (2 * amplitude * std);
        const float e = clampf((sounding->amplitude[k] - amplitude) / std, -3, 3);
        aa += a * a, ac += a * c, cc += c * c, ae += a * e, ce += c * e;
    }
    return (ce - ac * ae / aa) / (maxf(cc - ac * ac / aa, 0) + CONTRAST_INERTIA);
}
