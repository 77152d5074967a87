/* The beam tracker of one car at one unit. It follows a few paths in angle and steers at the
 * strongest. It knows the array and the receiver, and nothing of roads or metres. */
#ifndef V2I_TRACKER_H
#define V2I_TRACKER_H

#include "beams/coverage.h"
#include "beams/selector.h"
#include "receiver/receiver.h"
#include "tracker/filter.h"

enum { V2I_PATHS = 4 };

typedef enum { V2I_TENTATIVE, V2I_CONFIRMED, V2I_HIDDEN } v2i_path_state;

/* Energy and its count of samples. */
typedef struct {
    double energy, samples;
} v2i_tally;

typedef struct {
    v2i_filter filter;
    double score;        /* of the sequential test for the path against none */
    double undetected_s; /* since that was last in its favour */
    double credit;       /* towards its next turn in the schedule */
    v2i_pair anchor_rad; /* its direction when it was confirmed */
    v2i_pair anchor_variance;
    double age_s;    /* since then */
    uint32_t serial; /* which it keeps when it is found again after a blockage */
    uint32_t plans;  /* that have been made for it */
    uint8_t state;
    uint8_t is_moving;  /* its rate differs from 0 */
    uint8_t has_moved;  /* from its anchor */
    uint8_t stands;     /* it would have by now, if it were a car that drives */
    uint8_t is_car;     /* a hint has vouched for it */
    uint8_t was_missed; /* in its last sounding */
    uint8_t is_matched; /* by its pattern, which needs no further test */
    uint8_t is_emitter, is_leak;
    uint16_t probes; /* its share of the next plan */

    /* While it is tentative: */
    v2i_tally along, beside, elsewhere; /* in its direction; left in its soundings; in others */
    double unplanned;                   /* the sum of correlations that ignore the plans' signs */
} v2i_path;

/* The followed path's measurements since they were last collected, in information form. They are
 * not filtered, so successive sums are independent. */
typedef struct {
    v2i_pair from_rad, information, moment; /* their mean is from + moment / information */
    double first_s, delay_moment;           /* their mean time is likewise, in the first angle */
} v2i_bearing_sum;

/* A sounding of one chain. */
typedef struct {
    uint32_t plan;
    float amplitude;
} v2i_kept;

enum { V2I_DARK_READINGS = 32, V2I_KEPT_SOUNDINGS = 16 };

typedef struct {
    v2i_level noise;                 /* the power of one sample, or the floor of the readings */
    double told_noise;               /* the radio's own figure, or 0 */
    double look_weight, look_credit; /* the search's, in the schedule */
    double clipping;                 /* the share of recent soundings that were clipped */
    uint32_t turn, looks, serials;
    uint16_t owed_looks; /* that are to be made in a hurry */
    uint16_t look_probes;
    uint8_t count; /* of paths. The first is the followed one */
    uint8_t status;
    uint8_t is_radio;   /* the radio's own chains made the last sounding */
    uint8_t has_moved;  /* some followed path has */
    uint32_t warnings;  /* of its paths */
    double clear_power; /* the recent peak of the followed paths' powers */
    uint32_t clear_serial;
    uint8_t kept_count;
    uint8_t has_stopgap;  /* the last sounding was much louder somewhere else than on that path */
    v2i_pair stopgap_rad; /* that direction */
    double stopgap_fit;   /* and its energy */
    v2i_bearing_sum bearings;
    v2i_path paths[V2I_PATHS];
    union {
        v2i_complex last_samples[V2I_MAX_CHAINS]; /* while a path is tentative */
        struct {
            v2i_complex only_sample;
            v2i_kept kept[V2I_KEPT_SOUNDINGS]; /* while one chain searches */
        };
        struct { /* what is learnt of readings of power */
            float dark[V2I_DARK_READINGS];
            uint32_t dark_count;
            float spread, mismatch, contrast;
        };
    };
} v2i_tracker;

/* A vehicle's followed path, as the unit's other vehicles see it. */
typedef struct {
    double time_s;
    float power, rate_rad_s, psi_rad[V2I_ANGLES];
} v2i_beacon;

enum { V2I_ENTRANCES = 32 };

