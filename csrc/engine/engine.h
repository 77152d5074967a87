/* The inside of an engine. Each unit has a beam tracker for each car, and each car has one position
 * filter for all units. One unit is a corridor of one. */
#ifndef V2I_ENGINE_H
#define V2I_ENGINE_H

#include "engine/track_table.h"
#include "paper/paper.h"
#include "position/position.h"
#include "tracker/tracker.h"
#include "v2ihil_corridor.h"

typedef uint64_t v2i_units; /* a set, with a bit for each */

static inline v2i_units v2i_only(int unit) {
    return (v2i_units)1 << unit;
}

static inline int v2i_has(v2i_units units, int unit) {
    return units >> unit & 1;
}

static inline int v2i_count_of(v2i_units units) {
    return __builtin_popcountll(units);
}

#define V2I_FOR_EACH(unit, units)                                                                  \
    for (v2i_units left_ = (units), unit; left_ && (unit = __builtin_ctzll(left_), 1);             \
         left_ &= left_ - 1)

/* The followed path's delays since they were last collected, as distances in information form. */
typedef struct {
    double from_m, information, moment; /* their mean is from + moment / information */
    double first_s, time_moment;        /* their mean time is likewise */
} v2i_delay_sum;

/* One unit's track of one car, on that unit's own clock. */
typedef struct {
    double time_s;    /* of its state */
    double sounded_s; /* of the last sounding */
    double held_s;    /* until which the beam is held */
    uint32_t plan;
    uint32_t counted_plans; /* of those that are numbered in turn */
    int beam;               /* index into the codebook, or -1 */
    uint8_t late;           /* inputs in a row */
    uint8_t odd_steps;      /* a leaky count of steps in time that are far from the period */
    uint8_t has_checkpoint; /* the last input leapt ahead in time, and may yet be taken back */
    uint8_t has_aside;
    uint8_t has_new_clock; /* the last input that was taken began one */
    uint8_t is_in_group;   /* a sounding of it has been begun and not finished */
    union {
        v2i_tracker tracker;
        v2i_paper paper;
    };
    v2i_delay_sum delays;
    v2i_report aside; /* the last report, if it lay far in the past or the future */
} v2i_track;

/* What the corridor knows of one unit's part in one car. */
typedef struct {
    double time_s;      /* of its last input that was in step */
    double hinted_s;    /* when its tracker was last told of the position */
    double missed_s;    /* when it was last found to have fallen behind */
    double stray_s;     /* the stamp of its last input that was out of step */
    double offset_s;    /* of such inputs from the car's present */
    int strays;         /* such inputs in a row */
    uint32_t inputs[2]; /* the car's count at its last two inputs, newest first */
    int rest_periods;   /* that it was last told */
    int ignores_rest;   /* it sounded when it had been told to rest */
    uint32_t serial;    /* of its path that the position filter last used, or 0 */
    uint32_t direct_serial,
        echo_serial;      /* of its last paths that were taken for direct, and for a reflection */
    float power;          /* of the last path that the position used, or 0 if that stood still */
    float direct_level;   /* the former's power times its squared range */
    float snr, clear_snr; /* now, and of late in the clear */
    float soundings;      /* that its SNR rests on */
    uint8_t has_detected; /* the car, since its track was restarted */
    uint8_t is_moving;    /* its path does, unlike an emitter's */
    uint8_t is_direct;    /* that is also too strong for a reflection */
    float beams_per_s;    /* that the car crosses */
    float listened_s;     /* since it began to listen */
    float left_out_s;     /* for which its bearing has not fitted the position */
    float shadow;         /* the share of the expected SNR by which it is ranked */
} v2i_listener;

