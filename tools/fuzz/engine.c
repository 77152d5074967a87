/* libFuzzer target: any settings, then any run of soundings, reports and releases. Whatever comes
 * in, decisions stay finite and codes stay in range. */
#include "bytes.h"
#include "v2ihil.h"

enum { MOST_ANTENNAS = 24, MOST_BEAMS = 8, POINTS = 16, CARS = 3 };

static v2i_config settings(bytes *input) {
    static float patterns[POINTS * MOST_BEAMS];
    static v2i_complex gains[MOST_ANTENNAS];
    v2i_config c;
    V2I_CONFIG_INIT(&c);
    c.antennas = 2 + below(input, MOST_ANTENNAS - 1);
    c.rf_chains = 1 + below(input, 5);
    c.phase_bits = 1 + below(input, 6);
    c.sub_connected = below(input, 2);
    c.hybrid = below(input, 3);
    c.tracker = below(input, 3);
    c.selection = below(input, 4);
    c.beams = below(input, MOST_BEAMS + 1);
    c.probes = below(input, 2) * below(input, MOST_BEAMS);
    c.survey = below(input, 32) == 1;
    c.swap_iq = below(input, 2);
    c.hold_steps += below(input, 19) - 9;
    c.lead_periods += below(input, 4);
    c.max_vehicles = CARS - 1;
    double *const numbers[] = {&c.spacing_wavelengths,
                               &c.rsu_height_m,
                               &c.lane_offset_m,
                               &c.end_m,
                               &c.period_s,
                               &c.coast_s,
                               &c.speed_noise_mps,
                               &c.design_snr_db};
    for (size_t k = 0; k < sizeof numbers / sizeof *numbers; k++)
        *numbers[k] *= 1 + (double)number(input, 1);
    c.mounting_angle_rad = number(input, 3.2f);
    c.hysteresis = fabsf(number(input, 1));
    int is_calibrated = below(input, 2), is_measured = below(input, 2);
    for (int m = 0; m < c.antennas && is_calibrated; m++)
        gains[m] = (v2i_complex){1 + number(input, 1), number(input, 1)};
    for (int k = 0; k < POINTS * c.beams; k++)
        patterns[k] = is_measured ? fabsf(number(input, 1))
                                  : (k / c.beams * c.beams / POINTS == k % c.beams) + 0.01f;
    c.element_gains = is_calibrated ? gains : NULL;
    c.patterns = patterns;
    c.pattern_points = POINTS;
    return c;
}

/* Noise alone seldom starts a track, so the samples may hold a wave as the plan would see it. */
static void add_wave(const v2i_config *c, const uint16_t *codes, float psi_rad, float size,
                     v2i_complex *samples) {
    for (int n = 0; n < c->rf_chains; n++)
        for (int m = 0; m < c->antennas; m++) {
            float code_rad = 6.2831853f * codes[n * c->antennas + m] / (float)(1 << c->phase_bits);
            samples[n].re += size * cosf((float)m * psi_rad - code_rad);
            samples[n].im += size * sinf((float)m * psi_rad - code_rad);
        }
}

static void check(const v2i_engine *engine, const v2i_config *c, const v2i_decision *d,
                  const uint16_t *codes, int count) {
    REQUIRE(isfinite(d->x_m + d->y_m + d->speed_mps + d->accel_mps2 + d->psi_rad + d->time_s));
    REQUIRE(isfinite(d->psi_std_rad) && isfinite(d->x_std_m));
    REQUIRE(isfinite(d->snr) && isfinite(d->innovation));
    REQUIRE(d->status <= V2I_LOST && (!d->beam || d->beam < c->beams));
    for (int k = 0; k < count; k++)
        REQUIRE(codes[k] < (c->probes ? c->beams : 1 << c->phase_bits));
    double covariance[16];
    for (int k = 0; k < 16 && !v2i_covariance(engine, d->vehicle, covariance); k++)
        REQUIRE(isfinite(covariance[k]));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    bytes input = {data, size};
    v2i_config c = settings(&input);
    v2i_engine *engine;
    if (v2i_create(&c, &engine))
        return 0;
    int count = c.probes ? c.probes : c.rf_chains * c.antennas;
    uint16_t *codes = calloc((size_t)count, sizeof *codes);
    v2i_complex *digital = calloc((size_t)c.rf_chains, sizeof *digital);
    v2i_decision decision = {0};
    double time_s = 0;
    float psi_rad = 0;
    while (input.left) {
        int action = below(&input, 8), kind = c.probes ? V2I_POWERS : below(&input, 3);
        uint32_t vehicle = action == 7 ? (uint32_t)below(&input, CARS) : decision.vehicle;
        double now_s = time_s + c.period_s * (1 + (double)number(&input, 100));
        time_s = fabs(now_s) < 1e12 ? now_s : time_s;
        if (action == 6) {
            v2i_release(engine, vehicle);
        } else if (action == 5) {
            v2i_report report = {.vehicle = vehicle, .time_s = now_s};
            float *const fields[] = {&report.x_m,     &report.y_m,     &report.speed_mps,
                                     &report.x_std_m, &report.y_std_m, &report.speed_std_mps};
            for (int k = 0; k < 6; k++)
                *fields[k] = number(&input, k < 3 ? 80 : 3);
            report.heading_rad = number(&input, 3);
            v2i_take_report(engine, &report, &decision, codes, digital);
        } else {
            int widths[] = {c.rf_chains, 1, c.antennas, c.probes};
            v2i_complex samples[MOST_ANTENNAS] = {{0}};
            v2i_sounding sounding = {.vehicle = vehicle, .plan = decision.plan, .time_s = now_s};
            sounding.noise_power = number(&input, 1);
            sounding.gain.re = number(&input, 1);
            if (action == 4)
                take(&input, &sounding.plan, sizeof sounding.plan);
            for (int k = 0; k < widths[kind]; k++) {
                samples[k].re = number(&input, 1);
                samples[k].im = c.probes && action < 3 ? codes[k] : number(&input, 1);
            }
            psi_rad += 0.01f * (float)(below(&input, 31) - 15);
            if (kind == V2I_CHAINS)
                add_wave(&c, codes, psi_rad, number(&input, 10), samples);
            v2i_step(engine, kind, &sounding, samples, widths[kind], &decision, codes, digital);
        }
        check(engine, &c, &decision, codes, count);
    }
    free(codes);
    free(digital);
    v2i_destroy(engine);
    return 0;
}
