/* Reads the beams around the strongest one of the last sounding. */
#include "sweep.h"

#include <stdlib.h>

struct v2i_sweep_model {
    int beams, probes;
};
struct v2i_sweep_track {
    int32_t beam, seen;
};

v2i_sweep_model *v2i_sweep_create(const v2i_config *config) {
    v2i_sweep_model *model = malloc(sizeof *model);
    if (model)
        *model = (v2i_sweep_model){config->beams, config->probes};
    return model;
}
void v2i_sweep_destroy(v2i_sweep_model *model) { free(model); }
size_t v2i_sweep_track_size(const v2i_sweep_model *model) {
    (void)model;
    return sizeof(v2i_sweep_track);
}
void v2i_sweep_reset(const v2i_sweep_model *model, v2i_sweep_track *track) {
    *track = (v2i_sweep_track){model->beams / 2, 0};
}
void v2i_sweep_hint(v2i_sweep_model *model, v2i_sweep_track *track, double psi_rad,
                    double psi_std_rad, double rate_rad_s, double rate_std_rad_s) {
    (void)model, (void)track, (void)psi_rad, (void)psi_std_rad, (void)rate_rad_s;
    (void)rate_std_rad_s;
}
void v2i_sweep_update(v2i_sweep_model *model, v2i_sweep_track *track, double elapsed_s,
                      const v2i_complex *readings, int count) {
    (void)model, (void)elapsed_s;
    float best = -1;
    for (int k = 0; k < count; k++)
        if (readings[k].re > best) {
            best = readings[k].re;
            *track = (v2i_sweep_track){(int32_t)readings[k].im, 1};
        }
}
void v2i_sweep_plan(v2i_sweep_model *model, const v2i_sweep_track *track,
                    v2i_sweep_estimate *estimate, uint16_t *probes) {
    *estimate = (v2i_sweep_estimate){.status = track->seen ? V2I_TRACKING : V2I_SEARCHING,
                                     .beam = track->beam};
    for (int k = 0; k < model->probes; k++)
        probes[k] = (uint16_t)((track->beam - model->probes / 2 + k + model->beams) % model->beams);
}
