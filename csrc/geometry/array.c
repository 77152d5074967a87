#include "geometry/array.h"

static const double MAX_POWER_GAIN = 1e8;
enum { MAX_TABLE_VALUES = 1 << 26 };

static int elements_are_valid(const v2i_config *c) {
    char taken[V2I_MAX_ANTENNAS] = {0};
    int alive = 0;
    for (int m = 0; m < c->antennas; m++) {
        int place = c->positions ? c->positions[m] : m;
        double power = c->element_gains ? energy(widened(c->element_gains[m])) : 1;
        if (!within(place, 0, c->antennas - 1) || taken[place]++ ||
            !within(power, 0, MAX_POWER_GAIN))
            return 0;
        alive += power > 1e-20;
    }
    return alive >= 2;
}

static int chains_are_valid(const v2i_config *c) {
    char taken[V2I_MAX_CHAINS] = {0};
    for (int n = 0; n < c->rf_chains; n++) {
        int chain = c->chain_order ? c->chain_order[n] : n;
        double power = c->chain_gains ? energy(widened(c->chain_gains[n])) : 1;
        if (!within(chain, 0, c->rf_chains - 1) || taken[chain]++ ||
            !within(power, 1 / MAX_POWER_GAIN, MAX_POWER_GAIN))
            return 0;
    }
    return 1;
}

static int table_is_valid(const v2i_config *c) {
    double values = (double)c->response_rows * c->response_points * c->antennas;
    if (c->response_points < 2 || c->response_rows < 1 || values > MAX_TABLE_VALUES)
        return 0;
    for (int k = 0; k < (int)values; k++)
        if (!within(energy(widened(c->responses[k])), 0, MAX_POWER_GAIN))
            return 0;
    return 1;
}

int v2i_array_is_valid(const v2i_config *c) {
    return within(c->antennas, 2, V2I_MAX_ANTENNAS) && within(c->phase_bits, 1, V2I_MAX_BITS) &&
           within(c->rows, 1, c->antennas / 2) && c->antennas % c->rows == 0 &&
           within(c->rf_chains, 1, smaller(V2I_MAX_CHAINS, c->antennas)) &&
           !(c->sub_connected && c->antennas % c->rf_chains) &&
           within(c->spacing_wavelengths, 0.05, 4) && within(c->row_spacing_wavelengths, 0.05, 4) &&
           elements_are_valid(c) && chains_are_valid(c) && (!c->responses || table_is_valid(c));
}

static void take_memory(v2i_array *array, v2i_pool *pool) {
    size_t cells = (size_t)array->cells;
    for (int k = 0; k < array->angles; k++) {
        array->place[k] = v2i_pool_take(pool, cells, sizeof(uint16_t));
        array->lever[k] = v2i_pool_take(pool, cells, sizeof(float));
    }
    array->layout.column = array->place[0];
    array->layout.row = array->place[1];
    array->phase = v2i_pool_take(pool, cells, sizeof(uint32_t));
    array->amplitude = v2i_pool_take(pool, cells, sizeof(float));
    array->wave.re = v2i_pool_take(pool, cells, sizeof(float));
    array->wave.im = v2i_pool_take(pool, cells, sizeof(float));
    array->phasors = v2i_pool_take(pool, (size_t)1 << array->layout.bits, sizeof(v2i_complex));
    array->codes =
        v2i_pool_take(pool, (size_t)(array->chains * array->layout.stride), sizeof(uint16_t));
}

static void place_elements(v2i_array *array, const v2i_config *config) {
    double aperture = 0;
    for (int m = 0; m < array->antennas; m++) {
        int cell = v2i_cell_of(array, m), position = config->positions ? config->positions[m] : m;
        int place[V2I_ANGLES] = {position % array->count[0], position / array->count[0]};
        for (int k = 0; k < array->angles; k++) {
            array->place[k][cell] = (uint16_t)place[k];
            array->lever[k][cell] = (float)(place[k] - (array->count[k] - 1) / 2.0);
        }
        v2i_complex_double gain =
            config->element_gains ? widened(config->element_gains[m]) : polar(1, 0);
        array->phase[cell] = to_phase(atan2(gain.im, gain.re));
        array->amplitude[cell] = (float)sqrt(energy(gain) / array->span);
        aperture += sqrt(energy(gain));
    }
    array->full_gain = square(aperture) / array->antennas;
}

static void take_table(v2i_array *array, const v2i_config *config, v2i_pool *pool) {
    size_t points = (size_t)(config->response_points * config->response_rows);
    v2i_complex *factors = v2i_pool_take(pool, points * (size_t)array->cells, sizeof *factors);
    array->table = (v2i_response_table){factors, {config->response_points, config->response_rows}};
    const v2i_complex *given = config->responses;
    for (size_t point = 0; factors && point < points; point++)
        for (int m = 0; m < array->antennas; m++)
            factors[point * (size_t)array->cells + (size_t)v2i_cell_of(array, m)] = *given++;
}

