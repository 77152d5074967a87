/* The likelihood of a sounding of powers. Directions go in blocks, which compilers vectorise. */
#include "trackers/power/fit.h"

#include <string.h>

static const float INDEPENDENT = 24;       /* readings that a sounding is worth at the most */
static const float FIT_LEAKAGE = 0.5f;     /* keeps the dark beams from dragging A down */
static const float FAINTEST_NEW = 5;       /* signal of a newcomer, in deviations of the floor */
static const float CONTRAST_INERTIA = 200; /* in units of one sounding's information */
static const float MOST_MISFIT = 6;        /* of one reading, in variances */
static const float FEW_OVERLAPPING = 2;    /* beams that see one direction */
enum { BLOCK = 8 };

_Static_assert(SWEEP_NODES % BLOCK == 0, "the last block must fit into a grid");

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
        if (filled == SWEEP_READINGS && readings[k].re <= kept[filled - 1].re)
            continue;
        int slot = filled < SWEEP_READINGS ? filled++ : filled - 1;
        for (; slot > 0 && kept[slot - 1].re < readings[k].re; slot--)
            kept[slot] = kept[slot - 1];
        kept[slot] = readings[k];
    }
    return filled;
}

void v2i_power_hear(const v2i_power_model *model, const v2i_power_track *track,
                    const v2i_complex *readings, int count, sweep_sounding *heard) {
    v2i_complex kept[SWEEP_READINGS];
    heard->model = model;
    heard->track = track;
    heard->count = keep_strongest(readings, count, kept);
    const float unit = sweep_max(kept[0].re, track->floor.power);
    const float noise = heard->noise = sweep_max(track->floor.power / unit, 1e-6f);
    const float strongest = sweep_max(kept[0].re / unit - noise, 0);
    heard->log_unit = (float)log((double)unit / track->unit);
    const float overlap = (float)model->beams / (float)model->scan_length;
    heard->temper = sweep_clamp(INDEPENDENT / (float)heard->count, 1 / overlap, 1);
    /* Else the explanation with the least leakage would win on the dark readings, and where one
     * beam alone is bright, it would dismiss that one as an outlier. */
    heard->scattered = strongest * sweep_min(FEW_OVERLAPPING / overlap, 1);
    heard->brightest = -1;
    float brightest = 0;
    for (int k = 0; k < heard->count; k++) {
        const int beam = heard->beam[k] = (int)kept[k].im;
        const float power = kept[k].re / unit;
        heard->amplitude[k] = sqrtf(power);
        heard->floor[k] = noise * model->beam[beam].floor;
        heard->excess[k] = power - heard->floor[k];
        const float own = sweep_max(heard->excess[k], 0) + FIT_LEAKAGE * strongest;
        heard->precision[k] =
            heard->temper / (4 * (own + noise) * sweep_variance(&track->errors, noise, own, 0));
        if (model->beam[beam].proper && heard->excess[k] > brightest) {
            brightest = heard->excess[k];
            heard->brightest = beam;
        }
    }
    const float peak = heard->brightest < 0 ? 1 : model->beam[heard->brightest].peak;
    brightest = sweep_max(brightest, FAINTEST_NEW * track->errors.spread * noise);
    heard->new_level = heard->log_unit + logf(brightest / sweep_max(peak, 1e-6f));
}

/* Amplitudes err by Student's t with 5 degrees of freedom, so that one reading cannot veto. */
static inline float log_density(float surprise, float variance) {
    const float tail = sweep_square(1 + surprise * 0.2f);
    return -0.5f * quick_log(variance * tail * tail * tail);
}

/* The squared error in variances, which levels off at 10^4. */
static inline float surprise_of(float error, float variance) {
    return error * error / (variance + 1e-4f * error * error);
}

float v2i_power_fit_dark(const sweep_sounding *heard) {
    const float variance = sweep_variance(&heard->track->errors, heard->noise, 0, heard->scattered);
    float sum = 0;
    for (int k = 0; k < heard->count; k++) {
        const float error = heard->amplitude[k] - sqrtf(heard->floor[k]);
        sum += log_density(surprise_of(error, variance), variance);
    }
    return heard->temper * sum;
}

typedef struct {
    float best[BLOCK];
    float of[SWEEP_READINGS][BLOCK];
} gain_block;

