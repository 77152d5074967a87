/* The beams to read next. */
#include "support/status.h"
#include "tracker/paths.h"
#include "tracker/powers/patterns.h"

/* The beam is chosen for a little blur, as no table is exact, and for no more: a vague belief is
 * mostly a sharp one with a small chance of a leap. */
void v2i_powers_focus(const v2i_patterns *model, v2i_belief *belief) {
    const v2i_pair width_rad = v2i_pattern_widths(model, belief->psi_rad);
    for (int k = 0; k < model->axes; k++)
        belief->covariance.at[k] = square(BLUR_WIDTHS * width_rad.at[k]);
}

/* Each of these adds a beam if it is still free, and returns the new count. */
static int add_beam(const v2i_patterns *model, uint16_t beam, uint16_t *probes, int count) {
    const int is_free = !model->taken[beam];
    model->taken[probes[count] = beam] = 1;
    return count + is_free;
}

static int add_best_beam(const v2i_patterns *model, v2i_pair psi_rad, uint16_t *probes, int count) {
    const uint16_t *ranked = model->ranked[place_at(model, psi_rad).cell];
    int rank = 0;
    while (rank < RANKED_BEAMS - 1 && model->taken[ranked[rank]])
        rank++;
    return add_beam(model, ranked[rank], probes, count);
}

/* A line's probes lie evenly across the path, and a single one on either side by turns. In a plane
 * one lies on the path and the others on a ring, which turns from one plan to the next. */
static int add_probes_for(const v2i_sensor *sensor, const v2i_path *path, uint16_t *probes,
                          int count) {
    const v2i_patterns *model = sensor->patterns;
    const int wanted = min_int(path->probes, RANKED_BEAMS), is_line = model->axes == 1;
    const double shifts[V2I_ANGLES] = {scatter(path->plans), scatter_across(path->plans)};
    v2i_belief belief = v2i_extrapolate(sensor, path, sensor->lead_s);
    v2i_pair width_rad = v2i_pattern_widths(model, belief.psi_rad), reach_rad = {{0, 0}};
    /* Two probes hold the slopes. Further ones lie outside, and watch for a leap. */
    const double span = sqrt(clamp(wanted * model->axes / 2.0, 1, 4));
    for (int k = 0; k < model->axes; k++) {
        const double least_rad = PROBE_WIDTHS * width_rad.at[k] * span;
        const double most_rad =
            larger(least_rad, width_rad.at[k] * (wanted - 1) / (2 * model->axes));
        const double needed_rad = PROBE_STDS * sqrt(belief.covariance.at[k]);
        reach_rad.at[k] = clamp(needed_rad, least_rad, most_rad);
        /* Probes that cannot span the belief visit its parts by turns. */
        belief.psi_rad.at[k] +=
            2 * shifts[k] * clamp(needed_rad - most_rad - width_rad.at[k], 0, V2I_PI);
    }
    const int has_centre = !is_line && wanted > 2;
    v2i_complex_double way = {path->plans % 2 ? 1 : -1, 0}, turn = {-1, 0};
    if (!is_line)
        way = polar(1, V2I_TURN * shifts[0]), turn = polar(1, V2I_TURN / (wanted - has_centre));
    for (int n = 0; n < wanted; n++, way = times(way, turn)) {
        /* The inner ones come first, since they take the strongest beams. */
        const double out =
            is_line && wanted > 1 ? (n + (wanted + n + 1) % 2) / (wanted - 1.0) : n >= has_centre;
        const v2i_pair psi_rad = {{belief.psi_rad.at[0] + out * way.re * reach_rad.at[0],
                                   belief.psi_rad.at[1] + out * way.im * reach_rad.at[1]}};
        count = add_best_beam(model, psi_rad, probes, count);
    }
    return count;
}

/* Cars crowd at the road's entrances, and a little way in from them. */
static v2i_pair near_an_entrance(const v2i_sensor *sensor, uint32_t count) {
    return pair_scaled(sensor->entrances_rad[count % V2I_ENTRANCES],
                       1 - ENTRANCE_SPREAD * square(scatter(count) + 0.5));
}

/* The search takes its own share, and whatever the paths have no use for. While there is no car, a
 * long scan alternates with looks at the entrances. */
void v2i_list_probes(const v2i_sensor *sensor, const v2i_tracker *tracker, uint16_t *probes) {
    const v2i_patterns *model = sensor->patterns;
    const uint32_t length = (uint32_t)model->scan_length;
    const int alternates = !v2i_has_track(tracker->status) && length > V2I_ENTRANCES;
    int count = 0;
    for (int k = 0; k < tracker->count; k++)
        if (tracker->paths[k].probes)
            count = add_probes_for(sensor, tracker->paths + k, probes, count);
    for (uint32_t k = 0; k < length && count < model->probes; k++) {
        const uint32_t look = tracker->looks + k;
        if (alternates && look % 2 == 0)
            count = add_best_beam(model, near_an_entrance(sensor, look / 2), probes, count);
        else
            count = add_beam(model, model->scan[(look >> alternates) % length], probes, count);
    }
    for (int k = 0; count < model->probes; k++)
        count = add_beam(model, model->scan[k], probes, count);
    for (int k = 0; k < count; k++)
        model->taken[probes[k]] = 0;
}
