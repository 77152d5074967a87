/* Prepares a table of beam patterns: its floor, each beam's shape, and the beams of the scan. */
#include "tracker/powers/patterns.h"

#include <stdlib.h>

static int cell_count(const v2i_patterns *model) {
    return model->points[0] * model->points[1];
}

static float *amplitudes_at(const v2i_patterns *model, int cell) {
    return model->amplitudes + (size_t)cell * (size_t)(model->beams + 1);
}

/* beam: or the count of beams, for the best. */
static float gain_at(const v2i_patterns *model, int cell, int beam) {
    return squaref(amplitudes_at(model, cell)[beam]);
}

/* Of the angle from broadside. No wave comes from a cell where it is over 1. */
static float sine_squared(const v2i_patterns *model, int cell) {
    const int point[V2I_ANGLES] = {cell % model->points[0], cell / model->points[0]};
    float sum = 0;
    for (int axis = 0; axis < model->axes; axis++) {
        const float angle_rad = TURN_F * (float)point[axis] / (float)model->points[axis] - PI_F;
        sum += squaref(angle_rad / model->end_fire_rad[axis]);
    }
    return sum;
}

static int ascending(const void *a, const void *b) {
    const float left = *(const float *)a, right = *(const float *)b;
    return (left > right) - (left < right);
}

/* A measured pattern never falls below the noise of its measurement.
 * floors: scratch, 2 x beams. */
static void remove_floor(v2i_patterns *model, const float *patterns, float *floors) {
    const int beams = model->beams;
    float top = 1e-37f;
    memcpy(floors, patterns, (size_t)beams * sizeof *floors);
    for (int cell = 0; cell < cell_count(model); cell++)
        for (int b = 0; b < beams; b++) {
            floors[b] = minf(floors[b], patterns[(size_t)cell * beams + b]);
            top = maxf(top, patterns[(size_t)cell * beams + b]);
        }
    float *sorted = memcpy(floors + beams, floors, (size_t)beams * sizeof *floors);
    qsort(sorted, (size_t)beams, sizeof *sorted, ascending);
    const float typical = sorted[(beams - 1) / 2];
    const float range = maxf(top - typical, MEASURED_FLOOR * top);
    model->is_measured = typical > MEASURED_FLOOR * top;

    for (int cell = 0; cell < cell_count(model); cell++) {
        /* Mirror images go, but interpolation at end-fire needs a margin. */
        if (sine_squared(model, cell) > 1.15f)
            continue;
        float *amplitudes = amplitudes_at(model, cell);
        for (int b = 0; b < beams; b++) {
            amplitudes[b] = sqrtf((patterns[(size_t)cell * beams + b] - floors[b]) / range);
            amplitudes[beams] = maxf(amplitudes[beams], amplitudes[b]);
        }
    }
}

/* Puts a beam into a list of falling gains that holds `count`. Returns the new count. */
static int insert_ranked(uint16_t *beams, float *gains, int count, int beam, float gain) {
    if (count == RANKED_BEAMS && gain <= gains[count - 1])
        return count;
    int slot = count < RANKED_BEAMS ? count++ : count - 1;
    for (; slot > 0 && gains[slot - 1] < gain; slot--) {
        beams[slot] = beams[slot - 1];
        gains[slot] = gains[slot - 1];
    }
    beams[slot] = (uint16_t)beam;
    gains[slot] = gain;
    return count;
}

/* With fewer beams than a list has places, the rest of it repeats beam 0. */
static void rank_beams(v2i_patterns *model) {
    for (int cell = 0; cell < cell_count(model); cell++) {
        float strongest[RANKED_BEAMS] = {0};
        for (int b = 0, count = 0; b < model->beams; b++)
            count = insert_ranked(model->ranked[cell], strongest, count, b,
                                  gain_at(model, cell, b) * model->beam[b].trust);
    }
}

/* profile: the beam's highest gain at each point of the axis. */
static void measure_lobes(const float *profile, int points, int axis, beam_shape *beam) {
    const float step_rad = TURN_F / (float)points;
    int top = 0;
    for (int point = 0; point < points; point++)
        top = profile[point] > profile[top] ? point : top;
    beam->peak = profile[top];

    int width = 1;
    for (int k = 1; width < points && profile[(top + k) % points] > beam->peak / 2; k++)
        width++;
    for (int k = 1; width < points && profile[(top + points - k) % points] > beam->peak / 2; k++)
        width++;
    beam->width_rad[axis] = (float)width * step_rad;
    beam->peak_rad[axis] = (float)top * step_rad - PI_F;
}

/* profiles: scratch, points[0] + points[1]. */
static void describe_beam(v2i_patterns *model, int b, float *profiles) {
    const int points = model->points[0], rows = model->points[1];
    beam_shape *beam = &model->beam[b];
    memset(profiles, 0, (size_t)(points + rows) * sizeof *profiles);
    for (int row = 0; row < rows; row++)
        for (int point = 0; point < points; point++) {
            const float gain = gain_at(model, row * points + point, b);
            profiles[point] = maxf(profiles[point], gain);
            profiles[points + row] = maxf(profiles[points + row], gain);
        }
    for (int axis = 0; axis < model->axes; axis++)
        measure_lobes(profiles + axis * points, model->points[axis], axis, beam);
    /* The height of a measured beam is partly an error of the measurement. */
    beam->trust = model->is_measured ? powf(beam->peak + IN_VIEW, -PEAK_ERROR) : 1;
}