static void look_up(const sweep_sounding *heard, float first_rad, float step_rad,
                    gain_block *gains) {
    for (int n = 0; n < BLOCK; n++) {
        const sweep_place place = sweep_place_of(heard->model, first_rad + (float)n * step_rad);
        gains->best[n] = sweep_best_gain(place);
        for (int k = 0; k < heard->count; k++)
            gains->of[k][n] = sweep_gain(place, heard->beam[k]);
    }
    const sweep_errors errors = heard->track->errors;
    for (int k = 0; k < heard->count && errors.contrast > 0; k++)
        for (int n = 0; n < BLOCK; n++)
            gains->of[k][n] = sweep_deepen(&errors, gains->of[k][n], gains->best[n]);
}

/* Integrates A out by Laplace's method. The powers are linear in A. Its logarithm has a prior with
 * heavy tails, which enters as a Gaussian in A matched between the usual value and the estimate. */
static void fit_path_gain(const sweep_sounding *heard, const gain_block *gains, float usual,
                          float variance, sweep_grid *restrict grid, int first) {
    float information[BLOCK] = {0}, projection[BLOCK] = {0};
    for (int k = 0; k < heard->count; k++)
        for (int n = 0; n < BLOCK; n++) {
            information[n] += heard->precision[k] * gains->of[k][n] * gains->of[k][n];
            projection[n] += heard->precision[k] * gains->of[k][n] * heard->excess[k];
        }
    for (int n = 0; n < BLOCK; n++) {
        const float resolution = 1 / sqrtf(information[n] + 1e-12f);
        const float estimate = sweep_max(projection[n] * resolution * resolution, resolution);
        const float prior = 1 / (variance * usual * estimate);
        const float path_gain =
            sweep_max((projection[n] + prior * usual) / (information[n] + prior),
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

static void compare(const sweep_sounding *heard, const gain_block *gains, sweep_grid *restrict grid,
                    int first) {
    const sweep_errors errors = heard->track->errors;
    for (int k = 0; k < heard->count; k++)
        for (int n = 0; n < BLOCK; n++) {
            const float path_gain = grid->path_gain[first + n], own = path_gain * gains->of[k][n];
            const float best = sweep_max(path_gain * gains->best[n], heard->scattered);
            const float variance = sweep_variance(&errors, heard->noise, own, best);
            const float surprise =
                surprise_of(heard->amplitude[k] - sqrtf(own + heard->floor[k]), variance);
            grid->log_likelihood[first + n] += heard->temper * log_density(surprise, variance);
            grid->misfit[first + n] += (surprise + MOST_MISFIT - fabsf(surprise - MOST_MISFIT)) / 2;
        }
}

void v2i_power_fit(const sweep_sounding *heard, float level, float variance, sweep_grid *grid) {
    const float usual = expf(sweep_clamp(level - heard->log_unit, -14, 14));
    for (int first = 0; first < grid->count; first += BLOCK) {
        gain_block gains;
        look_up(heard, grid->first_rad + (float)first * grid->step_rad, grid->step_rad, &gains);
        fit_path_gain(heard, &gains, usual, variance, grid, first);
        compare(heard, &gains, grid, first);
    }
}

/* A damped Gauss-Newton step, along what a change of A cannot explain. */
float v2i_power_contrast_step(const sweep_sounding *heard, float psi_rad, float path_gain) {
    const sweep_errors *errors = &heard->track->errors;
    const sweep_place place = sweep_place_of(heard->model, psi_rad);
    const float best = path_gain * sweep_best_gain(place);
    /* Sums of products of the slope in log A (a), that in the contrast (c) and the error (e). */
    float aa = 1e-6f, ac = 0, cc = 0, ae = 0, ce = 0;
    for (int k = 0; k < heard->count; k++) {
        const float plain = path_gain * sweep_gain(place, heard->beam[k]);
        const float own = sweep_deepen(errors, plain, best);
        const float amplitude = sqrtf(own + heard->floor[k]);
        const float std = sqrtf(sweep_variance(errors, heard->noise, own, best));
        const float a = own / (2 * amplitude * std);
        const float c = plain * (plain / (best + 1e-9f) - 1) / (2 * amplitude * std);
        const float e = sweep_clamp((heard->amplitude[k] - amplitude) / std, -3, 3);
        aa += a * a, ac += a * c, cc += c * c, ae += a * e, ce += c * e;
    }
    return (ce - ac * ae / aa) / (sweep_max(cc - ac * ac / aa, 0) + CONTRAST_INERTIA);
}
