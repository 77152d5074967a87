#include "trackers/robust/coherence.h"

static const double ASSUMED_SNR = 20;
static const double ACCEPT = 12, REJECT = -1; /* noise passes with a chance of exp(-12) */
enum { MAX_SOUNDINGS = 20, MAX_OTHERS = 64 }; /* other plans may still be on their way */

static void keep(v2i_echo *echo, const v2i_heard *heard) {
    for (int n = 0; n < 2; n++)
        echo->last[n] = scaled(heard->samples[n], 1 / sqrt(heard->energy));
}

void v2i_echo_start(v2i_echo *echo, uint32_t plan, const v2i_heard *heard) {
    *echo = (v2i_echo){.plan = plan};
    keep(echo, heard);
}

/* With u the share of the energy along the last sounding, and c = snr / (1 + snr), the likelihood
 * ratio of the direction alone is (1 - c) / (1 - c u)^2. */
void v2i_echo_hear(v2i_echo *echo, uint32_t plan, const v2i_heard *heard, v2i_noise *noise) {
    if (plan != echo->plan) {
        echo->plan *= ++echo->others < MAX_OTHERS;
        return;
    }
    double c = ASSUMED_SNR / (1 + ASSUMED_SNR);
    double along = smaller(energy(inner(echo->last, heard->samples, 2)) / heard->energy, 1);
    echo->log_odds += log((1 - c) / square(1 - c * along));
    echo->residual += (1 + 1e-6 - along) * heard->energy;
    echo->soundings++;
    keep(echo, heard);
    double power = echo->residual / echo->soundings;
    if (echo->log_odds > ACCEPT && power < noise->power)
        *noise = v2i_noise_of(power, echo->soundings);
    if (!within(echo->log_odds, REJECT, ACCEPT) || echo->soundings == MAX_SOUNDINGS)
        echo->plan = 0;
}
