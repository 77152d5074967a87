/* Estimates the noise floor of power readings, and how far single readings stray from it. */
#include "trackers/power/state.h"

int v2i_power_expects(const v2i_power_model *model, const v2i_power_track *track, int beam) {
    float expected = 0;
    for (int g = 0; g < track->components; g++) {
        const component *part = &track->part[g];
        const table_place place = place_of(model, part->mean[0]);
        const float off_rad = wrapf(model->beam[beam].middle_rad - part->mean[0]);
        const int near = fabsf(off_rad) < 2 * model->beam[beam].width_rad;
        const float share = gain_of(place, beam) / (best_gain_of(place) + 1e-9f);
        expected += part->weight * (near ? 1 : share);
    }
    return expected >= DARK_SHARE;
}

static void push(noise_floor *floor, float power) {
    floor->dark[floor->count++ % FLOOR_READINGS] = power;
    if (floor->count == 2 * FLOOR_READINGS)
        floor->count = FLOOR_READINGS;
}

/* Uses low quantiles, which the car's lobes hardly reach. The log of the mean over the first
 * quartile is 1.25 for single samples, whose power is exponential, and 0.67 spreads for averaged
 * ones. The log of the median over the first octile is 1.65 and 1.15 spreads. */
static void estimate(noise_floor *floor, error_model *errors, int fresh) {
    const int count = floor->count < FLOOR_READINGS ? (int)floor->count : FLOOR_READINGS;
    float sorted[FLOOR_READINGS] = {0};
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
        spread = clampf(logf(median / octile) / 1.4f, MIN_SPREAD, 1);
        power = quartile * expf(spread * (0.67f + 0.58f * spread));
        power = minf(power, 1.5f * minf(median, 1e38f));
    }
    const float share = count < FLOOR_READINGS ? 1 : minf((float)fresh / FLOOR_READINGS, 1);
    errors->spread += share * (spread - errors->spread);
    floor->power = (1 - share) * floor->power + share * power;
    floor->high = sorted[count * 7 / 8];
}

void v2i_power_learn_floor(const v2i_power_model *model, v2i_power_track *track,
                           const v2i_complex *readings, int count) {
    noise_floor *floor = &track->floor;
    const int taken = count < FLOOR_READINGS ? count : FLOOR_READINGS;
    const int whole = count >= model->beams || count >= FLOOR_READINGS;
    int fresh = 0;
    float weakest = readings[0].re;
    for (int k = 0; k < taken; k++) {
        const v2i_complex reading = readings[(2 * k + 1) * count / (2 * taken)];
        const int beam = (int)reading.im;
        weakest = minf(weakest, reading.re);
        if (whole || !v2i_power_expects(model, track, beam)) {
            push(floor, minf(reading.re / model->beam[beam].floor, 1e38f));
            fresh++;
        }
    }
    if (fresh)
        estimate(floor, &track->errors, fresh);
    else if (!floor->count)
        floor->power = weakest / 2;
}
