/* Steps a fleet one sounding at a time and in batches, from rows that are not aligned, and compares
 * every byte. Prints the count of cars in a vector, and the share of the rows that took the linear
 * update, which is the one that runs in vectors. */
#include "engine/batch.h"
#include "engine/engine.h"

#include <complex.h>
#include <stdio.h>
#include <stdlib.h>

enum { CARS = 19, STEPS = 120, ANTENNAS = 32 };

static double noise(void) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (double)(state >> 32) / 4294967296.0 - 0.5;
}

static void sound(const v2i_engine *engine, uint32_t plan, double x_m, v2i_complex *samples) {
    uint16_t codes[V2I_MAX_CHAINS * ANTENNAS];
    v2i_plan_weights(engine, plan, codes, NULL);
    double psi_rad = V2I_PI * x_m / sqrt(x_m * x_m + 8.5 * 8.5 + 7.5 * 7.5);
    for (int n = 0; n < engine->units->sensor.array.chains; n++) {
        double complex sum = noise() + I * noise();
        for (int m = 0; m < ANTENNAS; m++)
            sum += cexp(I * (m * psi_rad - V2I_TURN * codes[n * ANTENNAS + m] / 16));
        samples[n] = (v2i_complex){(float)creal(sum), (float)cimag(sum)};
    }
}

/* Gives the engine the rows up to the end of its next group. Returns their count. */
static size_t take_group(v2i_engine *engine, v2i_batch batch, size_t first, int *linear) {
    size_t room = V2I_MOST_CARS - engine->units->taken % V2I_MOST_CARS;
    batch.rows = CARS - first < room ? CARS - first : room;
    batch.soundings += first * batch.sounding_step;
    batch.samples += first * batch.sample_step;
    batch.decisions += first;
    for (int k = 0; k < V2I_MOST_CARS; k++)
        engine->steps[k].is_linear = 0;
    v2i_step_batch(engine, 0, &batch);
    for (int k = 0; k < V2I_MOST_CARS; k++)
        *linear += engine->steps[k].is_linear;
    return batch.rows;
}

/* Returns the count of rows that took the linear update. */
static int drive(int chains, int *cars_in_a_vector) {
    v2i_config config;
    V2I_CONFIG_INIT(&config);
    config.antennas = ANTENNAS, config.rf_chains = chains, config.max_vehicles = CARS;
    v2i_engine *alone, *together;
    if (v2i_create(&config, &alone) || v2i_create(&config, &together))
        exit(2);
    *cars_in_a_vector = together->units->sensor.array.kernels->cars;
    v2i_decision wanted[CARS], got[CARS];
    for (uint32_t car = 0; car < CARS; car++) {
        v2i_report report = {car, 0, 0, 2.f * car - 30, 8.5f, 10, 0, 0, 0.5f};
        v2i_take_report(alone, &report, wanted + car, NULL, NULL);
        v2i_take_report(together, &report, got + car, NULL, NULL);
    }
    size_t sample_bytes = chains * sizeof(v2i_complex), step = sizeof(v2i_sounding) + sample_bytes;
    char *memory = malloc(1 + CARS * step), *rows = memory + 1;
    const v2i_batch batch = {.kind = V2I_CHAINS,
                             .count = chains,
                             .soundings = rows,
                             .samples = rows + sizeof(v2i_sounding),
                             .sounding_step = step,
                             .sample_step = step,
                             .decisions = got};
    int linear = 0;
    for (int period = 1; period <= STEPS; period++) {
        v2i_sounding soundings[CARS];
        v2i_complex samples[CARS][V2I_MAX_CHAINS];
        for (uint32_t car = 0; car < CARS; car++) {
            soundings[car] = (v2i_sounding){car, wanted[car].plan, 0.01 * period, 0, {0, 0}, 0};
            sound(alone, soundings[car].plan, 2.0 * car - 30 + 0.1 * period, samples[car]);
            memcpy(rows + car * step, soundings + car, sizeof *soundings);
            memcpy(rows + car * step + sizeof *soundings, samples[car], sample_bytes);
            v2i_step(alone, V2I_CHAINS, soundings + car, samples[car], chains, wanted + car, NULL,
                     NULL);
        }
        for (size_t car = 0; car < CARS;)
            car += take_group(together, batch, car, &linear);
        for (size_t car = 0; car < CARS; car++) {
            if (memcmp(got + car, wanted + car, sizeof *got)) {
                fprintf(stderr, "%d chains: car %zu differs in period %d\n", chains, car, period);
                exit(1);
            }
        }
    }
    free(memory);
    v2i_destroy(alone), v2i_destroy(together);
    return linear;
}

int main(void) {
    int linear = 0, cars = 0;
    for (int chains = 1; chains <= V2I_MAX_CHAINS; chains++)
        linear += drive(chains, &cars);
    printf("%d %g\n", cars, (double)linear / (V2I_MAX_CHAINS * CARS * STEPS));
    return 0;
}
