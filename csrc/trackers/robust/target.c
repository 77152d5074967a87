#include "trackers/robust/target.h"

#include "trackers/robust/parameters.h"

/* The signal follows free-space loss, or it would lag behind a car that comes nearer. */
void v2i_target_fade(v2i_target *target, v2i_real range_m, v2i_real elapsed_s) {
    v2i_real nearer = square(range_m / target->track.bearing.range_m);
    target->signal.power *= nearer;
    target->peak_power *= smaller(nearer, 1) * larger(1 - fabs(elapsed_s) * (1 / PEAK_MEMORY_S), 0);
}

/* The radio's own figure steps with its gain, and the signal with it. A rise may be one of the
 * noise alone, and a signal that is stronger than expected needs no help. */
void v2i_target_take_told_noise(v2i_target *target, v2i_real power) {
    if (!any(power > 0))
        return;
    v2i_real step = smaller(v2i_noise_tell(&target->noise, power), 1);
    target->signal.power *= step;
    target->peak_power *= step;
}

/* The track score is a sequential probability ratio test, bounded so that it can turn quickly. */
void v2i_target_add_to_score(v2i_target *target, v2i_real log_ratio) {
    target->score = smaller(target->score + larger(log_ratio, WORST_SOUNDING), MOST_SCORE);
}

v2i_real v2i_target_listen(v2i_target *target, const v2i_array *array, const v2i_evidence *own,
                           const v2i_evidence *best, v2i_sighting *sighting) {
    v2i_real snr = sighting->usual_snr = v2i_target_snr(target, array, target->signal.power);
    sighting->snr = v2i_target_snr(target, array, own->power) + 1;
    v2i_noise_learn(&target->noise, best->residual, best->freedom);
    v2i_signal_learn(&target->signal, own, snr);
    return pick(snr < FAINT_SNR, FAINT_WEIGHT, 1) * own->log_ratio;
}

v2i_symmetric v2i_target_floor(const v2i_target *target, const v2i_array *array) {
    v2i_symmetric floor = v2i_misfit_floor(&target->misfit, array);
    if (!any(target->misfit.passing != 0))
        return floor;
    v2i_pair shares = v2i_adaptive_shares(&target->track.adaptive);
    for (int k = 0; k < V2I_ANGLES; k++)
        floor.at[k] *= 1 - target->misfit.passing * (1 - shares.at[k]);
    return floor;
}
