/* libFuzzer target: any settings of up to three units, then any run of soundings, reports and
 * releases. Whatever comes in, decisions stay finite, but for metres that are all NaN, and codes
 * stay in range. */
#include "bytes.h"
#include "v2ihil_corridor.h"

enum { MOST_ANTENNAS = 24, MOST_BEAMS = 8, POINTS = 16, CARS = 3, MOST_UNITS = 3 };
enum { MOST_ROWS = 4, MOST_CHAINS = 5, MOST_LANES = 4, MOST_LANE_POINTS = 6, MOST_RESPONSES = 4 };

static void add_map(bytes *input, v2i_config *c) {
    static double points[2 * MOST_LANES * MOST_LANE_POINTS];
    static double heights_m[MOST_LANES * MOST_LANE_POINTS];
    static uint8_t one_way[MOST_LANES];
    static int32_t ends[MOST_LANES];
    c->lanes = 1 + below(input, MOST_LANES);
    for (int lane = 0, count = 0; lane < c->lanes; lane++) {
        ends[lane] = count + 2 + below(input, MOST_LANE_POINTS - 1);
        /* Lanes wander along x. Where one starts at an earlier point, the road forks. */
        int from = count && below(input, 2) ? below(input, count) : -1;
        double x_m = from < 0 ? -40 : points[2 * from], y_m = from < 0 ? 8 : points[2 * from + 1];
        one_way[lane] = (uint8_t)below(input, 2);
        for (; count < ends[lane]; count++) {
            heights_m[count] = number(input, 10);
            points[2 * count] = x_m;
            points[2 * count + 1] = y_m;
            x_m += 20 + (double)number(input, 40);
            y_m += (double)number(input, 30);
        }
    }
    c->lane_ends = ends;
    c->lane_points = points;
    c->lane_heights_m = below(input, 2) ? heights_m : NULL;
    c->lane_one_way = one_way;
}

static void add_responses(bytes *input, v2i_config *c) {
    static v2i_complex responses[MOST_RESPONSES * MOST_RESPONSES * MOST_ANTENNAS];
    c->response_points = 2 + below(input, MOST_RESPONSES - 1);
    c->response_rows = c->rows > 1 ? 1 + below(input, MOST_RESPONSES) : 1;
    for (int k = 0; k < c->response_rows * c->response_points * c->antennas; k++)
        responses[k] = (v2i_complex){1 + number(input, 1), number(input, 1)};
    c->responses = responses;
}

static void add_wiring(bytes *input, v2i_config *c) {
    static v2i_complex gains[MOST_CHAINS];
    static int32_t order[MOST_CHAINS];
    for (int n = 0, shift = below(input, MOST_CHAINS); n < c->rf_chains; n++) {
        gains[n] = (v2i_complex){1 + number(input, 1), number(input, 1)};
        order[n] = (n + shift) % c->rf_chains;
    }
    c->chain_gains = gains;
    c->chain_order = order;
}

