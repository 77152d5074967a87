/* The receiver model: what is learnt of a unit's radio while it runs, and shared by its cars.
 *
 * It turns the chains' outputs into a measurement y = beta a(psi) + n whose noise is white. It
 * takes off the DC offset, scales each chain by its noise, and suppresses the directions of
 * standing emitters. The array's response is given the chains' gains and then the same treatment.
 */
#ifndef V2I_RECEIVER_H
#define V2I_RECEIVER_H

#include "beams/plan.h"
#include "receiver/chains.h"
#include "receiver/dc_offset.h"
#include "receiver/misfit.h"
#include "receiver/noise.h"

enum { V2I_MAX_EMITTERS = 4 };

typedef struct {
    v2i_pair psi_rad;
    double power, first_power; /* at one element */
} v2i_emitter;

typedef struct {
    v2i_array *array;
    v2i_dc_offset dc;
    v2i_chains chains;
    v2i_emitter emitters[V2I_MAX_EMITTERS];
    int emitter_count;
    double quiet_s; /* the time of the last sounding that taught the chains' noise */
    uint32_t dc_warning;
} v2i_receiver;

/* One sounding, under the plan that the array holds. */
typedef struct {
    v2i_receiver *receiver;
    uint32_t plan;
    v2i_window window;
    int is_radio; /* the radio's own chains made it, and not the engine from a snapshot */
    v2i_number raw[V2I_MAX_CHAINS];     /* less the DC offset */
    v2i_number samples[V2I_MAX_CHAINS]; /* y */
    double energy;                      /* |y|^2 */
    int alive;                          /* the count of chains in use */
    int nulls;
    v2i_number null[V2I_MAX_EMITTERS][V2I_MAX_CHAINS]; /* y -= null null^H y, for each in turn */
} v2i_measurement;

void v2i_receiver_init(v2i_receiver *receiver, v2i_array *array);

/* Completes a measurement whose plan, window, `is_radio` and raw samples are set.
 * noise_power: as the car knows it, or 0. */
void v2i_receiver_measure(v2i_receiver *receiver, v2i_measurement *measurement, double noise_power);

/* Makes the response of an ideal array into that of this measurement. slopes: the count of angles.
 */
void v2i_receiver_correct(const v2i_measurement *measurement, int slopes, v2i_response *response);

static inline int v2i_receiver_is_ideal(const v2i_measurement *measurement) {
    return !measurement->nulls &&
           !(measurement->is_radio && measurement->receiver->chains.is_corrected);
}

/* The response to a direction, with its slopes: `ideal`, which it sets, or else `corrected`. */
static inline const v2i_response *v2i_receiver_respond(const v2i_measurement *measurement,
                                                       v2i_pair psi_rad, v2i_response *ideal,
                                                       v2i_response *corrected) {
    v2i_array *array = measurement->receiver->array;
    v2i_array_respond(array, psi_rad, array->angles, ideal);
    if (v2i_receiver_is_ideal(measurement))
        return ideal;
    *corrected = *ideal;
    v2i_receiver_correct(measurement, array->angles, corrected);
    return corrected;
}

/* Learns the DC offset. rest: the measurement less the car's signal, or NULL if that is unknown. */
void v2i_receiver_learn_offset(const v2i_measurement *measurement, const v2i_number *rest,
                               double noise_power);

/* The same, from evidence that has been weighed already. */
void v2i_receiver_take_offset(const v2i_measurement *measurement, const v2i_dc_evidence *evidence,
                              double noise_power);

/* Learns the chains' noise from a measurement that holds no signal. */
void v2i_receiver_learn_noise(const v2i_measurement *measurement, double time_s, double period_s);

/* Takes note of a source that stands still, to suppress it for as long as it is there. */
void v2i_receiver_add_emitter(v2i_receiver *receiver, v2i_pair psi_rad, double power);
void v2i_receiver_forget_emitter(v2i_receiver *receiver, v2i_pair psi_rad);

/* Whether measuring a sounding changes nothing here. */
static inline int v2i_receiver_is_steady(const v2i_receiver *receiver) {
    return !receiver->emitter_count && receiver->chains.alive == receiver->chains.count;
}

/* While this stays the same, a steady receiver makes the same measurement of the same samples. */
static inline uint32_t v2i_receiver_revision(const v2i_receiver *receiver) {
    return receiver->dc.revision + receiver->chains.revision;
}

static inline uint32_t v2i_receiver_warnings(const v2i_receiver *receiver) {
    return receiver->chains.warnings | receiver->dc_warning |
           (receiver->emitter_count ? V2I_STANDING_EMITTER : 0);
}

#endif
