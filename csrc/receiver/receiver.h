/* The receiver model: what is learnt of a unit's radio while it runs, and shared by its cars.
 *
 * It turns the chains' outputs into a measurement y = beta a(psi) + n whose noise is white. It
 * takes off the DC offset, scales each chain by its noise, and suppresses interfering paths. The
 * array's response is given the chains' gains and then the same treatment. */
#ifndef V2I_RECEIVER_H
#define V2I_RECEIVER_H

#include "beams/plan.h"
#include "receiver/chains.h"
#include "receiver/dc_offset.h"
#include "receiver/wiring.h"

enum { V2I_MAX_NULLS = 4 };

typedef struct {
    int is_needed, alive; /* whether they change anything; the count of chains in use */
    uint32_t warnings;
    v2i_pair variance; /* of the angles, from the chains' phases */
    uint8_t channel[V2I_MAX_CHAINS];
    v2i_complex_double offset[V2I_MAX_CHAINS];
    v2i_complex_double gain[V2I_MAX_CHAINS]; /* g / sigma */
    double whitening[V2I_MAX_CHAINS];        /* 1 / sigma; both are 0 for a dead chain */
} v2i_corrections;

typedef struct {
    v2i_array *array;
    v2i_corrections applied;
    int has_news;                              /* that `applied` does not hold yet */
    int trusted;                               /* soundings of paths since one fitted badly */
    int calm_tests;                            /* of the gains, passed in a row */
    int resting;                               /* soundings of paths that are still to be skipped */
    int taken[V2I_PLAN_VARIANTS], taken_count; /* for the next test of the gains */
    double noise_power;                        /* of the last car that taught it */
    double quiet_s; /* the time of the last sounding that taught the chains' noise */
    v2i_wiring wiring;
    v2i_dc_offset dc;
    v2i_chains chains;
} v2i_receiver;

/* One sounding. */
typedef struct {
    const v2i_receiver *receiver;
    uint32_t plan;
    v2i_window window;
    int is_corrected; /* by `applied`, which a snapshot never is */
    int is_clipped;
    int alive, nulls;
    double energy, raw_energy;           /* |y|^2, with the nulls and without */
    v2i_complex samples[V2I_MAX_CHAINS]; /* y */
    v2i_complex raw[V2I_MAX_CHAINS];     /* the chains' outputs, less the DC offset */
    v2i_complex_double null[V2I_MAX_NULLS]
                           [V2I_MAX_CHAINS]; /* y -= null null^H y, for each in turn */
} v2i_measurement;

void v2i_receiver_init(v2i_receiver *receiver, v2i_array *array);

/* Puts what has been learnt into force. This is done between groups of soundings, so that cars in
 * one vector see the same corrections as they would one by one. */
void v2i_receiver_apply(v2i_receiver *receiver);

/* samples: of the chains if `is_radio`, or else of the elements. */
void v2i_receiver_measure(const v2i_receiver *receiver, const v2i_planner *planner, uint32_t plan,
                          int is_radio, const v2i_complex *samples, v2i_measurement *measurement);

/* The measurement's response to a direction, with its slopes. */
void v2i_receiver_linearise(const v2i_measurement *measurement, const v2i_planner *planner,
                            v2i_pair psi_rad, v2i_response *response);

/* The functions below need the measurement's plan to be loaded. */

void v2i_receiver_clear_nulls(v2i_measurement *measurement);

/* snr: of one element, for an interferer in this direction. */
void v2i_receiver_add_null(v2i_measurement *measurement, v2i_pair psi_rad, double snr);

/* The measurement's response to a direction. */
void v2i_receiver_respond(const v2i_measurement *measurement, v2i_pair psi_rad,
                          v2i_response *response);

/* Learns from any sounding of the chains. is_quiet: it holds only noise. */
void v2i_receiver_learn(v2i_receiver *receiver, const v2i_measurement *measurement,
                        double noise_power, int is_quiet, double time_s);

/* Notes that a loud path has fitted badly, which wakes the test of the gains. */
void v2i_receiver_suspect(v2i_receiver *receiver);

/* Looks for swapped cables in a loud sounding. It loads the plan itself. */
void v2i_receiver_test_wiring(v2i_receiver *receiver, const v2i_planner *planner,
                              const v2i_measurement *measurement);

/* Learns from a sounding of one path. It loads the plan itself. */
void v2i_receiver_learn_from_path(v2i_receiver *receiver, const v2i_planner *planner,
                                  const v2i_measurement *measurement, v2i_pair psi_rad,
                                  double noise_power);

#endif
