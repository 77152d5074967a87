/* The noise floor of power readings, and a test for a path that holds whatever the floor does. */
#include "trackers/power/track.h"

#include <float.h>

static void push(dark_readings *dark, float power) {
    dark->power[dark->count++ % FLOOR_READINGS] = power;
    if (dark->count == 2 * SPREAD_READINGS)
        dark->count = SPREAD_READINGS;
}

/* Uses low quantiles, which a path's lobes hardly reach. With s the spread, the figures for single
 * samples, whose power is exponential, and for averaged ones, which are nearly normal, are
 *   log(median / first octile) = 1.65 and 1.15 s,  taken as 1.4 s
 *   log(mean / first quartile) = 1.25 and 0.67 s,  taken as 0.67 s + 0.58 s^2 */
static void estimate(const dark_readings *dark, int fresh, reading_model *errors) {
    const int count = min_int((int)dark->count, FLOOR_READINGS);
    float sorted[FLOOR_READINGS] = {0};
    for (int k = 0; k < count; k++) {
        int slot = k;
        for (; slot > 0 && sorted[slot - 1] > dark->power[k]; slot--)
            sorted[slot] = sorted[slot - 1];
        sorted[slot] = dark->power[k];
    }
    const float octile = sorted[count / 8], quartile = sorted[count / 4];
    const float median = sorted[(count - 1) / 2];
    float spread = 1, power = median;
    if (count >= FEW_FLOOR_READINGS && octile > 0) {
        spread = clampf(logf(median / octile) / 1.4f, MIN_SPREAD, 1);
        power = quartile * expf(spread * (0.67f + 0.58f * spread));
        power = minf(minf(power, MAX_FLOOR_OVER_MEDIAN * median), FLT_MAX / 2);
    }
    /* Few readings often look more alike than they are, which would make noise pass for a path. */
    spread = minf(spread * sqrtf((float)FLOOR_READINGS / (float)count), 1);
    if (dark->count < (uint32_t)(FLOOR_READINGS + fresh)) {
        errors->spread = spread;
        errors->floor = power;
        return;
    }
    const float memory = minf((float)dark->count, SPREAD_READINGS);
    errors->spread += (float)fresh / memory * (spread - errors->spread);
    errors->floor += (float)fresh / FLOOR_READINGS * (power - errors->floor);
    errors->floor = clampf(errors->floor, power / MAX_FLOOR_LAG, power * MAX_FLOOR_LAG);
}

int v2i_power_learn_floor(const v2i_power_model *model, v2i_power_track *track,
                          const v2i_complex *readings, int count) {
    const int taken = min_int(count, FLOOR_READINGS);
    int fresh = 0;
    float weakest = readings[0].re;
    for (int k = 0; k < taken; k++) {
        const v2i_complex reading = readings[(2 * k + 1) * count / (2 * taken)];
        const int beam = (int)reading.im;
        weakest = minf(weakest, reading.re);
        if (count >= model->beams ||
            (v2i_power_expected_share(model, &track->first.belief, beam) < LIT_SHARE &&
             v2i_power_expected_share(model, &track->rival.belief, beam) < LIT_SHARE)) {
            push(&track->dark, reading.re);
            fresh++;
        }
    }
    if (fresh)
        estimate(&track->dark, fresh, &track->errors);
    else if (!track->dark.count)
        track->errors.floor = weakest / 2;
    return fresh >= SWEEP_READINGS && fresh >= min_int((int)track->dark.count, FLOOR_READINGS);
}

/* The track score rests on the floor, so a step of the receiver's gain or noise looks like a car to
 * it. This test has a constant false-alarm rate. The path predicts that n powers p are in
 * proportion to s = 1 + snr gain, and noise that they are all alike. For gamma-distributed powers
 * of any common scale, the log likelihood ratio is
 *
 *   (n log(sum p / sum (p / s)) - sum log s) / spread^2
 *
 * Soundings are pooled until there are readings enough to compare. */
void v2i_power_test_cfar(const v2i_power_model *model, v2i_power_track *track,
                         const v2i_complex *readings, int count) {
    cfar_test *test = &track->cfar;
    const mixture *belief = &track->first.belief;
    if (!belief->count)
        return;
    const component *top = belief->part;
    const float snr = peak_snr(&track->errors, top);
    const table_place place = place_of_mean(model, top);
    for (int k = 0; k < count; k++) {
        const float shape = 1 + snr * gain_of(place, (int)readings[k].im);
        test->power += readings[k].re;
        test->whitened += (double)readings[k].re / shape;
        test->log_shape += quick_log(shape);
    }
    if ((test->count += count) < CFAR_READINGS)
        return;
    const float n = (float)test->count, doubt = SPREAD_DOUBT / sqrtf((float)track->dark.count);
    const float spread = minf(track->errors.spread * (1 + doubt), 1);
    const float log_ratio =
        (n * logf((float)(test->power / test->whitened)) - test->log_shape) / squaref(spread);
    const float step = clampf(log_ratio, MIN_SCORE_A_SOUNDING, MAX_SCORE_A_READING * n);
    *test = (cfar_test){.score = clampf(test->score + step, 0, CFAR_TO_CONFIRM)};
}
