/* Prepares a table of beam patterns for the power-only tracker. */
#include "trackers/power/state.h"

#include <stdlib.h>

static float gain_at(const v2i_power_model *model, int point, int beam) {
    return model->gains[(size_t)(point % model->points) * model->beams + beam];
}

static int ascending(const void *a, const void *b) {
    float left = *(const float *)a, right = *(const float *)b;
    return (left > right) - (left < right);
}

/* A measured pattern never falls below the noise of its measurement. A beam whose weakest power
 * is far above the others' is a wide one, and keeps the rest as gain. */
static void remove_floor(v2i_power_model *model, const float *patterns, float *floors) {
    const int beams = model->beams;
    const size_t cells = (size_t)model->points * beams;
    float top = 1e-37f;
    for (int b = 0; b < beams; b++)
        model->beam[b].floor = patterns[b];
    for (size_t row = 0; row < cells; row += beams)
        for (int b = 0; b < beams; b++) {
            model->beam[b].floor = minf(model->beam[b].floor, patterns[row + b]);
            top = maxf(top, patterns[row + b]);
        }
    for (int b = 0; b < beams; b++)
        floors[b] = model->beam[b].floor;
    qsort(floors, (size_t)beams, sizeof(float), ascending);
    const float typical = floors[(beams - 1) / 2];
    model->measured = typical > 0.003f * top;
    const float range = maxf(top - typical, 1e-3f * top), negligible = 0.01f * top;
    for (int b = 0; b < beams; b++)
        floors[b] = minf(model->beam[b].floor, 1.25f * typical);
    for (size_t row = 0; row < cells; row += beams)
        for (int b = 0; b < beams; b++)
            model->gains[row + b] = (patterns[row + b] - floors[b]) / range;
    for (int b = 0; b < beams; b++)
        model->beam[b].floor = (floors[b] + negligible) / (typical + negligible);
}

/* With fewer beams than a list has places, the rest of it repeats beam 0. */
static void rank_beams(v2i_power_model *model) {
    for (int point = 0; point < model->points; point++) {
        const float *row = model->gains + (size_t)point * model->beams;
        float gains[RANKED_BEAMS];
        for (int b = 0, count = 0; b < model->beams; b++)
            count = insert_ranked(model->ranked[point], gains, count, RANKED_BEAMS, b, row[b]);
    }
}

static void describe_beam(v2i_power_model *model, int b) {
    const int points = model->points;
    const float step_rad = 2 * PI_F / (float)points;
    beam_shape *beam = &model->beam[b];
    int top = 0;
    for (int point = 0; point < points; point++)
        if (gain_at(model, point, b) > beam->peak)
            beam->peak = gain_at(model, top = point, b);
    beam->proper = beam->peak > PROPER_GAIN * gain_at(model, top, model->ranked[top][0]);

    /* Part of what sets a measured peak above its neighbours' is the error of measuring it. */
    beam->trust = model->measured ? powf(beam->peak + 0.05f, -DISTRUST) : 1;

    int width = 1;
    for (int k = 1; width < points && gain_at(model, top + k, b) > beam->peak / 2; k++)
        width++;
    for (int k = 1; width < points && gain_at(model, top + points - k, b) > beam->peak / 2; k++)
        width++;
    beam->width_rad = minf((float)width * step_rad, 1);

    /* The arc is the circle without its longest weak stretch. */
    int longest = 0, after = top;
    for (int k = 1, weak = 0; k <= points; k++) {
        weak = gain_at(model, top + k, b) < STRONG_LOBE * beam->peak ? weak + 1 : 0;
        if (weak > longest)
            longest = weak, after = (top + k) % points;
    }
    beam->span_rad = (float)(points - longest + (longest > 0)) * step_rad;
    beam->middle_rad = wrapf((float)after * step_rad - PI_F + beam->span_rad / 2);
}

static int covers(const v2i_power_model *model, int point, int beam) {
    float best = gain_at(model, point, model->ranked[point % model->points][0]);
    return best < IN_VIEW || gain_at(model, point, beam) >= COVERED * best;
}

/* Walks round the circle, taking at each gap the proper beam that covers the longest run. */
static int cover_circle(const v2i_power_model *model, uint16_t *cover) {
    int count = 0;
    for (int point = 0; point < model->points;) {
        int chosen = model->ranked[point][0], reach = 0;
        int needed = gain_at(model, point, chosen) >= IN_VIEW;
        for (int k = count - 1; k >= 0 && needed; k--)
            needed = !covers(model, point, cover[k]);
        for (int b = 0; b < model->beams && needed; b++) {
            int run = 0;
            while (model->beam[b].proper && run < model->points && covers(model, point + run, b))
                run++;
            if (run > reach)
                reach = run, chosen = b;
        }
        if (needed)
            cover[count++] = (uint16_t)chosen;
        point++;
    }
    return count;
}

static int common_divisor(int a, int b) {
    return b ? common_divisor(b, a % b) : a;
}

/* Strides of the golden ratio spread any stretch of the scan over all directions, so that most of
 * it is dark and a moving car cannot keep ahead of it. */
static void order_scan(v2i_power_model *model, uint16_t *cover) {
    int count = cover_circle(model, cover), stride = (int)(0.382f * (float)count) + 1;
    while (count && common_divisor(count, stride) != 1)
        stride++;
    for (int k = 0; k < count; k++)
        model->taken[model->scan[k] = cover[k * stride % count]] = 1;
    model->scan_length = count ? count : model->beams;
    for (int b = 0; b < model->beams; b++) {
        if (!model->taken[b])
            model->scan[count++] = (uint16_t)b;
        model->taken[b] = 0;
    }
}

v2i_power_model *v2i_power_create(const v2i_config *config) {
    const size_t beams = (size_t)config->beams, points = (size_t)config->pattern_points;
    v2i_power_model *model = malloc(sizeof *model);
    if (!model)
        return NULL;
    *model = (v2i_power_model){
        .beams = config->beams,
        .points = config->pattern_points,
        .probes = config->probes,
        .period_s = (float)config->period_s,
        .lead_s = (float)(config->period_s * config->lead_periods),
        .coast_s = (float)config->coast_s,
        .end_fire_rad = 2 * PI_F * (float)config->spacing_wavelengths,
        .gains = calloc(points * beams, sizeof(float)),
        .ranked = calloc(points, sizeof *model->ranked),
        .beam = calloc(beams, sizeof(beam_shape)),
        .scan = calloc(beams, sizeof(uint16_t)),
        .taken = calloc(beams, 1),
    };
    uint16_t *cover = calloc(beams, sizeof *cover);
    float *floors = calloc(beams, sizeof *floors);
    if (cover && floors && model->gains && model->ranked && model->beam && model->scan &&
        model->taken) {
        remove_floor(model, config->patterns, floors);
        rank_beams(model);
        for (int b = 0; b < model->beams; b++)
            describe_beam(model, b);
        order_scan(model, cover);
    } else {
        v2i_power_destroy(model);
        model = NULL;
    }
    free(cover);
    free(floors);
    return model;
}

void v2i_power_destroy(v2i_power_model *model) {
    if (!model)
        return;
    free(model->gains);
    free(model->ranked);
    free(model->beam);
    free(model->scan);
    free(model->taken);
    free(model);
}