void v2i_array_init(v2i_array *array, const v2i_config *config, const v2i_kernels *kernels,
                    v2i_pool *pool) {
    int banks = config->sub_connected ? config->rf_chains : 1, span = config->antennas / banks;
    int stride = (span + V2I_LANES - 1) / V2I_LANES * V2I_LANES;
    *array = (v2i_array){.kernels = kernels,
                         .layout = {.chains = config->rf_chains,
                                    .bits = config->phase_bits,
                                    .stride = stride,
                                    .bank_step = banks > 1 ? stride : 0},
                         .antennas = config->antennas,
                         .chains = config->rf_chains,
                         .angles = config->rows > 1 ? 2 : 1,
                         .count = {config->antennas / config->rows, config->rows},
                         .span = span,
                         .cells = banks * stride};
    const double spacing[] = {config->spacing_wavelengths, config->row_spacing_wavelengths};
    for (int k = 0; k < array->angles; k++) {
        array->beam_rad.at[k] = V2I_TURN / array->count[k];
        array->per_beam.at[k] = array->count[k] / V2I_TURN;
        array->reach_rad.at[k] = V2I_TURN * spacing[k];
    }
    take_memory(array, pool);
    if (config->responses)
        take_table(array, config, pool);
    if (pool->exhausted)
        return;
    place_elements(array, config);
    int levels = 1 << config->phase_bits;
    for (int code = 0; code < levels; code++)
        array->phasors[code] = narrowed(polar(1, V2I_TURN * code / levels));
    for (int n = 0; n < array->chains; n++) {
        v2i_complex_double gain =
            config->chain_gains ? widened(config->chain_gains[n]) : polar(1, 0);
        array->undo_chain[n] =
            (v2i_complex_double){gain.re / energy(gain), -gain.im / energy(gain)};
        array->has_chain_gains |= gain.re != 1 || gain.im;
    }
}

static float blend(float low, float high, float share) {
    return low + share * (high - low);
}

/* Multiplies the wave by the table's factors, interpolated linearly in each angle. */
V2I_RARE static void apply_table(v2i_array *array, v2i_pair psi_rad) {
    const v2i_complex *corner = array->table.factors;
    size_t step[V2I_ANGLES] = {0, 0}, size = (size_t)array->cells;
    float share[V2I_ANGLES] = {0, 0};
    for (int k = 0; k < array->angles && array->table.points[k] > 1; k++) {
        double reach_rad = array->reach_rad.at[k], last = array->table.points[k] - 1;
        double angle_rad = fabs(psi_rad.at[k]) > reach_rad ? wrap(psi_rad.at[k]) : psi_rad.at[k];
        double point = clamp((angle_rad / reach_rad + 1) / 2 * last, 0, last * (1 - 1e-9));
        corner += (size_t)point * size;
        share[k] = (float)(point - floor(point));
        step[k] = size;
        size *= (size_t)array->table.points[k];
    }
    const v2i_complex *above = corner + step[1];
    for (size_t m = 0; m < (size_t)array->cells; m++) {
        float re = blend(blend(corner[m].re, corner[m + step[0]].re, share[0]),
                         blend(above[m].re, above[m + step[0]].re, share[0]), share[1]);
        float im = blend(blend(corner[m].im, corner[m + step[0]].im, share[0]),
                         blend(above[m].im, above[m + step[0]].im, share[0]), share[1]);
        v2i_complex ideal = {array->wave.re[m], array->wave.im[m]};
        array->wave.re[m] = ideal.re * re - ideal.im * im;
        array->wave.im[m] = ideal.re * im + ideal.im * re;
    }
}

static void project(const v2i_array *array, int angle, v2i_response *response) {
    v2i_wave wave = {array->wave.re, array->wave.im, array->lever[angle]};
    array->kernels->project(&array->layout, array->codes, array->phasors, &wave,
                            (v2i_complex *)response->sums[angle]);
}

/*   a_n = sum over m of conj(f_nm) g_m exp(j (column_m psi + row_m psi_row)) */
void v2i_array_respond(v2i_array *array, v2i_pair psi_rad, int slopes, v2i_response *response) {
    const uint32_t steps[V2I_ANGLES] = {to_phase(psi_rad.at[0]), to_phase(psi_rad.at[1])};
    array->kernels->steer(&array->layout, array->phase, array->amplitude, steps, array->cells,
                          &array->wave);
    if (array->table.factors)
        apply_table(array, psi_rad);
    project(array, 0, response);
    if (slopes > 1)
        project(array, 1, response);
}

V2I_RARE void v2i_array_receive(v2i_array *array, const v2i_complex *snapshot,
                                v2i_complex *outputs) {
    for (int first = 0; first < array->cells; first += array->layout.stride) {
        for (int m = 0; m < array->span; m++) {
            float alive = array->amplitude[first + m] > 0;
            array->wave.re[first + m] = alive * snapshot[m].re;
            array->wave.im[first + m] = alive * snapshot[m].im;
        }
        snapshot += array->span;
    }
    double scale = 1 / sqrt(array->span);
    v2i_response response;
    project(array, 0, &response);
    for (int n = 0; n < array->chains; n++)
        outputs[n] = narrowed(scaled(v2i_value(&response, n), scale));
}
