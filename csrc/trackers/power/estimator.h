/* Follows a car from the powers of a few codebook beams. Needs no site geometry. */
#ifndef V2I_POWER_ESTIMATOR_H
#define V2I_POWER_ESTIMATOR_H

#include "v2ihil.h"

typedef struct v2i_power_model v2i_power_model; /* shared by all vehicles */
typedef struct v2i_power_track v2i_power_track; /* one a vehicle */

typedef struct {
    double psi_rad[2], psi_std_rad[2], rate_rad_s[2]; /* of psi and, if planar, of psi_row */
    int has_jumped; /* the last sounding moved the track to another path */
    float snr, innovation;
    int status; /* V2I_SEARCHING to V2I_LOST */
    int result; /* V2I_OK, V2I_UNUSED or V2I_GATED */
    int beam;   /* the one to point in the next period */
} v2i_power_estimate;

/* Reads beams, patterns, pattern_points, pattern_rows, the two spacings, probes, period_s,
 * lead_periods and coast_s. Returns NULL when memory runs out. */
v2i_power_model *v2i_power_create(const v2i_config *config);
void v2i_power_destroy(v2i_power_model *model);

/* Bytes of one track, a multiple of 8. The caller owns the memory. */
size_t v2i_power_track_size(const v2i_power_model *model);
void v2i_power_reset(const v2i_power_model *model, v2i_power_track *track);

/* Takes outside knowledge of the direction and its rate. */
void v2i_power_hint(v2i_power_model *model, v2i_power_track *track, const double psi_rad[2],
                    const double psi_std_rad[2], const double rate_rad_s[2],
                    const double rate_std_rad_s[2]);

/* Advances by elapsed_s >= 0 and takes the readings, of which there may be none.
 * readings: count pairs of re = power >= 0 and im = beam index, already checked. */
void v2i_power_update(v2i_power_model *model, v2i_power_track *track, double elapsed_s,
                      const v2i_complex *readings, int count);

/* The present estimate and the beams to read next. Changes no track.
 * probes: out, config->probes distinct beam indices. */
void v2i_power_plan(v2i_power_model *model, const v2i_power_track *track,
                    v2i_power_estimate *estimate, uint16_t *probes);

#endif
