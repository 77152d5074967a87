#include "engine/fields.h"
#include "v2ihil.h"

const char *v2i_explain(int result) {
    switch (result) {
    case V2I_OK:
        return "Used.";
    case V2I_UNUSED:
        return "The sounding searched, or held nothing of the car.";
    case V2I_GATED:
        return "The sounding disagreed with the track and was given little or no weight.";
    case V2I_LATE:
        return "The sounding is older than the vehicle's last one and was skipped.";
    case V2I_DUPLICATE:
        return "The sounding has the time of the vehicle's last one and was skipped.";
    case V2I_BAD_CONFIG:
        return "A setting is out of range or contradicts another. See the configuration page.";
    case V2I_NO_MEMORY:
        return "Out of memory. Lower max_vehicles or the size of the codebook.";
    case V2I_BAD_VALUE:
        return "A sample, time, power, beam index or position is NaN, infinite or out of range. "
               "Check the front end.";
    case V2I_BAD_SIZE:
        return "Wrong number of samples. Send one for each chain, or one for each antenna in a "
               "snapshot.";
    case V2I_BAD_PLAN:
        return "This engine makes no such plan. Name the plan that was applied, or 0 for none.";
    case V2I_BAD_KIND:
        return "This tracker does not take that kind of sounding. Check [sounding] kind.";
    case V2I_FULL:
        return "Every vehicle slot is taken. Raise [tracker] max_vehicles.";
    case V2I_NEEDS_REPORT:
        return "The paper's tracker cannot search. Send a position report first.";
    case V2I_NEEDS_GAIN:
        return "The paper's tracker needs the channel gain and the noise power with each "
               "sounding. Send them, or use the robust tracker.";
    case V2I_NO_VEHICLE:
        return "No vehicle has that identifier.";
    case V2I_BAD_KERNEL:
        return "V2IHIL_KERNEL names a kernel that this processor lacks. Unset it, or use plain.";
    case V2I_BAD_UNIT:
        return "The site has no unit of that index. Count [[units]] from 0.";
    default:
        return "Unknown result.";
    }
}

#define OUT_OF_RANGE " is NaN, infinite or out of range. "

const char *v2i_explain_decision(const v2i_decision *decision) {
    static const char *const BAD_FIELDS[V2I_FIELDS] = {
        [V2I_FIELD_TIME] = "time_s" OUT_OF_RANGE "Give seconds, up to 1e12.",
        [V2I_FIELD_SAMPLES] = "One of the samples" OUT_OF_RANGE "Check the front end.",
        [V2I_FIELD_NOISE_POWER] = "noise_power" OUT_OF_RANGE "Give a linear power, or 0.",
        [V2I_FIELD_GAIN] = "gain" OUT_OF_RANGE "Give a linear amplitude, or 0.",
        [V2I_FIELD_POWER] = "A beam's power" OUT_OF_RANGE "Give linear powers, not decibels.",
        [V2I_FIELD_BEAM] = "A beam index" OUT_OF_RANGE "Give the codebook's own indices.",
        [V2I_FIELD_HEADING] = "heading_rad" OUT_OF_RANGE "Give radians, within one turn.",
        [V2I_FIELD_X] = "x_m" OUT_OF_RANGE "Give metres in the site's frame, up to 1e5.",
        [V2I_FIELD_Y] = "y_m" OUT_OF_RANGE "Give metres in the site's frame, up to 1e5.",
        [V2I_FIELD_SPEED] = "speed_mps" OUT_OF_RANGE "Give metres a second, up to 1,000.",
        [V2I_FIELD_X_STD] = "x_std_m" OUT_OF_RANGE "Give 0 to 10,000 metres.",
        [V2I_FIELD_Y_STD] = "y_std_m" OUT_OF_RANGE "Give 0 to 10,000 metres.",
        [V2I_FIELD_SPEED_STD] = "speed_std_mps" OUT_OF_RANGE "Give 0 to 1,000 metres a second.",
        [V2I_FIELD_DELAY] = "delay_s" OUT_OF_RANGE "Give seconds, up to 1e6.",
        [V2I_FIELD_DELAY_STD] = "delay_std_s" OUT_OF_RANGE "Give seconds, up to 1."};
    int result = decision->result, field = decision->field;
    if (result == V2I_BAD_VALUE && field && field < V2I_FIELDS)
        return BAD_FIELDS[field];
    return v2i_explain(result);
}

const char *v2i_explain_warning(uint32_t warning) {
    switch (warning) {
    case V2I_MISFIT:
        return "The soundings no longer fit the array, so the angle may be wrong. Unless a strong "
               "reflection is the cause, a chain's phase "
               "may have jumped: run `v2ihil doctor` with a source at a known angle.";
    case V2I_WEAK_CHAIN:
        return "A chain is weaker than the others, and is being corrected. Check its cable and "
               "gain, or set [array] chain_gains_db as `v2ihil doctor` gives it.";
    case V2I_DEAD_CHAIN:
        return "A chain carries no signal, and is being left out. Check its cable and gain: "
               "`v2ihil doctor` says which one.";
    case V2I_DC_OFFSET:
        return "The samples hold a DC offset, which is being subtracted. Turn on the radio's DC "
               "correction, or tune it away from the pilot.";
    case V2I_STANDING_EMITTER:
        return "A stationary source rivals the car, and is being ignored while the car is "
               "detected. Turn it off, or give the car a pilot of its own.";
    case V2I_TIME_STEP:
        return "The time between soundings is far from [sounding] period_s. Stamp them in "
               "seconds, or set period_s to their real period.";
    case V2I_TWO_FRONT_ENDS:
        return "Two front ends send soundings for one vehicle, and steer each other's beams. "
               "All connections share vehicle numbers: give each car its own.";
    case V2I_OFF_MAP:
        return "The car is on no configured lane, so its position is less certain, or unknown. "
               "Check [road] map or lane_offset_m, the direction of one-way lanes, and the unit's "
               "pose. If a planar array sees it above the horizon, check [array] element_order.";
    case V2I_UNIT_DISAGREES:
        return "A unit detects the car where the others do not, so the position may be wrong until "
               "it is left out. Check [road] map, and the poses in [[units]] with `v2ihil "
               "calibrate --truth`. A strong reflection does the same.";
    case V2I_UNIT_CLOCK:
        return "This unit's soundings are far ahead of the others' or behind them, so it tracks by "
               "itself. Set all front ends from one clock, or raise [corridor] clock_bound_s.";
    case V2I_UNIT_SILENT:
        return "A unit that was detecting this car has stopped sending, and the others carry on. "
               "Check its front end and its network.";
    case V2I_STATIONARY:
        return "The source that is followed has never moved, so it may be an emitter and not the "
               "car. If the car is parked or the source is on a bench, all is well.";
    case V2I_CLIPPING:
        return "The receiver clips, so the angle is less exact, as its deviation says. Lower the "
               "radio's gain or the car's power.";
    case V2I_CHAIN_ORDER:
        return "Two chains' cables are swapped, and that is being corrected. Swap them back, or "
               "set "
               "[array] chain_order as `v2ihil doctor` gives it.";
    case V2I_CHAIN_PHASE:
        return "A chain's phase is off against the others', and is being corrected. Check its "
               "cable, or set [array] chain_phases_rad as `v2ihil doctor` gives it.";
    default:
        return "Unknown warning.";
    }
}
