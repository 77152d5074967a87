/* One vehicle of the power-only tracker, and the parts that work on it.
 *
 * A track follows the strongest path, and may hold one rival to it. docs/power-only.md gives the
 * method. */
#ifndef V2I_POWER_TRACK_H
#define V2I_POWER_TRACK_H

#include "trackers/power/likelihood.h"
#include "trackers/power/mixture.h"

typedef struct {
    mixture belief;
    float score; /* the track score: running log odds of the path against noise */
} path;

/* A ring of the readings that held little or nothing of any path. */
typedef struct {
    float power[FLOOR_READINGS];
    uint32_t count; /* of readings put into it, held below 2 SPREAD_READINGS */
} dark_readings;

/* The test that does not depend on the floor, and its sums over the readings in hand. */
typedef struct {
    float score;
    int count;
    float log_shape;
    double power, whitened;
} cfar_test;

/* A share of the probes, as whole probes for the next sounding and a fraction carried over. */
typedef struct {
    int probes;
    float credit;
} allowance;

struct v2i_power_track {
    path first, rival; /* there is no rival while its belief has no components */
    bearing answer;    /* of the first */
    reading_model errors;
    dark_readings dark;
    cfar_test cfar;
    allowance for_scan, for_rival;

    int cursor; /* in the scan */
    int owed;   /* beams to scan soon, after a start or an alarm */
    int status, result, is_confirmed, has_jumped;
    float unseen_s; /* since a sounding last showed the car */
    float innovation;
};

/* score += log odds of `count` readings - drift,   held between 0 and SCORE_TO_CONFIRM */
static inline void add_to_score(path *of, float log_odds, int count) {
    const float most = MAX_SCORE_A_READING * (float)(count + 1);
    of->score += clampf(log_odds - SCORE_DRIFT, MIN_SCORE_A_SOUNDING, most);
    of->score = clampf(of->score, 0, SCORE_TO_CONFIRM);
}

/* A path's power over the floor in a beam of gain 1. */
static inline float peak_snr(const reading_model *errors, const component *part) {
    return isinf(part->log_gain_variance) ? UNMEASURED_SNR : over_floor(errors, part->log_gain);
}

/* ---- floor.c ---- */

/* Takes the readings that should be dark, and estimates the floor again. Returns whether this
 * sounding alone gave the estimate. */
int v2i_power_learn_floor(const v2i_power_model *model, v2i_power_track *track,
                          const v2i_complex *readings, int count);

/* Adds readings to the test. It comes before they correct the first path. */
void v2i_power_test_cfar(const v2i_power_model *model, v2i_power_track *track,
                         const v2i_complex *readings, int count);

/* ---- rival.c ---- */

/* Moves the rival's readings from `readings` to `theirs`, keeping their order, and starts a rival
 * on a strong reading that the first path cannot explain. Returns how many it moved. */
int v2i_power_associate(const v2i_power_model *model, v2i_power_track *track, v2i_complex *readings,
                        int count, v2i_complex *theirs);

/* Bayes' rule on the rival, or its start, with the readings that were moved to it. */
void v2i_power_correct_rival(const v2i_power_model *model, v2i_power_track *track,
                             const v2i_complex *readings, int count);

/* Drops a rival that has no prospect, or swaps the paths if it has won. Returns whether it swapped.
 */
int v2i_power_choose_path(const v2i_power_model *model, v2i_power_track *track);

/* The probability that the rival is the stronger path. There must be one. */
float v2i_power_rival_chance(const v2i_power_model *model, const v2i_power_track *track);

/* ---- probes.c ---- */

/* Shares the next sounding's probes among the scan, the rival and the first path. */
void v2i_power_share_probes(const v2i_power_model *model, v2i_power_track *track);

#endif
