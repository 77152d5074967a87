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
    default:
        return "Unknown result.";
    }
}
