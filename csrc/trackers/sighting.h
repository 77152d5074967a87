#ifndef V2I_SIGHTING_H
#define V2I_SIGHTING_H

#include "geometry/direction.h"

/* What one sounding that was aimed at a track says, for a track that several units share. */
typedef struct {
    v2i_real snr, usual_snr; /* of this sounding, noise included, and the car's mean; or 0 */
    /* The slope and negative curvature of its log-likelihood, in this direction. */
    v2i_pair psi_rad, score;
    v2i_symmetric information;
} v2i_sighting;

#endif
