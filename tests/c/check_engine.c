/* Closes the loop through the public header alone, at every M up to 256 and on planar arrays, maps
 * and measured responses, and counts allocations.
 * Link with -Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=mmap. Prints the kernel that ran.
 */
#include "v2ihil.h"

#include <complex.h>
#include <math.h>
#include <stdio.h>

enum { MOST = 256, MOST_BITS = 6, POINTS = 64, RESPONSE_POINTS = 9, BEAMS = 12, STEPS = 60 };
static const double TURN = 6.283185307179586;
static long allocations;

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *block, size_t size);
void *__real_mmap(void *at, size_t size, int access, int flags, int file, long offset);

void *__wrap_mmap(void *at, size_t size, int access, int flags, int file, long offset) {
    allocations++;
    return __real_mmap(at, size, access, flags, file, offset);
}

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

typedef struct {
    double psi_rad, psi_row_rad;
} direction;

/* Of a car in the default lane, from the default unit with no tilt. */
static direction direction_at(double x_m) {
    double range_m = sqrt(x_m * x_m + 8.5 * 8.5 + 7.5 * 7.5);
    return (direction){TURN / 2 * x_m / range_m, TURN / 2 * -7.5 / range_m};
}

/* The factor on an element's ideal response, where the array has a table of them. */
static double complex measured(int element, double psi_rad) {
    return cexp(I * 0.5 * sin(2.0 * element + 0.3 * psi_rad));
}

static void sound(const v2i_config *config, const uint16_t *codes, direction car,
                  v2i_complex *samples) {
    for (int k = 0; k < config->probes; k++)
        samples[k] = (v2i_complex){(float)pattern(codes[k], car.psi_rad), codes[k]};
    double complex undone[1 << MOST_BITS], received[MOST], turn = cexp(I * car.psi_rad);
    int columns = config->antennas / config->rows;
    for (int m = 0; m < config->antennas; m++)
        received[m] =
            m % columns ? received[m - 1] * turn : cexp(I * car.psi_row_rad * (m / columns));
    for (int m = 0; config->responses && m < config->antennas; m++)
        received[m] *= measured(m, car.psi_rad);
    undone[0] = 1 / sqrt(config->antennas);
    for (int k = 1; k < 1 << config->phase_bits; k++)
        undone[k] = undone[0] * cexp(-I * TURN * k / (1 << config->phase_bits));
    for (int n = 0; !config->probes && n < config->rf_chains; n++) {
        double complex sum = 0;
        for (int m = 0; m < config->antennas; m++)
            sum += received[m] * undone[codes[n * config->antennas + m]];
        samples[n] = (v2i_complex){(float)creal(sum), (float)cimag(sum)};
    }
}

static double beams_between(const v2i_config *config, const v2i_decision *decision, direction car) {
    double along = remainder(decision->psi_rad - car.psi_rad, TURN) * config->antennas;
    double up = config->rows > 1 ? remainder(decision->psi_row_rad - car.psi_row_rad, TURN) : 0;
    return hypot(along / config->rows, up * config->rows) / TURN;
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
        direction car = direction_at(-40 + 10 * sounding.time_s);
        sound(config, codes, car, samples);
        v2i_step(engine, config->probes ? V2I_POWERS : V2I_CHAINS, &sounding, samples,
                 config->probes ? config->probes : config->rf_chains, &decision, codes, digital);
        miss_beams = beams_between(config, &decision, car);
    }
    v2i_release(engine, 0);
    long while_running = allocations - after_create;
    v2i_destroy(engine);
    int knows_its_road = !isnan(decision.x_m) == (config->motion == V2I_ON_ROAD) &&
                         (decision.lane >= 0) == (config->lanes > 0);
    if (!while_running && decision.status == V2I_TRACKING && miss_beams < 0.1 && knows_its_road)
        return 1;
    fprintf(stderr,
            "M = %d in %d rows, tracker %d, motion %d, %d lanes, %d responses: status %d, "
            "%g beams off, x = %g m in lane %d, %ld allocations\n",
            config->antennas, config->rows, config->tracker, config->motion, config->lanes,
            config->response_points, decision.status, miss_beams, decision.x_m, decision.lane,
            while_running);
    return 0;
}

/* Line and planar arrays, ideal and measured, beside one lane, on a map and with no road. */
static int follows_at_every_kind_of_site(v2i_config config, const char **kernel) {
    static const int SHAPES[][2] = {{1, 19}, {2, 2}, {3, 5}, {4, 4}, {5, 13}, {8, 8}, {16, 16}};
    static const double FORK[] = {-80, 8.5, 0, 8.5, 80, 8.5, 0, 8.5, 20, 12, 40, 25};
    static const int32_t ENDS[] = {3, 6};
    static v2i_complex responses[2 * RESPONSE_POINTS * MOST];
    int passed = 1;
    for (size_t shape = 0; shape < sizeof SHAPES / sizeof *SHAPES; shape++) {
        config.rows = SHAPES[shape][0];
        int count = config.antennas = config.rows * SHAPES[shape][1];
        for (int k = 0; k < 2 * RESPONSE_POINTS * count; k++) {
            double share = (double)(k / count % RESPONSE_POINTS) / (RESPONSE_POINTS - 1);
            double complex factor = measured(k % count, TURN * (share - 0.5));
            responses[k] = (v2i_complex){(float)creal(factor), (float)cimag(factor)};
        }
        for (int kind = 0; kind < 6; kind++) {
            v2i_config site = config;
            if (kind % 2) {
                site.responses = responses;
                site.response_points = RESPONSE_POINTS;
                site.response_rows = config.rows > 1 ? 2 : 1;
            }
            if (kind / 2 == 1) {
                site.lanes = 2;
                site.lane_ends = ENDS;
                site.lane_points = FORK;
            }
            site.motion = kind / 2 == 2 ? V2I_FREE : V2I_ON_ROAD;
            passed &= follows_a_car(&site, kernel);
        }
    }
    return passed;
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
    config.tracker = V2I_ROBUST;
    config.phase_bits = 4;
    passed &= follows_at_every_kind_of_site(config, &kernel);
    config.antennas = 8;
    config.probes = 4;
    passed &= follows_a_car(&config, &kernel);
    puts(kernel);
    return !passed;
}
