/* Estimates the noise floor of power readings, and how far single readings stray from it. */
#include "trackers/power/state.h"

static const float MIN_SPREAD = 0.025f; /* even averaged readings differ between beams */
static const float DARK_SHARE = 0.15f;  /* of the best gain: a beam under it counts as dark */
enum { FEW = 8 /* readings, too few for quantiles */ };

int v2i_power_expects(const v2i_power_model *model, const v2i_power_track *track, int beam) {
    float expected = 0;
    for (int g = 0; g < track->guesses; g++) {
        const sweep_guess *guess = &track->guess[g];
        const sweep_place place = sweep_place_of(model, guess->mean[0]);
        const float off_rad = sweep_wrap(model->beam[beam].middle_rad - guess->mean[0]);
        const int near = fabsf(off_rad) < 2 * model->beam[beam].lobe_rad;
        const float share = sweep_gain(place, beam) / (sweep_best_gain(place) + 1e-9f);
        expected += guess->weight * (near ? 1 : share);
    }
    return expected >= DARK_SHARE;
}

static void push(sweep_floor *floor, float power) {
    floor->dark[floor->count++ % SWEEP_DARK] = power;
    if (floor->count == 2 * SWEEP_DARK)
        floor->count = SWEEP_DARK;
}

/* Uses low quantiles, which the car's lobes hardly reach. The log of the mean over the first
 * quartile is 1.25 for single samples, whose power is exponential, and 0.67 spreads for averaged
 * ones. The log of the median over the first octile is 1.65 and 1.15 spreads. */
static void estimate(sweep_floor *floor, sweep_errors *errors, int fresh) {
    const int count = floor->count < SWEEP_DARK ? (int)floor->count : SWEEP_DARK;
    float sorted[SWEEP_DARK] = {0};
    for (int k = 0; k < count; k++) {
        int slot = k;
        for (; slot > 0 && sorted[slot - 1] > floor->dark[k]; slot--)
            sorted[slot] = sorted[slot - 1];
        sorted[slot] = floor->dark[k];
    }
    const float octile = sorted[count / 8], quartile = sorted[count / 4];
    const float median = sorted[(count - 1) / 2];
    float spread = 1, power = median;
    if (count >= FEW && octile > 0) {
        spread = sweep_clamp(logf(median / octile) / 1.4f, MIN_SPREAD, 1);
        power = quartile * expf(spread * (0.67f + 0.58f * spread));
        power = sweep_min(power, 1.5f * sweep_min(median, 1e38f));
    }
    const float share = count < SWEEP_DARK ? 1 : sweep_min((float)fresh / SWEEP_DARK, 1);
    errors->spread += share * (spread - errors->spread);
    floor->power = (1 - share) * floor->power + share * power;
    floor->high = sorted[count * 7 / 8];
}

void v2i_power_learn_floor(const v2i_power_model *model, v2i_power_track *track,
                           const v2i_complex *readings, int count) {
    sweep_floor *floor = &track->floor;
    const int taken = count < SWEEP_DARK ? count : SWEEP_DARK;
    const int whole = count >= model->beams || count >= SWEEP_DARK;
    int fresh = 0;
    float weakest = readings[0].re;
    for (int k = 0; k < taken; k++) {
        const v2i_complex reading = readings[(2 * k + 1) * count / (2 * taken)];
        const int beam = (int)reading.im;
        weakest = sweep_min(weakest, reading.re);
        if (whole || !v2i_power_expects(model, track, beam)) {
            push(floor, sweep_min(reading.re / model->beam[beam].floor, 1e38f));
            fresh++;
        }
    }
    if (fresh)
        estimate(floor, &track->errors, fresh);
    else if (!floor->count)
        floor->power = weakest / 2;
}
