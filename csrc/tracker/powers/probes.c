/* The beams to read next. */
#include "tracker/paths.h"
#include "tracker/powers/patterns.h"

/* Takes the strongest beam in a direction that is still free. Returns the new count. */
static int add_probe(const v2i_patterns *model, v2i_pair psi_rad, uint16_t *probes, int count) {
    const uint16_t *ranked = model->ranked[place_at(model, psi_rad).cell];
    for (int rank = 0; rank < RANKED_BEAMS; rank++)
        if (!model->taken[ranked[rank]]) {
            model->taken[probes[count] = ranked[rank]] = 1;
            return count + 1;
        }
    return count;
}

/* A line's probes lie evenly across the path, and a single one on either side by turns. In a plane
 * they lie on a ring, which turns from one plan to the next. */
static int add_probes_for(const v2i_sensor *sensor, const v2i_path *path, uint16_t *probes,
                          int count) {
    const v2i_patterns *model = sensor->patterns;
    v2i_belief belief = v2i_extrapolate(sensor, path, sensor->lead_s);
    v2i_pair width_rad = v2i_pattern_widths(model, belief.psi_rad), reach_rad = {{0, 0}};
    const double shifts[V2I_ANGLES] = {scatter(path->plans), scatter_across(path->plans)};
    int wanted = min_int(path->probes, RANKED_BEAMS);
    for (int k = 0; k < model->axes; k++) {
        double std_rad = sqrt(belief.covariance.at[k]);
        double sharp_rad = PROBE_WIDTHS * width_rad.at[k] * (wanted > 2 ? 1 : 0.65);
        /* Probes that would lie more than a width apart visit the parts by turns. */
        double most_rad = larger(sharp_rad, width_rad.at[k] * (wanted - 1) / (2 * model->axes));
        reach_rad.at[k] = clamp(PROBE_STDS * std_rad, sharp_rad, most_rad);
        belief.psi_rad.at[k] +=
            2 * shifts[k] * clamp(2 * std_rad - most_rad - width_rad.at[k] / 2, 0, V2I_PI);
    }
    for (int n = 0; n < wanted; n++) {
        double side = path->plans % 2 ? 1 : -1;
        /* The inner ones come first, since they take the strongest beams. */
        double out = wanted > 1 ? (n + (wanted + n + 1) % 2) / (wanted - 1.0) : 1;
        v2i_number way = {n % 2 ? -side * out : side * out, 0};
        if (model->axes > 1)
            way = polar(1, V2I_TURN * ((double)n / wanted + shifts[0]));
        v2i_pair psi_rad = {{belief.psi_rad.at[0] + way.re * reach_rad.at[0],
                             belief.psi_rad.at[1] + way.im * reach_rad.at[1]}};
        count = add_probe(model, psi_rad, probes, count);
    }
    return count;
}

/* The search takes its own share, and whatever the paths have no use for. */
void v2i_list_probes(const v2i_sensor *sensor, const v2i_tracker *tracker, uint16_t *probes) {
    const v2i_patterns *model = sensor->patterns;
    int count = 0;
    for (int k = 0; k < tracker->count; k++)
        if (tracker->paths[k].probes)
            count = add_probes_for(sensor, tracker->paths + k, probes, count);
    for (int k = 0; count < model->probes; k++) {
        uint16_t beam =
            model->scan[k < model->scan_length ? (int)((tracker->looks + (uint32_t)k) % (uint32_t)model->scan_length) : k];
        if (!model->taken[beam])
            probes[count++] = beam;
    }
    for (int k = 0; k < count; k++)
        model->taken[probes[k]] = 0;
}
