/* Closes the loop through the public header alone, at every M up to 256, and counts allocations.
 * Link with -Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc. Prints the kernel that ran. */
#include "v2ihil.h"

#include <complex.h>
#include <math.h>
#include <stdio.h>

enum { MOST = 256, MOST_BITS = 6, POINTS = 64, BEAMS = 12, STEPS = 60 };
static const double TURN = 6.283185307179586;
static long allocations;

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *block, size_t size);

void *__wrap_malloc(size_t size) {
    allocations++;
    return __real_malloc(size);
}

void *__wrap_calloc(size_t count, size_t size) {
    allocations++;
    return __real_calloc(count, size);
}

void *__wrap_realloc(void *block, size_t size) {
    allocations++;
    return __real_realloc(block, size);
}

static float patterns[POINTS][BEAMS];

static double pattern(int beam, double psi_rad) {
    return 0.01 + exp(8 * (cos(psi_rad + TURN / 2 - TURN * beam / BEAMS) - 1));
}

static void sound(const v2i_config *config, const uint16_t *codes, double psi_rad,
                  v2i_complex *samples) {
    for (int k = 0; k < config->probes; k++)
        samples[k] = (v2i_complex){(float)pattern(codes[k], psi_rad), codes[k]};
    double complex undone[1 << MOST_BITS], turn = cexp(I * psi_rad);
    undone[0] = 1 / sqrt(config->antennas);
    for (int k = 1; k < 1 << config->phase_bits; k++)
        undone[k] = undone[0] * cexp(-I * TURN * k / (1 << config->phase_bits));
    for (int n = 0; !config->probes && n < config->rf_chains; n++) {
        double complex sum = 0;
        for (int m = config->antennas - 1; m >= 0; m--)
            sum = sum * turn + undone[codes[n * config->antennas + m]];
        samples[n] = (v2i_complex){(float)creal(sum), (float)cimag(sum)};
    }
}

/* The robust tracker searches. The others get a report that is a little off. */
static int follows_a_car(v2i_config *config, const char **kernel) {
    static uint16_t codes[V2I_MAX_CHAINS * MOST];
    v2i_complex samples[V2I_MAX_CHAINS], digital[V2I_MAX_CHAINS];
    v2i_engine *engine;
    v2i_decision decision = {0};
    long at_start = allocations;
    if (v2i_create(config, &engine) || allocations == at_start)
        return 0;
    long after_create = allocations;
    *kernel = v2i_kernel(engine);
    v2i_report report = {.x_m = -40, .y_m = 8.5f, .speed_mps = 10.3f, .speed_std_mps = 0.5f};
    if (config->tracker != V2I_ROBUST || config->probes)
        v2i_take_report(engine, &report, &decision, codes, digital);
    double miss_beams = 0;
    for (int step = 1; step <= STEPS || (miss_beams > 0.1 && step <= 5 * STEPS); step++) {
        v2i_sounding sounding = {0, decision.plan, 0.01 * step, 1e-3f, {1, 0}, 0};
        double x_m = -40 + 10 * sounding.time_s;
        double psi_rad = TURN / 2 * x_m / sqrt(x_m * x_m + 8.5 * 8.5 + 7.5 * 7.5);
        sound(config, codes, psi_rad, samples);
        v2i_step(engine, config->probes ? V2I_POWERS : V2I_CHAINS, &sounding, samples,
                 config->probes ? config->probes : config->rf_chains, &decision, codes, digital);
        miss_beams = fabs(remainder(decision.psi_rad - psi_rad, TURN)) * config->antennas / TURN;
    }
    v2i_release(engine, 0);
    long while_running = allocations - after_create;
    v2i_destroy(engine);
    if (!while_running && decision.status == V2I_TRACKING && miss_beams < 0.1)
        return 1;
    fprintf(stderr, "M = %d, tracker %d: status %d, %g beams off, %ld allocations\n",
            config->antennas, config->tracker, decision.status, miss_beams, while_running);
    return 0;
}

int main(void) {
    for (int point = 0; point < POINTS; point++)
        for (int beam = 0; beam < BEAMS; beam++)
            patterns[point][beam] = (float)pattern(beam, TURN * point / POINTS - TURN / 2);
    v2i_config config;
    V2I_CONFIG_INIT(&config);
    config.max_vehicles = 4;
    config.beams = BEAMS;
    config.pattern_points = POINTS;
    config.patterns = patterns[0];
    const char *kernel = "";
    int passed = 1;
    for (config.antennas = 2; config.antennas <= MOST; config.antennas++) {
        config.rf_chains = config.antennas < 4 ? 2 : 4;
        config.phase_bits = 3 + config.antennas % 4;
        config.tracker = config.antennas % 8 == 7 ? V2I_PAPER : V2I_ROBUST;
        passed &= follows_a_car(&config, &kernel);
    }
    config.antennas = 8;
    config.tracker = V2I_ROBUST;
    config.probes = 4;
    passed &= follows_a_car(&config, &kernel);
    puts(kernel);
    return !passed;
}
