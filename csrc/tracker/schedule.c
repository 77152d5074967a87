/* Shares the soundings between the paths and the search, by weighted round robin. */
#include "tracker/paths.h"

/* A path is worth as much as its chance of being the best one soon. */
static double weight_of(const v2i_sensor *sensor, const v2i_tracker *tracker, int index,
                        double followed_power) {
    const v2i_path *path = tracker->paths + index;
    /* Once its score is enough, a tentative path needs soundings elsewhere for its contrast. */
    int is_proven = path->score > sensor->confirm_score + BEST_SOUNDING;
    if (path->state == V2I_TENTATIVE)
        return clamp(
            path->score, LEAST_TRIAL_WEIGHT,
            is_proven || followed_power > WEAKENED_SHARE * v2i_power_of(path) ? 1 : MOST_SCORE);
    double least = square(RIVAL_WEIGHT * WEAKENED_SHARE);
    if (path->is_leak || (path->is_emitter && index))
        return 2 * least;
    if (!index)
        return 1;
    double power = larger(v2i_power_of(path), path->filter.clear_power);
    return larger(RIVAL_WEIGHT * smaller(power / (followed_power + 1e-300), 1), least);
}

static double look_weight(const v2i_sensor *sensor, const v2i_tracker *tracker,
                          double followed_power) {
    const v2i_path *followed = tracker->paths;
    /* A tentative path whose own soundings have too little contrast needs others beside them. */
    for (int k = 0; k < tracker->count; k++)
        if (tracker->paths[k].state == V2I_TENTATIVE &&
            tracker->paths[k].score > sensor->confirm_score - BEST_SOUNDING / 2)
            return CONTRAST_WEIGHT;
    if (followed->state != V2I_CONFIRMED || followed->is_leak)
        return WARY_WEIGHT;
    /* A faint path is often missed, and a search would seldom find a better one. */
    int is_faint = followed_power < FAINT_SNR * v2i_unit_power(sensor, tracker) &&
                   followed->score > WORST_SOUNDING;
    /* Readings of power give a direction only together, so a new path needs all of them first. */
    int is_settled = !sensor->patterns || followed->filter.soundings > CHANNEL_SOUNDINGS / 2;
    int is_wary = !is_faint && ((tracker->owed_looks && is_settled) || followed->score <= 0 ||
                                followed_power < WEAKENED_SHARE * tracker->clear_power);
    /* A path that would leave the beams' linear range in the meantime cannot spare a sounding. */
    v2i_belief later = v2i_extrapolate(sensor, followed, sensor->lead_s + sensor->period_s);
    if (!sensor->patterns && (is_faint || followed->score > 0) &&
        v2i_array_variance_beams(&sensor->array, later.covariance) > square(LINEAR_BEAMS))
        return is_wary ? sensor->look_weight : 0;
    return is_wary ? larger(WARY_WEIGHT, sensor->look_weight) : sensor->look_weight;
}

void v2i_schedule(const v2i_sensor *sensor, v2i_tracker *tracker, int probes) {
    const int count = tracker->count;
    v2i_path *paths = tracker->paths;
    double followed_power = count && paths->state == V2I_CONFIRMED ? v2i_power_of(paths) : 0;
    if (!v2i_can_wait(tracker) || tracker->look_credit > 0)
        tracker->look_weight = count ? look_weight(sensor, tracker, followed_power) : 1;
    double weights[V2I_PATHS], looking = tracker->look_weight;
    double total = looking;
    for (int k = 0; k < count; k++) {
        total += weights[k] = weight_of(sensor, tracker, k, followed_power);
        paths[k].probes = 0;
    }
    tracker->looks += tracker->look_probes;
    tracker->look_probes = 0;
    for (double per_weight = 1 / total; probes--;) {
        double *richest = &tracker->look_credit;
        uint16_t *share = &tracker->look_probes;
        *richest = clamp(*richest + looking * per_weight, -1, 1);
        for (int k = 0; k < count; k++) {
            paths[k].credit = clamp(paths[k].credit + weights[k] * per_weight, -1, 2);
            if (paths[k].credit >= *richest) {
                richest = &paths[k].credit;
                share = &paths[k].probes;
            }
        }
        --*richest;
        ++*share;
    }
    for (int k = 0; k < count; k++)
        paths[k].plans += paths[k].probes > 0;
    tracker->owed_looks -= (uint16_t)smaller(tracker->owed_looks, tracker->look_probes);
}
