/* Checks what comes in, before anything is changed. */
#include "engine/engine.h"
#include "engine/fields.h"

static const float MAX_SAMPLE = 1e30f; /* sums over the array stay finite */
static const double MAX_TIME_S = 1e12;
static const double MAX_DELAY_S = 1e6;

int v2i_plan_is_valid(const v2i_unit *unit, uint32_t plan) {
    int family = v2i_plan_family(plan);
    if (unit->config.probes)
        return family == V2I_PLAN_BEAMS;
    if (family == V2I_PLAN_PROBE)
        return 1;
    if (!v2i_planner_knows(&unit->sensor.planner, plan))
        return 0;
    if (unit->config.tracker != V2I_ROBUST)
        return family == V2I_PLAN_COMBINER;
    return family == V2I_PLAN_FOLLOW || family == V2I_PLAN_SEARCH || family == V2I_PLAN_VERIFY ||
           family == V2I_PLAN_APPROACH;
}

static v2i_result bad_value(int *field, int which) {
    *field = which;
    return V2I_BAD_VALUE;
}

static v2i_result read_powers(v2i_unit *unit, v2i_input *input, int *field) {
    if (input->count > unit->config.beams)
        return V2I_BAD_SIZE;
    for (int k = 0; k < input->count; k++) {
        v2i_complex reading;
        memcpy(&reading, (const char *)input->given + (size_t)k * sizeof reading, sizeof reading);
        if (!within(reading.re, 0, MAX_SAMPLE))
            return bad_value(field, V2I_FIELD_POWER);
        if (!within(reading.im, 0, UINT16_MAX))
            return bad_value(field, V2I_FIELD_BEAM);
        int label = (int)reading.im, beam = unit->beam_of_label[label];
        if (!beam || (float)label != reading.im)
            return bad_value(field, V2I_FIELD_BEAM);
        unit->mended[k] = (v2i_complex){reading.re, (float)(beam - 1)};
    }
    input->samples = unit->mended;
    return V2I_OK;
}

/* The size of a float rises with its bits, and those of a NaN are above all others. The headroom
 * carries into the sign bit of any part that is too large, so one sum tests both parts. */
static int are_sound(const char *samples, int count) {
    const uint64_t signs = 0x8000000080000000u;
    uint64_t most, bits, carried = 0;
    memcpy(&most, &(v2i_complex){MAX_SAMPLE, MAX_SAMPLE}, sizeof most);
    V2I_FOR_CHAINS(k, count, {
        memcpy(&bits, samples + k * sizeof bits, sizeof bits);
        carried |= (bits & ~signs) + (~signs - most);
    });
    return !(carried & signs);
}

static v2i_result read_samples(v2i_unit *unit, v2i_input *input, int *field) {
    const v2i_config *config = &unit->config;
    v2i_complex *samples = unit->mended;
    int count = input->count;
    if (count != (input->kind == V2I_CHAINS     ? config->rf_chains
                  : input->kind == V2I_SNAPSHOT ? config->antennas
                                                : 1))
        return V2I_BAD_SIZE;
    v2i_copy_samples(samples, input->given, count);
    input->samples = samples;
    if (!are_sound(input->given, count))
        return bad_value(field, V2I_FIELD_SAMPLES);
    for (int k = 0; k < count && (config->swap_iq || config->conjugate); k++) {
        v2i_complex z = config->swap_iq ? (v2i_complex){samples[k].im, samples[k].re} : samples[k];
        samples[k] = (v2i_complex){z.re, config->conjugate ? -z.im : z.im};
    }
    if (unit->is_reordered && input->kind == V2I_CHAINS) {
        v2i_complex channels[V2I_MAX_CHAINS];
        v2i_copy_samples(channels, samples, count);
        for (int k = 0; k < count; k++)
            samples[unit->chain_of[k]] = channels[k];
    }
    return V2I_OK;
}

