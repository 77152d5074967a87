/* The hypotheses of the position filter, while they are being worked on. */
#ifndef V2I_HYPOTHESIS_H
#define V2I_HYPOTHESIS_H

#include "position/parameters.h"
#include "position/position.h"

enum { V2I_MOST_HYPOTHESES = 8, V2I_MOST_PLACES = 4 };
/* Those in work include newcomers that have yet to earn their place. */
enum { V2I_MOST_IN_WORK = 3 * V2I_MOST_HYPOTHESES };

/* After its motion, every car has its antenna's height above the road, and the road's grade. */
enum { V2I_HEIGHT = V2I_MOTION_STATES, V2I_GRADE, V2I_CAR_STATES };
/* The error of a unit's pose, which is the true one less the stated one. A site may have only the
 * first few. */
enum { V2I_POSE_X, V2I_POSE_Y, V2I_POSE_YAW, V2I_POSE_TILT, V2I_POSE_Z, V2I_POSE_STATES };
/* What a unit's clock adds to the range, and the rate of that. */
enum { V2I_CLOCK_OFFSET, V2I_CLOCK_RATE, V2I_CLOCK_STATES };
/* The lasting errors of reports: of x and y in their stated deviations, and of the time. */
enum { V2I_BIAS_X, V2I_BIAS_Y, V2I_LAG, V2I_REPORT_STATES };

/* What a car does across a mapped road. */
enum { V2I_UNDECIDED, V2I_KEEPING, V2I_CHANGING };

typedef struct v2i_hypothesis {
    double log_weight;
    /* One angle cannot tell where across the road a car is. While that is all there is, this
     * variance is kept out of the filter, which would otherwise invent an answer. The car's place
     * along the road then slides by `slide` for each metre to the left, and its speed grows by the
     * share `growth`. */
    float unseen_m2, slide, growth;
    float aside_m;    /* to the left of the middle of a mapped carriageway */
    float turn_per_m; /* the curvature of its lane */
    struct {
        float scale, bias; /* of the process noise; the running mean of the corrections */
    } manoeuvre[2];        /* along the road and across it */
    /* The map puts the road at z = base + slope . (x, y). The grade adds to that as the road says.
     */
    float base_m, level_m;
    v2i_complex slope, uphill;
    int16_t lane;
    int8_t way;        /* the sign that its lane allows the speed, or 0 */
    int8_t went;       /* the sign of the first brisk speed that one angle showed, or 0 */
    uint8_t has_class; /* it is of a car, or of a tall vehicle */
    uint8_t mode;      /* across the road */
    uint8_t path;      /* of the first observation, when it last took that */
    uint8_t stepped;   /* a bit for each observation whose last delay did not fit */
    uint8_t is_off_map;
    uint8_t is_astray; /* no place across its road explains the one angle */
    uint8_t used;      /* a bit for each observation of the last update that it has taken */
    v2i_kalman filter;
    /* Of the last update, and not kept: */
    v2i_gain gains[V2I_ANGLES];
    double squares, log_volume; /* the sums of squared deviations, and of log(S / R) */
} v2i_hypothesis;

/* The covariance of x and y, with the unseen variance. */
static inline v2i_symmetric v2i_hypothesis_spread(const v2i_hypothesis *hypothesis) {
    v2i_pair way =
        pair_of(times(hypothesis->filter.heading, (v2i_complex_double){hypothesis->slide, 1}));
    return matrix_plus(v2i_kalman_spread(&hypothesis->filter), hypothesis->unseen_m2,
                       outer(way, way));
}

/* The height that the map gives the road under a point. */
static inline double v2i_road_height(const v2i_hypothesis *hypothesis, v2i_complex_double point_m) {
    return hypothesis->base_m + conj_times(widened(hypothesis->slope), point_m).re;
}

/* Where the error of a unit's height is no state of its own, it adds this to the antenna's. */
static inline double v2i_mast_variance(const v2i_road *road) {
    return road->pose_states > V2I_POSE_Z ? 0 : square(road->place_std_m / 2);
}

/* The distance over which the grade has lifted a point. */
static inline double v2i_climb_m(const v2i_hypothesis *hypothesis, v2i_complex_double point_m) {
    return conj_times(widened(hypothesis->uphill), point_m).re - hypothesis->level_m;
}

static inline double v2i_antenna_height(const v2i_hypothesis *hypothesis, const double *state,
                                        v2i_complex_double point_m) {
    return v2i_road_height(hypothesis, point_m) + state[V2I_HEIGHT] +
           state[V2I_GRADE] * v2i_climb_m(hypothesis, point_m);
}

/* Its slope by x and y. */
static inline v2i_complex_double v2i_antenna_slope(const v2i_hypothesis *hypothesis,
                                                   const double *state) {
    return plus(widened(hypothesis->slope), scaled(widened(hypothesis->uphill), state[V2I_GRADE]));
}