typedef struct {
    v2i_position position;
    double present_s;   /* the time of the newest input that was in step */
    int has_checkpoint; /* of the position, from before a leap of the present */
    int lead;           /* the unit with the best view of the car, or the last that had one */

    /* In a corridor of several units: */
    int serving;
    int was_served;           /* by a unit that detected the car, since it was placed */
    int is_disputed;          /* two units contradict each other, and nothing says which is right */
    int strays;               /* inputs of any unit since the last that was in step */
    uint32_t inputs;          /* of all units */
    v2i_units known;          /* that have asked about the car; only their tracks are set */
    v2i_units detecting;      /* whose trackers detect it */
    v2i_units listening;      /* that are asked to sound it */
    v2i_units silent;         /* that stopped sending while they detected it */
    v2i_units placed_by;      /* whose bearings the position has taken */
    double step_s;            /* between the last two inputs of one unit */
    double settled_s;         /* a time that every live unit should have reached */
    double reviewed_s;        /* when the listeners were last chosen */
    double served_s;          /* when the serving unit was */
    double placed_s;          /* when a unit first found the car by searching */
    double tested_s;          /* when the units' poses were last tested on it */
    double audit_s;           /* into the interval at whose start one more unit listens */
    v2i_listener listeners[]; /* by unit */
} v2i_car;

enum { V2I_POSE_ERRORS = 3 }; /* of x, y and the mounting angle */

/* The evidence that a unit's pose is wrong, from all cars: see corridor/poses.c. */
typedef struct {
    double score[V2I_POSE_ERRORS], information[V2I_POSE_ERRORS][V2I_POSE_ERRORS];
    double error[V2I_POSE_ERRORS]; /* as estimated so far */
    double advantage; /* by how much better all agree with that error than with another unit's */
} v2i_pose_test;

typedef struct {
    v2i_sensor sensor;
    v2i_config config; /* its pointers are cleared */
    v2i_road road;
    v2i_selector selector;
    v2i_track *tracks, *checkpoints; /* by slot */
    uint16_t *labels;                /* beams */
    uint16_t *beam_of_label;         /* 2^16: the index plus 1, or 0 */
    int chain_of[V2I_MAX_CHAINS];    /* by channel */
    int is_reordered;
    v2i_complex *mended;  /* scratch for one sounding */
    uint32_t taken;       /* the count of its soundings */
    v2i_units neighbours; /* that may hear a car that it hears */
    v2i_pose_test pose_test;
} v2i_unit;

struct v2i_engine {
    v2i_step_state steps[V2I_MOST_CARS]; /* scratch for one group of soundings */
    int count;
    v2i_unit *units;
    int has_positions; /* from the position filter */
    double period_s;
    double leap_s;  /* a longer step is more than jitter or one lost sounding */
    double slack_s; /* by which the inputs of live units may differ in time */
    v2i_position_model model;
    v2i_corridor_config corridor;
    double hysteresis; /* as a ratio of SNRs */
    v2i_units doubted; /* whose poses seem wrong, and which are left out for it */
    v2i_track_table table;
    size_t car_bytes;
    char *cars;                /* by slot */
    v2i_position *checkpoints; /* by slot */
    char *stores;              /* of the positions by slot, and then of their checkpoints */
    size_t stores_bytes;       /* of each of those halves */
    v2i_pool pool;
};

static inline v2i_car *v2i_car_in(const v2i_engine *engine, int slot) {
    return (v2i_car *)(engine->cars + (size_t)slot * engine->car_bytes);
}

static inline int v2i_is_paper(const v2i_unit *unit) {
    return unit->config.tracker != V2I_ROBUST;
}

/* One input on its way through the engine. */
typedef struct {
    v2i_engine *engine;
    v2i_unit *unit;
    int index; /* of the unit */
    int slot;  /* or 0, and then there is no car */
    v2i_car *car;
    v2i_track *track; /* NULL if the unit has none */
    uint32_t vehicle;
    double time_s;
    v2i_result result; /* V2I_OK if the input is being taken, or else why not */
    int field;         /* for V2I_BAD_VALUE */
    int is_sounding;   /* and not a report */
    int is_new;        /* to the unit */
    int is_in_step;    /* with the car's present */
    int handover;
} v2i_turn;

/* ---- input.c: checks, which change nothing but scratch. field: out, for V2I_BAD_VALUE. ---- */

