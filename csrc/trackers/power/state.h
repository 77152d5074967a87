/* What the parts of the power-only tracker share. docs/power-only.md gives the method.
 *
 * Beam b reads the power A gain_b(psi) + N floor_b. The path gain A fades from one sounding to the
 * next, and the noise floor N is unknown. The belief about the car is a sum of a few Gaussians. */
#ifndef V2I_POWER_STATE_H
#define V2I_POWER_STATE_H

#include "trackers/power/estimator.h"
#include "trackers/power/parameters.h"

#include <math.h>

#define PI_F 3.14159265358979323846f

enum {
    MAX_COMPONENTS = 6,  /* kept between soundings */
    FLOOR_READINGS = 32, /* readings that the noise floor is taken from */
    RANKED_BEAMS = 16    /* beams that are worth reading for one direction */
};

typedef struct {
    float peak;                 /* gain */
    float floor;                /* relative to the typical beam's */
    float middle_rad, span_rad; /* the arc that holds its strong lobes */
    float width_rad;            /* half-power width */
    float trust;                /* scales its gain when the beam to point is chosen */
    int proper;                 /* it is among the better beams somewhere */
} beam_shape;

struct v2i_power_model {
    int beams, points, probes, scan_length;
    int measured; /* the table shows a noise floor */
    float period_s, lead_s, coast_s;
    float end_fire_rad; /* psi along the array's axis */
    float *gains;       /* points x beams: without the floor, and about 1 at the most */
    uint16_t (*ranked)[RANKED_BEAMS]; /* points: the strongest beams, in order */
    beam_shape *beam;                 /* beams */
    uint16_t *scan; /* beams: the first scan_length cover all directions, the rest follow */
    uint8_t *taken; /* beams: scratch, all 0 between calls */
};

/* One Gaussian of the belief. */
typedef struct {
    float weight;
    float mean[3]; /* psi, its rate, and the acceleration that a steady pass does not explain */
    float covariance[3][3];
    float log_gain, log_gain_variance; /* of log A, without the fading */
    float hidden; /* probability that the last sounding held nothing of the car */
} component;

typedef struct {
    float dark[FLOOR_READINGS]; /* a ring of readings that held little or nothing of the car */
    uint32_t count;             /* of readings put into it, held below 2 FLOOR_READINGS */
    float power;                /* N */
    float high;                 /* what one dark reading in eight exceeds */
} noise_floor;

/* How readings stray from the table. Each track learns all but the leakage as it goes. */
typedef struct {
    float spread;   /* of the floor, as standard deviation over mean: 1 for single samples */
    float fading;   /* variance of log A about its level */
    float mismatch; /* variance of an amplitude about the pattern's, relative to its square */
    float leakage;  /* share of the best beam's power that counts towards every beam's mismatch */
    float contrast; /* how much deeper than in the table the weak lobes lie, from 0 to 1 */
} error_model;

struct v2i_power_track {
    component part[MAX_COMPONENTS]; /* heaviest first; the weights sum to 1 - elsewhere */
    noise_floor floor;
    error_model errors;
    int32_t components, status, result;
    int32_t cursor; /* in the scan */
    int32_t owed;   /* beams to scan soon, after a start or a surprise */
    uint32_t soundings;
    float scan_credit; /* the scan's probes in the next sounding, and a fraction carried over */
    float elsewhere;   /* probability that no component is right */
    float unit;        /* the power that levels refer to; 0 before the first */
    float score;       /* running log odds of a car against noise */
    float unseen_s;    /* since a sounding last showed the car */
    float innovation;
};

/* Single precision, unlike numeric.h, so that loops over directions and beams vectorise. */
static inline float minf(float a, float b) {
    return a < b ? a : b;
}
static inline float maxf(float a, float b) {
    return a > b ? a : b;
}
static inline float clampf(float value, float low, float high) {
    return minf(maxf(value, low), high);
}
static inline float squaref(float value) {
    return value * value;
}
static inline float wrapf(float psi_rad) {
    return fabsf(psi_rad) <= PI_F ? psi_rad : remainderf(psi_rad, 2 * PI_F);
}