static int covers(const v2i_patterns *model, int cell, int beam) {
    return gain_at(model, cell, beam) >= COVERED * gain_at(model, cell, model->beams);
}

/* Greedy set cover: of the beams that cover the first open cell, takes the one that covers the
 * most. open: scratch, cells. Returns the number of beams in `cover`. */
static int cover_view(const v2i_patterns *model, int *open, uint16_t *cover) {
    int count = 0, left = 0;
    for (int cell = 0; cell < cell_count(model); cell++)
        if (sine_squared(model, cell) <= 1 && gain_at(model, cell, model->beams) >= IN_VIEW)
            open[left++] = cell;
    while (left) {
        int chosen = 0, most = 0, still = 0;
        for (int b = 0; b < model->beams; b++) {
            if (!covers(model, open[0], b))
                continue;
            int covered = 0;
            for (int k = 0; k < left; k++)
                covered += covers(model, open[k], b);
            if (covered > most)
                most = covered, chosen = b;
        }
        cover[count++] = (uint16_t)chosen;
        for (int k = 0; k < left; k++)
            if (!covers(model, open[k], chosen))
                open[still++] = open[k];
        left = still;
    }
    return count;
}

static int common_divisor(int a, int b) {
    return b ? common_divisor(b, a % b) : a;
}

/* Strides of the golden ratio spread any stretch of the scan over all directions, so that most of
 * it is dark and a moving car cannot keep ahead of it. */
static void order_scan(v2i_patterns *model, const uint16_t *cover, int count) {
    int stride = (int)((3 - sqrtf(5)) / 2 * (float)count) + 1;
    while (count && common_divisor(count, stride) != 1)
        stride++;
    for (int k = 0; k < count; k++)
        model->taken[model->scan[k] = cover[k * stride % count]] = 1;
    model->scan_length = count ? count : model->beams;
    model->distinct_share = (float)model->scan_length / (float)model->beams;
    for (int b = 0; b < model->beams; b++) {
        if (!model->taken[b])
            model->scan[count++] = (uint16_t)b;
        model->taken[b] = 0;
    }
}

/* Returns 0 when memory runs out. */
static int prepare(v2i_patterns *model, const float *patterns, v2i_pool *pool) {
    const size_t beams = (size_t)model->beams, cells = (size_t)cell_count(model);
    v2i_pool scratch = {0};
    model->amplitudes = v2i_pool_take(pool, cells * (beams + 1), sizeof *model->amplitudes);
    model->ranked = v2i_pool_take(pool, cells, sizeof *model->ranked);
    model->beam = v2i_pool_take(pool, beams, sizeof *model->beam);
    model->scan = v2i_pool_take(pool, beams, sizeof *model->scan);
    model->taken = v2i_pool_take(pool, beams, sizeof *model->taken);
    float *floors = v2i_pool_take(&scratch, 2 * beams, sizeof *floors);
    float *profiles = v2i_pool_take(&scratch, cells + 1, sizeof *profiles);
    int *open = v2i_pool_take(&scratch, cells, sizeof *open);
    uint16_t *cover = v2i_pool_take(&scratch, beams, sizeof *cover);
    const int has_memory = !pool->exhausted && !scratch.exhausted;
    if (has_memory) {
        remove_floor(model, patterns, floors);
        for (int b = 0; b < model->beams; b++)
            describe_beam(model, b, profiles);
        rank_beams(model);
        order_scan(model, cover, cover_view(model, open, cover));
    }
    v2i_pool_free(&scratch);
    return has_memory;
}

v2i_patterns *v2i_patterns_create(const v2i_config *config, v2i_pool *pool) {
    v2i_patterns *model = v2i_pool_take(pool, 1, sizeof *model);
    if (!model)
        return NULL;
    *model = (v2i_patterns){
        .axes = config->pattern_rows > 1 ? 2 : 1,
        .points = {config->pattern_points, config->pattern_rows},
        .beams = config->beams,
        .probes = config->probes,
        .end_fire_rad = {config->pattern_circle ? INFINITY
                                                : TURN_F * (float)config->spacing_wavelengths,
                         TURN_F * (float)config->row_spacing_wavelengths},
    };
    pool->exhausted |= !prepare(model, config->patterns, pool);
    return model;
}

/* A beam is worth its share of the best gain. */
void v2i_pattern_values(const v2i_patterns *model, int cell, float *values) {
    const float per_best = 1 / (gain_at(model, cell, model->beams) + IN_VIEW);
    for (int b = 0; b < model->beams; b++)
        values[b] = gain_at(model, cell, b) * model->beam[b].trust * per_best;
}