/* The hypotheses of one car. */
typedef struct {
    v2i_position *position;
    const v2i_position_model *model;
    const v2i_road *road;
    int count;
    v2i_hypothesis *all[V2I_MOST_IN_WORK]; /* those past the count are free */
} v2i_mixture;

/* ---- mixture.c ---- */

/* position: NULL for an empty mixture that will not be packed. */
void v2i_mixture_unpack(v2i_mixture *mixture, v2i_position *position,
                        const v2i_position_model *model, const v2i_road *road);

/* Keeps the likeliest that the store can hold, and sets the estimate. */
void v2i_mixture_pack(v2i_mixture *mixture);

void v2i_hypothesis_unpack_best(v2i_hypothesis *hypothesis, const v2i_position *position);

/* Sorts by weight, makes the first weight 1, and drops those that are unlikely, and merges those
 * that are alike or have no room.
 */
void v2i_mixture_tidy(v2i_mixture *mixture);
void v2i_mixture_drop(v2i_mixture *mixture, int index);

/* Starts so many states afresh from `first` on, or with 0 adds them. Returns the first. */
int v2i_mixture_renew(v2i_mixture *mixture, int first, const double *stds, int count);

/* The first free hypothesis, with no motion, and with its other states at their priors. */
v2i_hypothesis *v2i_mixture_blank(const v2i_mixture *mixture, const v2i_road *road);

/* Adds a copy, or returns NULL if there is no room. */
v2i_hypothesis *v2i_mixture_branch(v2i_mixture *mixture, const v2i_hypothesis *parent);

/* The largest sum of squared deviations that a hypothesis needs of any one unit's pose, with the
 * grade's. A wrong place often goes on fitting only by straining them. */
double v2i_strain_of(const v2i_mixture *mixture, const v2i_hypothesis *hypothesis);

/* Whether two say the same within so many standard deviations, and on the same road. */
int v2i_hypotheses_agree(const v2i_hypothesis *a, const v2i_hypothesis *b, double gate);

/* ---- search.c ---- */

/* Adds hypotheses for the observations that the best one has not explained. */
void v2i_mixture_search(v2i_mixture *mixture, const v2i_observation *observations, int count);

int v2i_hypothesis_is_possible(const v2i_hypothesis *hypothesis, const v2i_road *road);

/* ---- lanes.c ---- */

/* Splits each hypothesis by the vehicle's class, and by the lane that it keeps, if any. */
void v2i_mixture_split(v2i_mixture *mixture, const v2i_observation *seen);

/* ---- summary.c ---- */

void v2i_mixture_summarise(const v2i_mixture *mixture);

/* ---- motion.c ---- */

/* is_blind: nothing shows the place across the road. is_unseen: nothing shows the car at all. */
void v2i_hypothesis_predict(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                            const v2i_road *road, double elapsed_s, int is_blind, int is_unseen);

/* Moves on the states of the clocks and of the reports. */
void v2i_hypothesis_predict_errors(v2i_hypothesis *hypothesis, const v2i_position *position,
                                   double elapsed_s);

v2i_course v2i_course_of(const v2i_hypothesis *hypothesis);

/* Puts the road under the car at this height, with this grade along the car's heading. */
void v2i_hypothesis_set_road(v2i_hypothesis *hypothesis, double z_m, double grade);

/* Puts the unseen variance into the filter, before a measurement that can tell of it. */
void v2i_hypothesis_unfold(v2i_hypothesis *hypothesis);

/* Holds a car to its carriageway, or with no map turns the heading to its course. */
void v2i_hypothesis_keep_to_road(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                                 const v2i_road *road, int is_blind);

/* Raises the process noise if the corrections keep to one side. before: the filter as predicted. */
void v2i_hypothesis_adapt(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                          const v2i_kalman *before);

/* ---- bearings.c ---- */

/* Updates with the observations that pass the gate. */
void v2i_hypothesis_observe(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                            const v2i_observation *observations, int count, int is_blind);

/* ---- delays.c ---- */

/* Updates with the delays of the observations that it has used. */
void v2i_hypothesis_take_delays(v2i_hypothesis *hypothesis, const v2i_position_model *model,
                                const v2i_observation *observations, int count);

/* As v2i_mixture_renew, for the states of a clock of this kind. */
int v2i_mixture_renew_clock(v2i_mixture *mixture, int first, int timing);

/* ---- start.c ---- */

/* Starts a blank hypothesis on a stretch, or with NULL where two angles meet the ground, and fits
 * the observations' directions and rates. Sets the weight. Returns the sum of squared deviations.
 */
double v2i_hypothesis_start(v2i_hypothesis *hypothesis, const v2i_stretch *stretch,
                            const v2i_observation *observations, int count, int is_blind);

#endif
