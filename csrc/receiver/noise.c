#include "receiver/noise.h"

#include "receiver/parameters.h"

/* A running mean of the energy for each sample, which starts afresh after a step. */
void v2i_noise_learn(v2i_noise *noise, double energy, double samples) {
    if (samples <= 0 || energy <= 0)
        return;
    double before = noise->power, expected = samples * before;
    double counted = smaller(samples, STEP_MOST_SAMPLES);
    if (energy > STEP_UP * expected)
        noise->streak = larger(noise->streak, 0) + counted;
    else if (energy < STEP_DOWN * expected)
        noise->streak = smaller(noise->streak, 0) - counted;
    else
        noise->streak = 0;
    if (!noise->samples || fabs(noise->streak) >= STEP_SAMPLES) {
        *noise = (v2i_noise){energy / samples, samples, 0, noise->told};
        return;
    }
    if (noise->samples >= SETTLED_SAMPLES)
        energy = smaller(energy, v2i_noise_ceiling(samples) * before);
    noise->samples = smaller(noise->samples + samples, NOISE_MEMORY_SAMPLES);
    noise->power += (energy - expected) / noise->samples;
}

double v2i_noise_tell(v2i_noise *noise, double power) {
    double step = noise->told ? power / noise->told : 1;
    if (within(step, 1 / TOLD_STEP, TOLD_STEP))
        step = 1;
    noise->power *= step;
    if (noise->power < TOLD_SLACK * power)
        noise->power = power;
    noise->samples = larger(noise->samples, TOLD_SAMPLES);
    noise->told = power;
    return step;
}
