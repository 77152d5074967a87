#include "v2ihil_corridor.h"

#include <stdlib.h>
#include <string.h>

struct v2i_corridor {
    int count;
    v2i_engine *engines[V2I_MAX_UNITS];
};

void v2i_corridor_config_init(v2i_corridor_config *config, size_t size) {
    v2i_corridor_config defaults = {size, 0.001, 2, 2};
    memcpy(config, &defaults, size < sizeof defaults ? size : sizeof defaults);
}
v2i_result v2i_corridor_create(const v2i_corridor_config *config, const v2i_config *const *units,
                               int count, v2i_corridor **created) {
    (void)config;
    v2i_corridor *c = calloc(1, sizeof *c);
    v2i_result result = V2I_OK;
    for (c->count = 0; c->count < count && !result; c->count++)
        result = v2i_create(units[c->count], c->engines + c->count);
    *created = result ? NULL : c;
    if (result)
        v2i_corridor_destroy(c);
    return result;
}
void v2i_corridor_destroy(v2i_corridor *c) {
    for (int k = 0; c && k < c->count; k++)
        v2i_destroy(c->engines[k]);
    free(c);
}
v2i_result v2i_corridor_step(v2i_corridor *c, int unit, int kind, const v2i_sounding *s,
                             const v2i_complex *samples, int count, v2i_extended_decision *d,
                             uint16_t *codes, v2i_complex *digital) {
    v2i_result result =
        v2i_step_extended(c->engines[unit], kind, s, samples, count, d, codes, digital);
    d->unit = (uint8_t)unit;
    return result;
}
v2i_result v2i_corridor_take_report(v2i_corridor *c, int unit, const v2i_report *r,
                                    v2i_extended_decision *d, uint16_t *codes,
                                    v2i_complex *digital) {
    v2i_result result = v2i_take_report_extended(c->engines[unit], r, d, codes, digital);
    d->unit = (uint8_t)unit;
    return result;
}
v2i_result v2i_corridor_plan_weights(const v2i_corridor *c, int unit, uint32_t plan,
                                     uint16_t *codes, v2i_complex *digital) {
    return v2i_plan_weights(c->engines[unit], plan, codes, digital);
}
v2i_result v2i_corridor_covariance(const v2i_corridor *c, uint32_t vehicle, double *covariance) {
    return v2i_covariance(c->engines[0], vehicle, covariance);
}
v2i_result v2i_corridor_release(v2i_corridor *c, uint32_t vehicle) {
    for (int k = 1; k < c->count; k++)
        v2i_release(c->engines[k], vehicle);
    return v2i_release(c->engines[0], vehicle);
}
void v2i_corridor_census(const v2i_corridor *c, uint32_t *counts) {
    v2i_census(c->engines[0], counts);
}
const char *v2i_corridor_kernel(const v2i_corridor *c) {
    return v2i_kernel(c->engines[0]);
}
