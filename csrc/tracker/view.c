/* What a beam tracker states of its followed path. */
#include "tracker/motion.h"
#include "tracker/paths.h"
#include "tracker/powers/patterns.h"

void v2i_tracker_forecast(const v2i_sensor *sensor, const v2i_tracker *tracker,
                          v2i_forecast *forecast) {
    /* A parabola holds for a short while. A longer forecast moves a copy of the path on. */
    const v2i_path *path = tracker->paths;
    v2i_path moved;
    double moved_s = 0;
    for (int k = 0; k < forecast->instants; k++) {
        if (forecast->ahead_s[k] - moved_s > 4 * LONGEST_STEP_S) {
            moved.filter = path->filter;
            v2i_predict_path(sensor, &moved, forecast->ahead_s[k] - moved_s);
            moved_s = forecast->ahead_s[k];
            path = &moved;
        }
        forecast->beliefs[k] = v2i_extrapolate(sensor, path, forecast->ahead_s[k] - moved_s);
        if (tracker->has_stopgap)
            forecast->beliefs[k].psi_rad = tracker->stopgap_rad;
    }
    if (sensor->patterns)
        v2i_powers_focus(sensor->patterns, forecast->beliefs);
}

/* A share s of the power along the slope is a variance of 12 s / elements^2 in angle. */
v2i_pair v2i_lasting_variance(const v2i_sensor *sensor, const v2i_tracker *tracker,
                              const v2i_path *path) {
    if (sensor->patterns)
        return v2i_powers_lasting_variance(sensor->patterns, tracker, v2i_direction_of(path));
    const v2i_array *array = &sensor->array;
    const v2i_filter *filter = &path->filter;
    v2i_pair variance = sensor->receiver.applied.variance;
    if (!tracker->is_radio)
        variance = (v2i_pair){{0, 0}};
    double unseen =
        sensor->model.unseen_share * filter->residual /
        (2 * larger(v2i_power_of(path), WEAKENED_SHARE * filter->clear_power) * array->full_gain +
         1e-300);
    for (int k = 0; k < V2I_ANGLES && (!k || array->angles > 1); k++) {
        double each = smaller(larger(filter->misfit.share[k], unseen), 1);
        each *=
            square(1 + MISFIT_GROWTH * each) * (v2i_array_is_divided(array) ? SUB_ARRAY_FACTOR : 1);
        variance.at[k] +=
            square(array->beam_rad.at[k]) *
            (smaller(each, 1) * (3 / square(V2I_PI)) + square(CLIPPED_BEAMS) * tracker->clipping);
    }
    return variance;
}

double v2i_tracker_snr(const v2i_sensor *sensor, const v2i_tracker *tracker) {
    if (tracker->status != V2I_TRACKING)
        return 0;
    const v2i_path *path = tracker->paths;
    double gain = sensor->patterns ? v2i_pattern_best_gain(sensor->patterns, v2i_direction_of(path))
                                   : sensor->array.full_gain;
    double noise = tracker->told_noise ? tracker->told_noise : v2i_noise_power(tracker);
    return smaller(v2i_power_of(path) * gain / noise, 1e12);
}

static uint32_t warnings_of(const v2i_sensor *sensor, const v2i_tracker *tracker) {
    const v2i_path *path = tracker->paths;
    const v2i_misfit *misfit = &path->filter.misfit;
    uint32_t warnings = tracker->warnings;
    if (!tracker->has_moved && path->stands && path->age_s > STATIONARY_S &&
        tracker->status == V2I_TRACKING)
        warnings |= V2I_STATIONARY;
    if (tracker->clipping > 4 / CHANNEL_SOUNDINGS)
        warnings |= V2I_CLIPPING;
    if (misfit->products > MISFIT_WARNING * misfit->weight &&
        path->filter.soundings > CHANNEL_SOUNDINGS &&
        square(misfit->products) * sensor->model.per_dimension >
            square(2 * SAME_STDS) * misfit->variance)
        warnings |= V2I_MISFIT;
    return warnings;
}

void v2i_tracker_describe(const v2i_sensor *sensor, const v2i_tracker *tracker,
                          v2i_decision *decision) {
    const v2i_axis *x = tracker->paths->filter.axis;
    decision->status = tracker->status;
    decision->snr = (float)v2i_tracker_snr(sensor, tracker);
    decision->warnings = sensor->receiver.applied.warnings;
    decision->psi_rad = x[0].angle;
    decision->psi_row_rad = x[1].angle;
    decision->psi_std_rad = decision->psi_row_std_rad = V2I_UNKNOWN_STD_RAD;
    if (tracker->status == V2I_SEARCHING || tracker->status == V2I_LOST)
        return;
    decision->warnings |= warnings_of(sensor, tracker);
    v2i_pair lasting = v2i_lasting_variance(sensor, tracker, tracker->paths);
    /* The beam leaves the path for a stopgap, and the error bars span both. */
    if (tracker->has_stopgap) {
        v2i_pair off = pair_apart(tracker->stopgap_rad, v2i_direction_of(tracker->paths));
        const double *off_rad = off.at;
        decision->psi_rad = wrap(decision->psi_rad + off_rad[0]);
        decision->psi_row_rad = wrap(decision->psi_row_rad + off_rad[1]);
        lasting = pair_plus(lasting, 1, (v2i_pair){{square(off_rad[0]), square(off_rad[1])}});
    }
    decision->psi_std_rad = smaller(sqrt(x[0].aa + lasting.at[0]), V2I_UNKNOWN_STD_RAD);
    if (sensor->model.angles > 1)
        decision->psi_row_std_rad = smaller(sqrt(x[1].aa + lasting.at[1]), V2I_UNKNOWN_STD_RAD);
}