static int takes_kind(const v2i_config *config, int kind) {
    if (config->probes)
        return kind == V2I_POWERS;
    if (config->tracker == V2I_ROBUST)
        return kind == V2I_CHAINS || kind == V2I_SNAPSHOT;
    if (config->hybrid == V2I_HYBRID_IDEAL)
        return kind == V2I_SNAPSHOT;
    return kind == V2I_CHAINS || kind == V2I_COMBINED || kind == V2I_SNAPSHOT;
}

v2i_result v2i_read_input(v2i_unit *unit, const v2i_track *track, v2i_input *input, int *field) {
    const v2i_config *config = &unit->config;
    const v2i_sounding *sounding = &input->sounding;
    if (!takes_kind(config, input->kind))
        return V2I_BAD_KIND;
    if (input->count < 0 || (input->count && !input->given))
        return V2I_BAD_SIZE;
    if (!within(sounding->time_s, -MAX_TIME_S, MAX_TIME_S))
        return bad_value(field, V2I_FIELD_TIME);
    if (!within(sounding->noise_power, 0, MAX_SAMPLE))
        return bad_value(field, V2I_FIELD_NOISE_POWER);
    if (!within(energy(widened(sounding->gain)), 0, square(MAX_SAMPLE)))
        return bad_value(field, V2I_FIELD_GAIN);
    if (input->delay.std_s && !within(input->delay.std_s, 0, 1))
        return bad_value(field, V2I_FIELD_DELAY_STD);
    if (input->delay.std_s && !within(input->delay.delay_s, -MAX_DELAY_S, MAX_DELAY_S))
        return bad_value(field, V2I_FIELD_DELAY);
    input->plan = sounding->plan;
    if (input->plan == V2I_LATEST_PLAN)
        input->plan = track && input->kind != V2I_SNAPSHOT ? track->plan : 0;
    if (input->plan && !v2i_plan_is_valid(unit, input->plan))
        return V2I_BAD_PLAN;
    v2i_result result = V2I_OK;
    if (input->count)
        result =
            config->probes ? read_powers(unit, input, field) : read_samples(unit, input, field);
    /* With no plan, any finite samples only ask for one. Readings of real beams count even so. */
    if (result == V2I_BAD_VALUE && *field == V2I_FIELD_BEAM && !sounding->plan)
        result = V2I_OK, *field = input->count = 0;
    if (result)
        return result;

    int unplanned = !input->plan && (input->kind == V2I_CHAINS || input->kind == V2I_COMBINED);
    if (unplanned || config->survey || v2i_plan_family(input->plan) == V2I_PLAN_PROBE)
        input->count = 0;
    if (config->tracker == V2I_ROBUST || config->survey)
        return V2I_OK;
    if (!track)
        return V2I_NEEDS_REPORT;
    if (input->count && input->kind != V2I_SNAPSHOT && !sounding->noise_power)
        return V2I_NEEDS_GAIN;
    return V2I_OK;
}

v2i_result v2i_check_report(const v2i_report *r, int *field) {
    const struct {
        int field;
        double value, low, high;
    } limits[] = {{V2I_FIELD_TIME, r->time_s, -MAX_TIME_S, MAX_TIME_S},
                  {V2I_FIELD_HEADING, r->heading_rad, -7, 7},
                  {V2I_FIELD_X, r->x_m, -1e5, 1e5},
                  {V2I_FIELD_Y, r->y_m, -1e5, 1e5},
                  {V2I_FIELD_SPEED, r->speed_mps, -1e3, 1e3},
                  {V2I_FIELD_X_STD, r->x_std_m, 0, 1e4},
                  {V2I_FIELD_Y_STD, r->y_std_m, 0, 1e4},
                  {V2I_FIELD_SPEED_STD, r->speed_std_mps, 0, 1e3}};
    for (size_t k = 0; k < sizeof limits / sizeof *limits; k++)
        if (!within(limits[k].value, limits[k].low, limits[k].high))
            return bad_value(field, limits[k].field);
    return V2I_OK;
}
