/* What all vehicles share. */
#ifndef V2I_SITE_H
#define V2I_SITE_H

#include "beams/plan.h"
#include "geometry/road.h"

typedef struct {
    v2i_config config; /* its pointers are cleared */
    v2i_array array;
    v2i_planner planner;
    v2i_road road;
    double lead_s;
    double coast_s; /* the setting, or a few periods if those are longer */
    double wander;  /* density of the white noise on a calm car's speed, in m^2/s^3 */
} v2i_site;

/* What a tracker makes of one input. */
typedef struct {
    v2i_result result;
    int reason; /* V2I_KEPT, or why the beam must be chosen again now */
    double innovation, snr;
} v2i_outcome;

#endif