/* What the trackers of one unit share. */
typedef struct {
    v2i_filter_model model;
    v2i_array array;
    v2i_planner planner;
    v2i_receiver receiver;
    struct v2i_patterns *patterns; /* NULL for complex samples */
    double period_s, lead_s, coast_s;
    double confirm_score, look_weight, rival_share, switch_stds; /* from the settings */
    int gathers_bearings;                                        /* for a position filter */
    int sweep_plans;                                             /* that cover every direction */
    v2i_pair entrances_rad[V2I_ENTRANCES]; /* hints of where new cars appear */
    v2i_beacon *beacons;                   /* by slot */
    int beacon_count;
} v2i_sensor;

/* A sounding that has been checked. */
typedef struct {
    int kind;
    uint32_t plan; /* 0: there are no samples, or a snapshot leaves the plan to the tracker */
    v2i_sounding sounding;
    v2i_delay delay;            /* for the position filter; std_s is 0 if there is none */
    const void *given;          /* the samples as they came, which need not be aligned */
    const v2i_complex *samples; /* in the chains' order; beam labels have become indices */
    int count;
} v2i_input;

/* What a tracker makes of one input. */
typedef struct {
    v2i_result result;
    int reason; /* V2I_KEPT, or why the beam must be chosen again now */
    int is_due; /* it must be for no such reason */
    double innovation;
} v2i_outcome;

/* One sounding on its way through a tracker. */
typedef struct {
    v2i_linearised linearised;
    v2i_evidence evidence;
    v2i_tracker *tracker;
    int slot;
    int had_stopgap;
    int is_linear;          /* the followed path's filter is to be run on `linearised` */
    v2i_pair predicted_rad; /* and then its direction before the update */
    v2i_input input;
    v2i_measurement measurement;
    v2i_outcome outcome;
} v2i_step_state;

/* A direction with its first two derivatives, and the variances of all three. */
typedef struct {
    v2i_pair psi_rad, rate, curve;
    v2i_pair psi_variance, rate_variance, curve_variance;
    int is_moving;
} v2i_hint;

/* ---- tracker.c: a step, in three stages so that the second can take several cars at once ---- */

void v2i_sensor_init(v2i_sensor *sensor, const v2i_config *config, v2i_pool *pool);
void v2i_tracker_reset(v2i_sensor *sensor, v2i_tracker *tracker, int slot);

/* The step's tracker, slot and input are set. planned: the standing plan. */
void v2i_tracker_begin(v2i_sensor *sensor, v2i_step_state *step, double elapsed_s,
                       uint32_t planned);
void v2i_tracker_filter(v2i_sensor *sensor, v2i_step_state *steps, int count);
void v2i_tracker_finish(v2i_sensor *sensor, v2i_step_state *step);

/* Moves all paths on in time, with no sounding. */
void v2i_tracker_pass_time(v2i_sensor *sensor, v2i_tracker *tracker, double elapsed_s);

/* Chooses the next sounding. Returns its plan's number, or 0 for powers. */
uint32_t v2i_tracker_plan(v2i_sensor *sensor, v2i_tracker *tracker, double ahead_s, uint32_t seed);

/* ---- view.c: what a tracker knows ---- */

/* The followed path's direction at each of the forecast's instants. */
void v2i_tracker_forecast(const v2i_sensor *sensor, const v2i_tracker *tracker,
                          v2i_forecast *forecast);

/* The variances of the error that successive soundings share, which no averaging lowers. */
v2i_pair v2i_lasting_variance(const v2i_sensor *sensor, const v2i_tracker *tracker,
                              const v2i_path *path);

/* The followed path's mean SNR, or 0 unless it is being tracked. */
double v2i_tracker_snr(const v2i_sensor *sensor, const v2i_tracker *tracker);

/* Sets the status, the angles, the SNR and the warnings. */
void v2i_tracker_describe(const v2i_sensor *sensor, const v2i_tracker *tracker,
                          v2i_decision *decision);

/* Whether the soundings themselves, and not only a hint, show the followed path. */
static inline int v2i_tracker_detects(const v2i_tracker *tracker) {
    return tracker->status == V2I_TRACKING && tracker->paths->score > HINT_SCORE;
}

/* ---- hints.c ---- */

/* Whether the tracker detects its car somewhere else than the hint says. */
int v2i_tracker_contradicts(const v2i_sensor *sensor, const v2i_tracker *tracker,
                            const v2i_hint *hint);

/* Guides a car that is not detected, or else only looks there. Returns whether the beam moves. */
int v2i_tracker_take_hint(v2i_sensor *sensor, v2i_tracker *tracker, const v2i_hint *hint);

#endif
