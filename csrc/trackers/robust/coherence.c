#include "trackers/robust/coherence.h"

#include "trackers/robust/parameters.h"

static uint32_t upright(uint32_t plan) {
    return plan & ~(uint32_t)V2I_PLAN_INVERTED;
}

static void keep(v2i_coherence *test, const v2i_measurement *measurement) {
    for (int n = 0; n < 2; n++)
        test->last[n] = scaled(measurement->samples[n], 1 / sqrt(measurement->energy));
}

void v2i_coherence_start(v2i_coherence *test, const v2i_measurement *measurement) {
    *test = (v2i_coherence){.plan = upright(measurement->plan)};
    keep(test, measurement);
}

void v2i_coherence_update(v2i_coherence *test, const v2i_measurement *measurement,
                          v2i_noise *noise) {
    if (upright(measurement->plan) != test->plan) {
        test->plan *= ++test->others < MOST_COHERENCE_OTHERS;
        return;
    }
    double c = COHERENCE_SNR / (1 + COHERENCE_SNR);
    double along =
        smaller(energy(inner(test->last, measurement->samples, 2)) / measurement->energy, 1);
    test->score += log((1 - c) / square(1 - c * along));
    test->residual += (1 + 1 / MOST_SNR - along) * measurement->energy;
    test->soundings++;
    keep(test, measurement);
    double power = test->residual / test->soundings;
    if (test->score > COHERENCE_CONFIRM && power < noise->power)
        *noise = (v2i_noise){power, test->soundings, 0, noise->told};
    if (!within(test->score, COHERENCE_REJECT, COHERENCE_CONFIRM) ||
        test->soundings == MOST_COHERENCE_SOUNDINGS)
        test->plan = 0;
}
