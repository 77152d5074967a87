/* The inside of a corridor.
 *
 * Each unit has an engine, which searches, learns its receiver and keeps its own beam on each car,
 * so that an error in a pose never costs gain. That is a link. The corridor keeps the car's one
 * track. While links agree, each of their soundings updates a joint filter. One link cannot
 * triangulate, so the track is then that link's own, which knows what one angle leaves open. */
#ifndef V2I_CORRIDOR_H
#define V2I_CORRIDOR_H

#include "engine/engine.h"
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

/* One unit's view of one car. */
typedef struct {
    double time_s;    /* of its last input that was in step */
    double guided_s;  /* when it was last told of the track, or last agreed with it */
    double missed_s;  /* when it was last found to have fallen behind */
    double stray_s;   /* the stamp of its last input that was out of step */
    double offset_s;  /* of such inputs from the car's present */
    int strays;       /* such inputs in a row, and past STRAYS_WARNED at a steady offset */
    int rest_periods; /* that it was last told */
    int ignores_rest; /* it sounded when it had been told to rest */
    int status;       /* of its own engine's track */
    int has_heard;    /* since it last rested */
    int is_on_trust;  /* it has the car from the track alone */
    double idle_s;    /* for which it has listened and not been a member */
    double shadow;    /* the share of the expected SNR by which it is ranked */

    /* While it hears the car: */
    v2i_view view;
    v2i_number point_m; /* where it would put the car by itself */
    double snr;
    double blocked_score; /* of Page's test */
    double agreed_s;      /* for which it has agreed with the track */
    double left_out_s;    /* for which it has not */
    int is_standing;      /* its source does not move, like an emitter */
    int is_direct;        /* it is too strong for a reflection, and moves */
} v2i_link;

typedef struct {
    v2i_units known;     /* that have asked about the car; only their links are set */
    v2i_units hearing;   /* that hear it */
    v2i_units members;   /* that the track rests on */
    v2i_units outvoted;  /* that two members have contradicted of late */
    v2i_units listening; /* that are asked to sound it */
    v2i_units silent;    /* that stopped sending while they heard it */
    int lead;            /* the strongest member, or the last one that there was */
    int serving;
    int was_served; /* by a unit that heard it, since it was placed */

    double time_s;     /* of the newest input that was in step */
    double step_s;     /* between the last two inputs of one unit */
    double settled_s;  /* a time that every live unit should have reached */
    int strays;        /* inputs of any unit since the last that was in step */
    double reviewed_s; /* when the members and listeners were last chosen */
    double served_s;   /* when the serving unit was */
    double audit_s;    /* into the interval at whose start one more unit listens */

    int is_placed;         /* it has a track */
    int is_joint;          /* which is the joint filter's, and not a copy of the lead's */
    int is_disputed;       /* two links contradict each other, and nothing says which is right */
    int is_ambiguous;      /* the links cross at two places */
    double unsure_until_s; /* when the other units stop searching for a new car */
    double heard_s;        /* when a member last heard it, or it last reported */
    double joined_s;       /* when two members last agreed */
    double filter_s;       /* the time of the filter's state */
    v2i_kalman filter;
    v2i_symmetric lasting; /* the covariance of x and y that the filter does not know of */
    double rival_m2; /* added to the variances of x and y while the car may be somewhere else */
    v2i_guidance guidance;
    int has_report; /* that waits for the lead's next input */
    v2i_report report;
    v2i_link links[]; /* by unit */
} v2i_car;

enum { V2I_POSE_ERRORS = 3 }; /* of x, y and the mounting angle */

typedef struct {
    double score[V2I_POSE_ERRORS], information[V2I_POSE_ERRORS][V2I_POSE_ERRORS];
    double statistic;  /* the chi-square of the score */
    double blame;      /* by how much the others agree better without this unit */
    double pieces;     /* of independent evidence */
    double evidence_s; /* the corridor's, when this was last added to */
} v2i_pose_test;

struct v2i_corridor {
    int count;
    v2i_engine *engines[V2I_MAX_UNITS];
    v2i_corridor_config config;
    double period_s, coast_s;
    double hysteresis; /* as a ratio of SNRs */
    double slack_s;    /* by which the inputs of live units may differ in time */
    v2i_pose_test poses[V2I_MAX_UNITS];
    double evidence_s;           /* for which cars have been heard by several units, summed */
    v2i_units suspects, doubted; /* whose poses may be wrong, and those that are left out for it */
    v2i_units neighbours[V2I_MAX_UNITS]; /* of each unit: those that may hear a car that it hears */
    v2i_track_table table;
    size_t car_bytes;
    char *cars; /* by slot */
    v2i_pool pool;
};

static inline v2i_car *v2i_car_in(const v2i_corridor *corridor, int slot) {
    return (v2i_car *)(corridor->cars + (size_t)slot * corridor->car_bytes);
}

static inline const v2i_site *v2i_site_of(const v2i_corridor *corridor, int unit) {
    return &corridor->engines[unit]->site;
}