int v2i_plan_is_valid(const v2i_unit *unit, uint32_t plan);

/* track: NULL for a new car. Sets the input's plan and samples. */
v2i_result v2i_read_input(v2i_unit *unit, const v2i_track *track, v2i_input *input, int *field);
v2i_result v2i_check_report(const v2i_report *report, int *field);

/* ---- vehicles.c: who has a slot ---- */

/* Sets the turn's slot, car and track, where the vehicle has them. */
void v2i_look_up(v2i_turn *turn);

/* Gives the vehicle a slot and the unit a track of it, where they lack them. Returns 0 if full. */
int v2i_admit(v2i_turn *turn);

/* Forgets all that the unit knows of the vehicle. */
void v2i_restart_track(const v2i_turn *turn);

/* Notes that the vehicle is still there, and frees the slots of up to two that have gone. */
void v2i_touch(const v2i_turn *turn);

/* ---- order.c: each vehicle's inputs in order of time ---- */

/* Whether a sounding simply follows the last input, and what then takes it. */
static inline int v2i_is_next(const v2i_track *track, double time_s) {
    return !track->has_checkpoint && time_s > track->sounded_s && time_s >= track->time_s;
}
void v2i_order_next_sounding(const v2i_turn *turn);

/* For any input. Both return V2I_OK if the input is to be taken, and may first take back or restart
 * the track. again: out, whether the report that was set aside now applies. */
v2i_result v2i_order_sounding(const v2i_turn *turn, int *again);
v2i_result v2i_order_report(const v2i_turn *turn, const v2i_report *report);

/* Moves the car's present, which the position filter follows, forwards or back. */
void v2i_set_present(const v2i_turn *turn, double time_s);

int v2i_has_odd_steps(const v2i_track *track);

/* A report as it would have been at another time. */
v2i_report v2i_report_at(v2i_report report, double time_s);

/* ---- bearings.c: from the beam trackers to the position filter ---- */

static inline int v2i_is_due(const v2i_turn *turn) {
    const v2i_position *position = &turn->car->position;
    return fabs(turn->car->present_s - position->estimate.time_s) >=
           position->interval_s - turn->engine->period_s / 2;
}

/* Updates the position from the bearings that the trackers have gathered. */
void v2i_locate(const v2i_turn *turn);

/* Keeps a sounding's delay for the next update, if it is of the followed path. */
void v2i_gather_delay(const v2i_turn *turn, const v2i_step_state *step);

/* Where the car is at this time, given also the soundings since the last update. */
v2i_complex_double v2i_place_at(const v2i_turn *turn, double time_s);

/* ---- hints.c: from the position filter and reports to the beam trackers ---- */

v2i_bearing v2i_bearing_when(const v2i_pose *pose, const v2i_estimate *estimate, double time_s);

/* The variance of the direction in which a unit should see a point of the estimate. */
v2i_pair v2i_direction_variance(const v2i_road *road, const v2i_estimate *estimate,
                                v2i_complex_double point_m, const v2i_bearing *at);

/* An estimate as a unit should see it at this time, and the same for the turn's car and unit. */
v2i_hint v2i_hint_from(const v2i_road *road, const v2i_estimate *estimate, double time_s);
v2i_hint v2i_hint_for(const v2i_turn *turn, double time_s);

/* The report is for the time of the unit's track. */
void v2i_share_report(const v2i_turn *turn, const v2i_report *report, v2i_outcome *outcome);

/* ---- answer.c ---- */

/* Where an answer goes. codes, digital: or NULL. */
typedef struct {
    v2i_decision *decision;
    uint16_t *codes;
    v2i_complex *digital;
} v2i_outputs;

/* Chooses the next plan, and the beam if its hold has ended or the track has jumped. */
void v2i_decide(const v2i_turn *turn, v2i_outcome *outcome);

/* An input that is refused or skipped is answered with the car's state as it stands. */
void v2i_answer(const v2i_turn *turn, const v2i_outcome *outcome, v2i_outputs out);

#endif
