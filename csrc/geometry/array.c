#include "geometry/array.h"

void v2i_array_init(v2i_array *array, const v2i_config *config, const v2i_kernels *kernels,
                    v2i_pool *pool) {
    int antennas = config->antennas, rows = config->sub_connected ? config->rf_chains : 1;
    int span = antennas / rows, stride = (span + V2I_LANES - 1) / V2I_LANES * V2I_LANES;
    size_t cells = (size_t)(rows * stride), levels = (size_t)1 << config->phase_bits;
    float *lever = v2i_pool_take(pool, cells, sizeof(float));
    *array = (v2i_array){
        .kernels = kernels,
        .layout = {config->rf_chains, config->phase_bits, stride, rows > 1 ? stride : 0},
        .antennas = antennas,
        .chains = config->rf_chains,
        .bits = config->phase_bits,
        .span = span,
        .stride = stride,
        .row_step = rows > 1 ? stride : 0,
        .cells = (int)cells,
        .beam_rad = V2I_TURN / antennas,
        .wave.lever = lever};
    array->place = v2i_pool_take(pool, cells, sizeof(uint16_t));
    array->phase = v2i_pool_take(pool, cells, sizeof(uint32_t));
    array->amplitude = v2i_pool_take(pool, cells, sizeof(float));
    array->wave.re = v2i_pool_take(pool, cells, sizeof(float));
    array->wave.im = v2i_pool_take(pool, cells, sizeof(float));
    array->phasors = v2i_pool_take(pool, levels, sizeof(v2i_complex));
    array->codes = v2i_pool_take(pool, (size_t)(array->chains * stride), sizeof(uint16_t));
    if (pool->exhausted)
        return;

    double aperture = 0;
    for (int m = 0; m < antennas; m++) {
        int cell = v2i_cell_of(array, m);
        v2i_number gain = {1, 0};
        if (config->element_gains)
            gain = widened(config->element_gains[m]);
        array->place[cell] = (uint16_t)(config->positions ? config->positions[m] : m);
        array->phase[cell] = to_phase(atan2(gain.im, gain.re));
        array->amplitude[cell] = (float)sqrt(energy(gain) / span);
        lever[cell] = (float)(array->place[cell] - (antennas - 1) / 2.0);
        aperture += sqrt(energy(gain));
    }
    array->full_gain = square(aperture) / antennas;
    for (size_t k = 0; k < levels; k++)
        array->phasors[k] = narrowed(polar(1, V2I_TURN * (double)k / (double)levels));
    for (int n = 0; n < array->chains; n++) {
        v2i_number gain = config->chain_gains ? widened(config->chain_gains[n]) : polar(1, 0);
        array->undo_chain[n] = (v2i_number){gain.re / energy(gain), -gain.im / energy(gain)};
    }
}

static void project(const v2i_array *array, v2i_complex *sums) {
    array->kernels->project(&array->layout, array->codes, array->phasors, &array->wave, sums);
}

void v2i_array_respond(v2i_array *array, double psi_rad, v2i_response *response) {
    array->kernels->steer(array->place, array->phase, array->amplitude, to_phase(psi_rad),
                          array->cells, &array->wave);
    project(array, response->sums);
}

void v2i_array_receive(v2i_array *array, const v2i_complex *snapshot, v2i_number *outputs) {
    for (int first = 0; first < array->cells; first += array->stride, snapshot += array->span)
        for (int m = 0; m < array->span; m++) {
            float alive = array->amplitude[first + m] > 0;
            array->wave.re[first + m] = alive * snapshot[m].re;
            array->wave.im[first + m] = alive * snapshot[m].im;
        }
    double scale = 1 / sqrt(array->span);
    v2i_response response;
    project(array, response.sums);
    for (int n = 0; n < array->chains; n++)
        outputs[n] = scaled(v2i_value(&response, n), scale);
}