static v2i_config settings(bytes *input) {
    static float patterns[POINTS * MOST_BEAMS];
    static v2i_complex gains[MOST_ANTENNAS];
    v2i_config c;
    V2I_CONFIG_INIT(&c);
    c.rows = 1 + below(input, 2) * below(input, MOST_ROWS);
    c.antennas = c.rows * (2 + below(input, MOST_ANTENNAS / c.rows - 1));
    c.rf_chains = 1 + below(input, MOST_CHAINS);
    c.phase_bits = 1 + below(input, 6);
    c.sub_connected = below(input, 2);
    c.hybrid = below(input, 3);
    c.tracker = below(input, 3);
    c.selection = below(input, 4);
    c.beams = below(input, MOST_BEAMS + 1);
    c.probes = below(input, 2) * below(input, MOST_BEAMS);
    c.pattern_circle = c.probes && below(input, 4) == 1;
    c.survey = below(input, 32) == 1;
    c.timing = below(input, 3);
    c.antenna_std_m = below(input, 2) ? number(input, 2) : V2I_USUAL_MIX;
    c.swap_iq = below(input, 2);
    c.hold_steps += below(input, 19) - 9;
    c.lead_periods += below(input, 4);
    c.max_vehicles = CARS - 1;
    double *const numbers[] = {&c.spacing_wavelengths,
                               &c.row_spacing_wavelengths,
                               &c.rsu_height_m,
                               &c.lane_offset_m,
                               &c.end_m,
                               &c.period_s,
                               &c.coast_s,
                               &c.speed_noise_mps,
                               &c.design_snr_db,
                               &c.accel_noise_mps2,
                               &c.drift_noise_mps,
                               &c.innovation_gate,
                               &c.confirm_score,
                               &c.step_score,
                               &c.search_share,
                               &c.rival_path_db,
                               &c.switch_stds,
                               &c.position_period_s,
                               &c.position_gate,
                               &c.width_m,
                               &c.place_std_m,
                               &c.angle_std_rad};
    for (size_t k = 0; k < sizeof numbers / sizeof *numbers; k++)
        *numbers[k] *= 1 + (double)number(input, 1);
    c.mounting_angle_rad = number(input, 3.2f);
    c.tilt_rad = number(input, 1.6f);
    c.unit_x_m = number(input, 50);
    c.unit_y_m = number(input, 20);
    c.motion = below(input, 4) == 1 ? V2I_FREE : V2I_ON_ROAD;
    if (below(input, 3) == 1)
        add_map(input, &c);
    if (below(input, 4) == 1)
        add_responses(input, &c);
    if (below(input, 4) == 1)
        add_wiring(input, &c);
    c.hysteresis = fabsf(number(input, 1));
    int is_calibrated = below(input, 2), is_measured = below(input, 2);
    for (int m = 0; m < c.antennas && is_calibrated; m++)
        gains[m] = (v2i_complex){1 + number(input, 1), number(input, 1)};
    for (int k = 0; k < POINTS * c.beams; k++)
        patterns[k] = is_measured ? fabsf(number(input, 1))
                                  : (k / c.beams * c.beams / POINTS == k % c.beams) + 0.01f;
    c.element_gains = is_calibrated ? gains : NULL;
    c.patterns = patterns;
    c.pattern_rows = c.rows > 1 ? 2 : 1;
    c.pattern_points = POINTS / c.pattern_rows;
    return c;
}

/* Noise alone seldom starts a track, so the samples may hold a wave as the plan would see it. */
static void add_wave(const v2i_config *c, const uint16_t *codes, const float *psi_rad, float size,
                     v2i_complex *samples) {
    int columns = c->antennas / c->rows;
    for (int n = 0; n < c->rf_chains; n++)
        for (int m = 0; m < c->antennas; m++) {
            float code_rad = 6.2831853f * codes[n * c->antennas + m] / (float)(1 << c->phase_bits);
            float wave_rad = (float)(m % columns) * psi_rad[0] + (float)(m / columns) * psi_rad[1];
            samples[n].re += size * cosf(wave_rad - code_rad);
            samples[n].im += size * sinf(wave_rad - code_rad);
        }
}

/* The direction of a car that drives along the straight lane, on which units can agree. */
static void aim(const v2i_config *c, double time_s, float *psi_rad) {
    double dx_m = 20 * time_s - c->unit_x_m, dy_m = c->lane_offset_m - c->unit_y_m;
    double along_m = dx_m * cos(c->mounting_angle_rad) + dy_m * sin(c->mounting_angle_rad);
    double range_m = sqrt(dx_m * dx_m + dy_m * dy_m + c->rsu_height_m * c->rsu_height_m + 1e-9);
    psi_rad[0] = (float)(6.2831853 * c->spacing_wavelengths * along_m / range_m);
}