static inline v2i_bearing v2i_bearing_of(const v2i_corridor *corridor, int unit,
                                         v2i_number point_m) {
    return v2i_road_bearing(&v2i_site_of(corridor, unit)->road, point_m);
}

/* ---- cars.c: who has a slot ---- */

/* Returns 0 if there is no room. */
int v2i_corridor_admit(v2i_corridor *corridor, uint32_t vehicle, double time_s);
void v2i_corridor_remove(v2i_corridor *corridor, int slot);

/* ---- clocks.c ---- */

/* Whether a unit's input belongs to the car's present, which it then moves on. */
int v2i_keep_in_step(const v2i_corridor *corridor, v2i_car *car, int unit, double time_s);

/* Whether a unit has kept up with the others, allowing for its rest. */
int v2i_is_in_touch(const v2i_corridor *corridor, const v2i_car *car, int unit);

/* ---- triangulate.c ---- */

/* Where some links' directions cross, and how the car moves there. */
typedef struct {
    v2i_number point_m, heading, velocity_mps;
    v2i_symmetric spread, velocity_spread;
    double misfit;   /* the sum of squared deviations of the directions, their rates and the road */
    int is_off_road; /* and only line arrays say so */
} v2i_crossing;

/* start_m: from which it is looked for. */
v2i_crossing v2i_triangulate(const v2i_corridor *corridor, const v2i_car *car, v2i_units links,
                             v2i_number start_m);

/* A link's present direction less this one, with the covariance of the link and its pose. */
v2i_belief v2i_link_miss(const v2i_corridor *corridor, const v2i_car *car, int unit,
                         const v2i_bearing *at);

/* The squared deviations of a link's direction from that of a point with this covariance. */
double v2i_link_misfit(const v2i_corridor *corridor, const v2i_car *car, int unit,
                       v2i_number point_m, v2i_symmetric spread);

enum { V2I_MOST_STARTS = 6 };

/* starts_m: out: where to look for crossings, which may be several. Returns their count. */
int v2i_list_starts(const v2i_corridor *corridor, const v2i_car *car, v2i_units links,
                    v2i_number *starts_m);

/* The covariance that the links' lasting errors and poses leave in the track's position. */
v2i_symmetric v2i_lasting_spread(const v2i_corridor *corridor, const v2i_car *car, v2i_units links);

/* ---- consensus.c ---- */

/* Chooses the members and the lead, and starts or ends the joint filter. */
void v2i_review_members(v2i_corridor *corridor, v2i_car *car, double elapsed_s);

/* ---- poses.c ---- */

/* Takes the evidence of up to MOST_WEIGHED links that hear the car directly. */
void v2i_test_poses(v2i_corridor *corridor, const v2i_car *car, v2i_units links, double elapsed_s);

/* ---- track.c: the car's one track ---- */

void v2i_track_join(const v2i_corridor *corridor, v2i_car *car, const v2i_crossing *crossing);
void v2i_track_take_sighting(const v2i_corridor *corridor, v2i_car *car, int unit,
                             const v2i_sighting *sighting);
void v2i_track_take_position(v2i_car *car, const v2i_report *report);

/* Whether the track may be far from the car: it is new, disputed or vague. */
int v2i_track_is_unsure(const v2i_corridor *corridor, const v2i_car *car);

/* Whether the track tells a unit more of the direction than a search would at once. */
int v2i_track_can_guide(const v2i_corridor *corridor, const v2i_car *car, int unit);

/* Makes the lead's decision the track. */
void v2i_track_copy(const v2i_corridor *corridor, v2i_car *car, const v2i_decision *decision);

/* The filter at another time, with the lasting error in its covariance. */
v2i_kalman v2i_track_at(const v2i_car *car, double time_s);

/* The track as a report to a unit, whose pose is not exact. */
v2i_report v2i_track_as_report(const v2i_corridor *corridor, const v2i_car *car, int unit,
                               uint32_t vehicle, double time_s);

/* Sets a decision's position and motion, and its angles unless the unit hears the car itself. */
void v2i_track_describe_for(const v2i_corridor *corridor, const v2i_car *car, int unit,
                            v2i_decision *decision);

/* Widens a decision's error bars to the other places where the car may be. */
void v2i_track_allow_for_rivals(const v2i_car *car, v2i_decision *decision);

/* ---- serving.c ---- */

/* The SNR of a unit at a point, up to a factor that is the same for all units. */
double v2i_path_gain(const v2i_corridor *corridor, int unit, v2i_number point_m);

/* Tests a sounding for a blockage. */
void v2i_watch_for_blockage(v2i_link *link, const v2i_sighting *sighting);

/* Returns the reason for a handover, or 0. */
int v2i_choose_server(const v2i_corridor *corridor, v2i_car *car);
void v2i_choose_listeners(const v2i_corridor *corridor, v2i_car *car, double elapsed_s);
int v2i_rest_periods(const v2i_corridor *corridor, const v2i_car *car, int unit, uint32_t vehicle);

#endif