/* A direction between two rows of the gains. */
typedef struct {
    const float *below, *above;
    const uint16_t *ranked, *ranked_above;
    float fraction;
} table_place;

static inline table_place place_of(const v2i_power_model *model, float psi_rad) {
    const float turns = clampf(wrapf(psi_rad) * (0.5f / PI_F) + 0.5f, 0, 1);
    const float position = turns * (float)model->points;
    const int below = (int)position < model->points ? (int)position : model->points - 1;
    const int above = below + 1 < model->points ? below + 1 : 0;
    return (table_place){model->gains + (size_t)below * model->beams,
                         model->gains + (size_t)above * model->beams, model->ranked[below],
                         model->ranked[above], position - (float)below};
}

static inline float gain_of(table_place place, int beam) {
    return place.below[beam] + place.fraction * (place.above[beam] - place.below[beam]);
}

/* No beam's gain is above this. */
static inline float best_gain_of(table_place place) {
    const float below = place.below[place.ranked[0]];
    return below + place.fraction * (place.above[place.ranked_above[0]] - below);
}

static inline float beamwidth_at(const v2i_power_model *model, float psi_rad) {
    return model->beam[place_of(model, psi_rad).ranked[0]].width_rad;
}

/* A receiver that compresses strong signals lifts the sidelobes of the patterns that it measures.
 */
static inline float deepened(const error_model *errors, float gain, float best_gain) {
    return gain * (1 - errors->contrast + errors->contrast * gain / (best_gain + 1e-9f));
}

/* Variance of an amplitude, from the powers over the floor in its own beam and in the best one.
 * Patterns err in proportion to the first, and scattering adds a share of the second. */
static inline float amplitude_variance(const error_model *errors, float floor, float own,
                                       float best) {
    const float signal = own + errors->leakage * best;
    return 0.35f * squaref(errors->spread) * floor +
           errors->mismatch * signal * signal / (signal + floor);
}

/* Puts a beam into a list of falling scores that holds `count` and has room for `room`. Returns the
 * new count. */
static inline int insert_ranked(uint16_t *beams, float *scores, int count, int room, int beam,
                                float score) {
    if (count == room && score <= scores[count - 1])
        return count;
    int slot = count < room ? count++ : count - 1;
    for (; slot > 0 && scores[slot - 1] < score; slot--) {
        beams[slot] = beams[slot - 1];
        scores[slot] = scores[slot - 1];
    }
    beams[slot] = (uint16_t)beam;
    scores[slot] = score;
    return count;
}

/* ---- floor.c ---- */

/* Whether the components expect the car to show in a beam. */
int v2i_power_expects(const v2i_power_model *model, const v2i_power_track *track, int beam);

/* Takes the readings that should be dark, and estimates the floor again. */
void v2i_power_learn_floor(const v2i_power_model *model, v2i_power_track *track,
                           const v2i_complex *readings, int count);

/* ---- mixture.c ---- */

/* A car that is about as likely to be in any direction. Its level has infinite variance. */
component v2i_power_newcomer(float psi_rad);

/* Gives a newcomer whose direction is known the rates of a slow car, or of a fast one. */
void v2i_power_set_pace(const v2i_power_model *model, component *part, int fast);

/* The same car a few lobes away, most likely further on, as when its clock has skipped. */
component v2i_power_leap(const v2i_power_model *model, component part);

/* Moves a component on by elapsed_s >= 0. */
void v2i_power_predict(const v2i_power_model *model, component *part, float elapsed_s);

/* Gives one state a new mean and variance. The others follow by their correlation with it. */
void v2i_power_condition(component *part, int state, float shift, float variance);

/* Merges and prunes the children, which it spoils, into the track's components. Their weights and
 * track->elsewhere may have any common scale. */
void v2i_power_reduce(v2i_power_track *track, component *children, int count);

/* ---- update.c ---- */

/* Bayes' rule for one sounding with some power in it. Returns its log odds of a car against
 * noise. */
float v2i_power_correct(const v2i_power_model *model, v2i_power_track *track,
                        const v2i_complex *readings, int count);

/* ---- probes.c ---- */

/* How many of the next probes belong to the scan. */
int v2i_power_scan_count(const v2i_power_model *model, const v2i_power_track *track);

#endif
