#include "receiver/noise.h"

#include "receiver/parameters.h"

/* A running mean of the energy for each sample, which starts afresh after a step. */
void v2i_noise_learn(v2i_noise *noise, v2i_real energy, v2i_real samples) {
    v2i_truth is_heard = negated((samples <= 0) | (energy <= 0));
    if (!any(is_heard))
        return;
    v2i_real before = noise->power, expected = samples * before;
    v2i_real counted = smaller(samples, STEP_MOST_SAMPLES);
    v2i_real streak =
        pick(energy > STEP_UP * expected, larger(noise->streak, 0) + counted,
             pick(energy < STEP_DOWN * expected, smaller(noise->streak, 0) - counted, 0));
    v2i_truth is_fresh = (noise->samples == 0) | (fabs(streak) >= STEP_SAMPLES);
    v2i_real kept = pick(noise->samples >= SETTLED_SAMPLES,
                         smaller(energy, v2i_noise_ceiling(samples) * before), energy);
    v2i_real total =
        pick(is_fresh, samples, smaller(noise->samples + samples, NOISE_MEMORY_SAMPLES));
    v2i_real change = pick(is_fresh, energy, kept - expected) / total;
    set_where(is_heard, noise->power, pick(is_fresh, change, before + change));
    set_where(is_heard, noise->samples, total);
    set_where(is_heard, noise->streak, pick(is_fresh, 0, streak));
}

v2i_real v2i_noise_tell(v2i_noise *noise, v2i_real power) {
    v2i_truth is_told = power > 0;
    v2i_real step = pick(is_told & (noise->told != 0), power / noise->told, 1);
    set_where(within(step, 1 / TOLD_STEP, TOLD_STEP), step, 1);
    noise->power *= step;
    set_where(is_told & (noise->power < TOLD_SLACK * power), noise->power, power);
    set_where(is_told, noise->samples, larger(noise->samples, TOLD_SAMPLES));
    set_where(is_told, noise->told, power);
    return step;
}
