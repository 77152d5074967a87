/* What all vehicles share: the four models, and the beams. A tracker knows nothing else of the
 * world. */
#ifndef V2I_SITE_H
#define V2I_SITE_H

#include "beams/selector.h"
#include "receiver/receiver.h"
#include "trackers/sighting.h"

typedef struct {
    v2i_config config; /* its pointers are cleared */
    v2i_array array;
    v2i_unit unit;
    v2i_road road;
    v2i_receiver receiver;
    v2i_planner planner;
    v2i_selector selector;
    double lead_s;
    double coast_s;        /* the setting, or a few periods if those are longer */
    double speed_noise;    /* the process noise density on a calm car's speed, in m^2/s^3 */
    v2i_sighting sighting; /* the last one */
    void *shared;          /* of the tracker's own */
} v2i_site;

#endif
