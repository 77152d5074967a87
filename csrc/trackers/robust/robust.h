/* The life of a robust track: searching, tracking, coasting and lost. docs/algorithms.md has the
 * method, and parameters.h its tuning. */
#ifndef V2I_ROBUST_H
#define V2I_ROBUST_H

#include "beams/coverage.h"
#include "support/status.h"
#include "trackers/robust/coherence.h"
#include "trackers/robust/target.h"
#include "trackers/robust/tentative.h"
#include "trackers/robust/track.h"

/* Where the car would be if the track has left it: for another path while the car was hidden, or by
 * being dragged to a halt. Until either happens, this holds the track as it last was when calm. */
typedef struct {
    double left_s; /* for which it is still watched, or 0 */
    double age_s;  /* of the calm track, or 0 if there is none */
    int was_dragged;
    double peak_power;
    v2i_track track;
} v2i_abandoned;

typedef struct {
    int status;
    int is_radio; /* the last samples came from the radio's own chains */
    int checks;   /* looks still owed to make sure that no path is stronger */
    int fitting;  /* soundings that have fitted the track well, as those of a sidelobe do not */
    uint32_t turn, follows, looks; /* counts of plans */
    double unseen_s;
    double loudest;  /* the recent peak of the looks' energy, as pencil beams would have heard it */
    v2i_noise quiet; /* the noise away from the car, which holds none of its misfit */
    /* A source that was called an emitter, after which the car has not been heard. If the track is
     * lost first, that source may be the car itself. */
    int has_suspect;
    v2i_pair suspect_rad;
    v2i_target target;
    v2i_shape shape;
    v2i_coherence coherence;
    v2i_tentative tentative;
    v2i_abandoned abandoned;
} v2i_robust;

void v2i_robust_predict(v2i_robust *robust, v2i_site *site, double elapsed_s);

/* The part of a prediction that leaves the target as it is. Returns whether the car is still
 * placed. */
int v2i_robust_pass_time(v2i_robust *robust, v2i_site *site, double elapsed_s);

/* What a sounding that the track has taken says of the car, beyond its target.
 * residual: the energy that the track leaves unexplained. */
void v2i_robust_note_heard(v2i_robust *robust, int alive, double energy, double residual);

/* What one of a sure, sharp track says of the radio. ideal: the response of equal chains. */
void v2i_robust_teach_chains(v2i_site *site, const v2i_measurement *measurement,
                             const v2i_number *raw, const v2i_response *ideal, v2i_symmetric prior,
                             double noise_power);

/* measurement: as v2i_receiver_measure takes it; NULL where the period brought no samples. */
void v2i_robust_update(v2i_robust *robust, v2i_site *site, v2i_measurement *measurement,
                       const v2i_sounding *sounding, v2i_outcome *outcome);

/* report: for the track's present instant. */
void v2i_robust_report(v2i_robust *robust, const v2i_site *site, const v2i_report *report,
                       v2i_outcome *outcome);

/* The SNR that a decision states. */
double v2i_robust_reported_snr(const v2i_robust *robust, const v2i_site *site);

/* Shares the soundings between the track, a tentative one and looking around. `seed` sets the
 * sequence in which plans are inverted. forecast: the track's for that time, or NULL. */
uint32_t v2i_robust_plan(v2i_robust *robust, const v2i_site *site, double ahead_s,
                         const v2i_belief *forecast, uint32_t seed);

/* ---- Other paths than the track's: rivals.c ---- */

/* The signal power that another direction needs to take the track over. */
double v2i_rival_power(const v2i_robust *robust);

/* Whether every plan of a search hears every direction, so that a steady source has been taken for
 * the noise. Only its direction can then show it, and each sounding gets a tentative track. */
int v2i_robust_is_swamped(const v2i_robust *robust, const v2i_site *site,
                          const v2i_measurement *measurement);

/* Starts a tentative track on what the beams hold, if that is wanted. Returns whether it is clearly
 * a source, and then sets `seen`. */
int v2i_scan_for_rival(v2i_robust *robust, const v2i_site *site, const v2i_measurement *measurement,
                       v2i_evidence *seen);

/* Follows each update of the track, to notice when it halts faster than a car can. */
void v2i_check_for_drag(v2i_robust *robust, const v2i_site *site);

/* Lets a confirmed tentative track take over, ends it, or goes on watching it. */
void v2i_judge_rival(v2i_robust *robust, v2i_site *site, v2i_outcome *outcome);

static inline int v2i_robust_is_placed(const v2i_robust *robust) {
    return v2i_has_track(robust->status);
}

/* What every step reads of the parts that are seldom in use. */
static inline void v2i_robust_prefetch_flags(const v2i_robust *robust) {
    v2i_prefetch(&robust->shape.is_set, 1);
    v2i_prefetch(&robust->tentative.is_alive, 1);
    v2i_prefetch(&robust->abandoned.left_s, 1);
}

#endif
