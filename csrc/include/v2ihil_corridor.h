/* A corridor: several roadside units that keep one track for each car.
 *
 * Like an engine, it does no I/O, reads no clock and allocates nothing after create. An engine is a
 * corridor of one unit. docs/corridor.md gives the method. */
#ifndef V2IHIL_CORRIDOR_H
#define V2IHIL_CORRIDOR_H

#include "v2ihil.h"

#ifdef __cplusplus
extern "C" {
#endif

enum { V2I_MAX_UNITS = 64 };

/* Why a decision has a new serving unit. */
enum {
    V2I_NO_HANDOVER,
    V2I_FIRST_HEARD, /* no unit had been detecting the car */
    V2I_BETTER_RATE,
    V2I_BLOCKED, /* the last one no longer receives the car well */
    V2I_SILENT   /* the last one has stopped sending */
};

/* Start from V2I_CORRIDOR_CONFIG_INIT(&config). */
typedef struct {
    size_t size;
    double clock_bound_s; /* the most by which two units' clocks differ */
    double hysteresis_db; /* by which a unit must beat the serving one */
    int listening_units;  /* that are asked to sound each car */
} v2i_corridor_config;

void v2i_corridor_config_init(v2i_corridor_config *config, size_t size);
#define V2I_CORRIDOR_CONFIG_INIT(config)                                                           \
    v2i_corridor_config_init(config, sizeof(v2i_corridor_config))

typedef struct v2i_engine v2i_corridor;

/* config: NULL for the defaults.
 * units:  count settings, each as for v2i_create. Several must all have the robust tracker, a road,
 *         and the same period_s and max_vehicles. */
v2i_result v2i_corridor_create(const v2i_corridor_config *config, const v2i_config *const *units,
                               int count, v2i_corridor **corridor);
void v2i_corridor_destroy(v2i_corridor *corridor);

/* As v2i_step and v2i_take_report, for the input of one unit. The position and
 * status are the car's. The angles, SNR, plan and beam are that unit's. */
v2i_result v2i_corridor_step(v2i_corridor *corridor, int unit, int kind,
                             const v2i_sounding *sounding, const v2i_complex *samples, int count,
                             v2i_decision *decision, uint16_t *codes, v2i_complex *digital);
v2i_result v2i_corridor_take_report(v2i_corridor *corridor, int unit, const v2i_report *report,
                                    v2i_decision *decision, uint16_t *codes, v2i_complex *digital);

/* As v2i_corridor_step, with the sounding's delay, or NULL. It also takes an engine, as unit 0.
 * Give delays only if their clock runs on from one sounding to the next. */
v2i_result v2i_corridor_step_with_delay(v2i_corridor *corridor, int unit, int kind,
                                        const v2i_sounding *sounding, const v2i_delay *delay,
                                        const v2i_complex *samples, int count,
                                        v2i_decision *decision, uint16_t *codes,
                                        v2i_complex *digital);

/* As the engine's functions of the same names. */
v2i_result v2i_corridor_plan_weights(const v2i_corridor *corridor, int unit, uint32_t plan,
                                     uint16_t *codes, v2i_complex *digital);
v2i_result v2i_corridor_covariance(const v2i_corridor *corridor, uint32_t vehicle,
                                   double *covariance);
v2i_result v2i_corridor_release(v2i_corridor *corridor, uint32_t vehicle);
void v2i_corridor_census(const v2i_corridor *corridor, uint32_t *counts);
const char *v2i_corridor_kernel(const v2i_corridor *corridor);

#ifdef __cplusplus
}
#endif
#endif
