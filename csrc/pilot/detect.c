/* Chooses the peak that is a car's pilot. A car that has been found is searched for at its own
 * offset only. A peak in the gate around its predicted delay and offset is preferred to a stronger
 * one elsewhere, by the prior odds. */
#include <float.h>

#include "pilot/pilot.h"

/* The noise power of one chain sample, as far as the search shows it. */
static double search_noise(const v2i_pilot *pilot, pilot_peak strongest) {
    const double energy = pilot_total_energy(pilot),
                 rest = energy - strongest.power * pilot->duration;
    const double values = (double)pilot->config.rf_chains * pilot->block_samples * pilot->duration;
    const double noise = pilot->config.kind == V2I_SRS ? pilot->floor : rest / values;
    return larger(noise, FLT_EPSILON * energy / values) + DBL_MIN;
}

static double looks(const v2i_pilot *pilot, pilot_region region) {
    const pilot_cells cells = pilot_cells_of(pilot, region);
    return (1 + cells.delay) * (1 + cells.frequency);
}

/* The part of a span of cells that lies within a range, in the range's unit. */
static pilot_span inside(pilot_span cells, double cells_a_unit, pilot_span range) {
    return (pilot_span){clamp(cells.low / cells_a_unit, range.low, range.high),
                        clamp(cells.high / cells_a_unit, range.low, range.high)};
}

static pilot_region gate_of(const v2i_pilot *pilot, const pilot_track *track, pilot_region range) {
    pilot_span delay = v2i_pilot_gate(&track->delay, track->age);
    if (pilot->period && isfinite(delay.low)) {
        const double middle = (delay.low + delay.high) / 2 - range.delay.low;
        const double turns = pilot->period * floor(middle / pilot->period);
        delay = (pilot_span){delay.low - turns, delay.high - turns};
    }
    return (pilot_region){inside(delay, pilot->bandwidth, range.delay),
                          inside(v2i_pilot_gate(&track->offset, pilot_offset_age(track)),
                                 pilot->duration, range.frequency)};
}

static pilot_detection strongest_in(const v2i_pilot *pilot, int shift, pilot_region region) {
    return (pilot_detection){.peak = v2i_pilot_strongest(pilot, shift, region), .region = region};
}

/* All delays, at a car's own offset. */
static pilot_detection search_own_offset(v2i_pilot *pilot, const pilot_track *track) {
    const double offset = track->offset.value;
    const pilot_span cells = {offset - PILOT_OFFSET_STEP, offset + PILOT_OFFSET_STEP};
    v2i_pilot_search_at(pilot, offset / pilot->duration);
    return strongest_in(
        pilot, 0,
        (pilot_region){pilot->range.delay, inside(cells, pilot->duration, pilot->range.frequency)});
}

static double snr_of(const v2i_pilot *pilot, pilot_peak peak, double noise) {
    return peak.power / noise - pilot->config.rf_chains;
}

/* Whether a pilot that was certain in the last block has gone from its offset. */
static int has_vanished(const v2i_pilot *pilot, const pilot_track *track, pilot_peak peak) {
    return track->age == 1 && track->snr > PILOT_CERTAIN_RATIO &&
           snr_of(pilot, peak, search_noise(pilot, peak)) <
               smaller(PILOT_CERTAIN_RATIO, PILOT_VANISHED_SHARE * track->snr);
}

pilot_detection v2i_pilot_detect(v2i_pilot *pilot, int shift, const pilot_track *track) {
    /* One acquisition serves all cars of an SRS, and covers a tone's whole band. */
    const int is_narrow = track->is_found && pilot->config.kind == V2I_ZADOFF_CHU;
    if (!is_narrow)
        v2i_pilot_acquire(pilot);
    pilot_detection found =
        is_narrow ? search_own_offset(pilot, track)
                  : (pilot_detection){.peak = pilot->peaks[shift], .region = pilot->range};
    pilot_detection near = found;
    if (track->is_found) {
        near = strongest_in(pilot, shift, gate_of(pilot, track, found.region));
        near.is_in_gate = 1;
    }
    if (is_narrow && (!track->until_acquisition || has_vanished(pilot, track, found.peak))) {
        v2i_pilot_acquire(pilot);
        found = (pilot_detection){.peak = pilot->peaks[0].power > found.peak.power ? pilot->peaks[0]
                                                                                   : found.peak,
                                  .region = pilot->range};
    }
    /* A peak's log-likelihood is its power over the noise's. */
    const double noise = search_noise(pilot, found.peak);
    const double odds =
        looks(pilot, found.region) / looks(pilot, near.region) / PILOT_JUMP_PROBABILITY;
    if (found.peak.power - near.peak.power <= noise * log(odds))
        found = near;
    found.snr = snr_of(pilot, found.peak, noise);
    return found;
}