static void check(const v2i_corridor *engine, const v2i_config *c, const v2i_decision *d,
                  const uint16_t *codes, int count) {
    /* On a road, metres may be missing only with a warning that names the cause. */
    int has_metres = c->motion == V2I_ON_ROAD && !(isnan(d->x_m) && d->warnings);
    double metres[] = {d->x_m,     d->y_m,     d->speed_mps,    d->accel_mps2,
                       d->x_std_m, d->y_std_m, d->speed_std_mps};
    for (size_t k = 0; k < sizeof metres / sizeof *metres; k++)
        REQUIRE(has_metres ? isfinite(metres[k]) : isnan(metres[k]) || d->result >= V2I_BAD_CONFIG);
    REQUIRE(!has_metres || (isfinite(d->heading_rad) && fabsf(d->xy_correlation) <= 1));
    REQUIRE(isfinite(d->time_s) && isfinite(d->psi_rad) && isfinite(d->psi_std_rad));
    REQUIRE(isfinite(d->psi_row_rad) && isfinite(d->psi_row_std_rad));
    REQUIRE(isfinite(d->snr) && isfinite(d->innovation));
    REQUIRE(d->status <= V2I_LOST && (!d->beam || d->beam < c->beams));
    REQUIRE(d->lane >= -1 && d->lane < c->lanes);
    REQUIRE(d->result != V2I_BAD_VALUE || d->field);
    for (int k = 0; k < count; k++)
        REQUIRE(codes[k] < (c->probes ? c->beams : 1 << c->phase_bits));
    double covariance[16];
    for (int k = 0; k < 16 && !v2i_corridor_covariance(engine, d->vehicle, covariance); k++)
        REQUIRE(!has_metres || isfinite(covariance[k]));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    bytes input = {data, size};
    v2i_config c = settings(&input);
    v2i_config units[MOST_UNITS] = {c, c, c};
    int unit_count = 1, unit = 0;
    if (c.tracker == V2I_ROBUST && c.motion == V2I_ON_ROAD)
        unit_count += below(&input, MOST_UNITS);
    for (int k = 1; k < unit_count; k++)
        units[k].unit_x_m += (double)number(&input, 40);
    v2i_corridor *engine;
    if (v2i_corridor_create(NULL, (const v2i_config *[]){units, units + 1, units + 2}, unit_count,
                            &engine))
        return 0;
    uint32_t plans[MOST_UNITS] = {0};
    int count = c.probes ? c.probes : c.rf_chains * c.antennas;
    uint16_t *codes = calloc((size_t)count, sizeof *codes);
    v2i_complex *digital = calloc((size_t)c.rf_chains, sizeof *digital);
    v2i_decision last = {0};
    double time_s = 0;
    float psi_rad[2] = {0, -1};
    while (input.left) {
        int action = below(&input, 8),
            kind = c.probes ? V2I_POWERS : below(&input, unit_count > 1 ? 1 : 3);
        uint32_t vehicle = action == 7 ? (uint32_t)below(&input, CARS) : last.vehicle;
        unit = (unit + 1 + (action == 4)) % unit_count;
        double leap = unit_count == 1 || !below(&input, 16) ? (double)number(&input, 100) : 0;
        double now_s = time_s + c.period_s * (!unit + leap);
        if (unit_count > 1)
            v2i_corridor_plan_weights(engine, unit, plans[unit], codes, digital);
        time_s = fabs(now_s) < 1e12 ? now_s : time_s;
        if (action == 6 && (unit_count == 1 || !below(&input, 32))) {
            v2i_corridor_release(engine, vehicle);
            continue;
        }
        if (action == 5 && (unit_count == 1 || !below(&input, 8))) {
            v2i_report report = {.vehicle = vehicle, .time_s = now_s};
            float *const fields[] = {&report.x_m,     &report.y_m,     &report.speed_mps,
                                     &report.x_std_m, &report.y_std_m, &report.speed_std_mps};
            for (int k = 0; k < 6; k++)
                *fields[k] = number(&input, k < 3 ? 80 : 3);
            report.heading_rad = number(&input, 3);
            v2i_corridor_take_report(engine, unit, &report, &last, codes, digital);
        } else {
            int widths[] = {c.rf_chains, 1, c.antennas, c.probes};
            v2i_complex samples[MOST_ANTENNAS] = {{0}};
            v2i_sounding sounding = {.vehicle = vehicle, .plan = plans[unit], .time_s = now_s};
            sounding.noise_power = number(&input, 1);
            sounding.gain.re = number(&input, 1);
            if (action == 4)
                take(&input, &sounding.plan, sizeof sounding.plan);
            for (int k = 0; k < widths[kind]; k++) {
                samples[k].re = number(&input, 1);
                samples[k].im = c.probes && action < 3 ? codes[k] : number(&input, 1);
            }
            for (int axis = 0; axis < (c.rows > 1 ? 2 : 1); axis++)
                psi_rad[axis] += 0.01f * (float)(below(&input, 31) - 15);
            if (unit_count > 1)
                aim(units + unit, time_s, psi_rad);
            if (kind == V2I_CHAINS)
                add_wave(&c, codes, psi_rad, number(&input, 10), samples);
            v2i_delay delay = {.delay_s = 1e-7 * (1 + (double)number(&input, 1)),
                               .std_s = 1e-8f * number(&input, 1)};
            v2i_corridor_step_with_delay(engine, unit, kind, &sounding, &delay, samples,
                                         action == 3 && !below(&input, 8) ? 0 : widths[kind], &last,
                                         codes, digital);
        }
        plans[unit] = last.plan;
        REQUIRE(last.unit == unit && last.serving_unit < unit_count);
        REQUIRE(last.silent_unit < unit_count && last.clock_restarted <= 1);
        check(engine, &c, &last, codes, count);
    }
    free(codes);
    free(digital);
    v2i_corridor_destroy(engine);
    return 0;
}
