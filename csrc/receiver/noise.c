#include "receiver/noise.h"

static const double NOISE_MEMORY_SAMPLES = 400;
static const double RECENT_SAMPLES = 40, RISE = 1.3;
static const double TOLD_SAMPLES = 100;
static const double STRONG_MEMORY = 20, FAINT_MEMORY = 100; /* soundings */
static const double CHANGE_SAMPLES = 9; /* a streak this long is a new level, not chance */

void v2i_noise_learn(v2i_noise *noise, double heard, double samples) {
    if (samples <= 0 || heard <= 0)
        return;
    double expected = samples * noise->power, step = smaller(samples, 2.5);
    if (heard > 4 * expected)
        noise->streak = larger(noise->streak, 0) + step;
    else if (heard < expected * (1 / 6.0))
        noise->streak = smaller(noise->streak, 0) - step;
    else
        noise->streak = 0;
    if (!noise->samples || fabs(noise->streak) >= CHANGE_SAMPLES) {
        int has_risen = noise->streak > 0 && noise->samples > RECENT_SAMPLES;
        *noise = v2i_noise_of(heard / samples, samples);
        noise->has_risen = has_risen;
        return;
    }
    if (noise->samples >= 3)
        heard = smaller(heard, v2i_noise_ceiling(samples) * noise->power);
    noise->samples = smaller(noise->samples + samples, NOISE_MEMORY_SAMPLES);
    noise->power += (heard - expected) / noise->samples;
    noise->has_risen &= noise->samples < NOISE_MEMORY_SAMPLES;
    noise->recent += (heard - samples * noise->recent) / smaller(noise->samples, RECENT_SAMPLES);
}

void v2i_noise_catch_up(v2i_noise *noise) {
    if (noise->recent > RISE * noise->power) {
        *noise = v2i_noise_of(noise->recent, RECENT_SAMPLES);
        noise->has_risen = 1;
    }
}

void v2i_noise_tell(v2i_noise *noise, double power) {
    if (noise->power < 0.8 * power)
        noise->power = power;
    noise->samples = larger(noise->samples, TOLD_SAMPLES);
}

/* Fading alone needs some twenty soundings averaged, and a weak signal more. */
void v2i_level_learn(v2i_level *level, double power, double weight, double snr) {
    if (weight < 1e-6)
        return;
    level->soundings = smaller(level->soundings + weight, snr > 2 ? STRONG_MEMORY : FAINT_MEMORY);
    level->power += (power - level->power) * weight / level->soundings;
}
