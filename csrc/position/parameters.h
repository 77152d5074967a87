/* The tuning of the position filter that is not among the settings. docs/position-filter.md says
 * how each value is used. */
#ifndef V2I_POSITION_PARAMETERS_H
#define V2I_POSITION_PARAMETERS_H

/* ---- Cars ---- */

/* The standard deviation of a new car's speed along its lane. */
static const double SPEED_STD_MPS = 15;
/* Its mean speed towards the unit. A car that is first heard is more often coming than going. */
static const double APPROACH_MPS = 10;
/* The standard deviation of its acceleration. */
static const double ACCEL_STD_MPS2 = 2;
/* The same of its drift, which is its speed across the lane. */
static const double DRIFT_STD_MPS = 0.7;
/* No road vehicle is faster, so a place that implies it is not the car's. */
static const double IMPOSSIBLE_SPEED_MPS = 100;
/* The same of its acceleration. */
static const double IMPOSSIBLE_ACCEL_MPS2 = 12;
/* On a map the drift dies away in this time, as a lane change ends. */
static const double DRIFT_MEMORY_S = 2;
/* The time in which its swerve, which is its acceleration across the lane, dies away. */
static const double SWERVE_MEMORY_S = 1;
/* The process noise density of the swerve over that of the drift, in 1/s^2. */
static const double SWERVE_NOISE = 2;
/* The process noise density of the offset across the lane while nothing shows it, in m^2/s. */
static const double LANE_WANDER = 0.1;
/* The time in which that offset returns to the middle of a mapped carriageway. */
static const double LANE_MEMORY_S = 10;
/* The share of vehicles that are vans or lorries. */
static const double TALL_SHARE = 0.3;
/* The mean height of their antennas above a car's. */
static const double TALL_MEAN_M = 1.3;
/* The standard deviation of that height. */
static const double TALL_STD_M = 0.55;
/* The same among cars. */
static const double CAR_STD_M = 0.12;
/* The most by which manoeuvres scale the process noise. */
static const double MOST_MANOEUVRE_SCALE = 1e3;
/* The time in which that scale falls by a factor of e. */
static const double MANOEUVRE_MEMORY_S = 0.5;
/* The least scale for a car that no unit detects. */
static const double UNSEEN_MANOEUVRE_SCALE = 10;

/* ---- Roads ---- */

/* The standard deviation of a car about a mapped centre line. */
static const double LANE_KEEPING_STD_M = 0.25;
/* That of the drift of a car that keeps its lane. */
static const double KEEPING_DRIFT_MPS = 0.2;
/* The share of cars that are changing lane. */
static const double CHANGING_SHARE = 0.3;
/* The time in which a car's place within its lane becomes independent of itself. */
static const double LANE_INTERVAL_S = 0.45;
static const double KEEPING_NOISE = 0.05;
static const double LANE_CHANGE_S = 3;
static const double VOLUME = 0;
static const double JUMP_LEAD = 0.5;
static const double REFLECTION_S = 0.7;
static const double AMBIGUITY_SHARE = 0.3;
static const double LEAST_GAIN = 0.05;
static const double STRONGER_SHARE = 0.1;
static const double TEMPER = 0.5;
static const double AKIN = 0.9;
static const double SIZE = 2;
static const double POSE_SHARE = 1;
/* With no map, the factor on the spread of places and drifts, where two angles can show them. */
static const double UNMAPPED_FACTOR = 2;
/* The standard deviation of a road's grade. */
static const double GRADE_STD = 0.016;
/* The distance in which the grade changes by that much. */
static const double GRADE_LENGTH_M = 500;
/* Two headings are alike if the sine of the angle between them is less than this. */
static const double PARALLEL_SINE = 0.3;
/* A car that is further than this from every centre line is off the map. */
static const double HALF_LANE_M = 2;
/* A car that fits no road is put this far in front of a line array. */
static const double STAND_IN_M = 20;
/* One angle shows a car off its road if it would be so many standard deviations to the side. */
static const double EDGE_STDS = 2;
/* Places closer than this lie on one stretch of road. */
static const double SAME_STRETCH_M = 8;
/* The standard deviation of a place along the road before it is measured, over its range. */
static const double ALONG_RANGES = 0.3;
/* The logarithm of the odds against a place that is further away than cars are expected. */
static const double UNEXPECTED_COST = 6;

/* ---- Delays and reports ---- */

/* The standard deviation of the range from a round trip, which the radios' own delays leave. */
static const double RANGE_BIAS_STD_M = 0.5;
/* The error of the mean range of an update that more delays do not lower. */
static const double RANGE_FLOOR_M = 0.05;
/* The standard deviation of a free clock's rate: 20 ppm. */
static const double CRYSTAL_STD = 2e-5;
/* That of its change in one second. */
static const double CRYSTAL_WANDER = 1.2e-9;
/* The share of a report's stated variance that lasts from one report to the next. */
static const double REPORT_BIAS_SHARE = 0.5;
/* The standard deviation of the time by which reports are stamped late. */
static const double REPORT_LAG_STD_S = 0.12;
/* The time in which that bias and lag change. */
static const double REPORT_MEMORY_S = 60;

/* ---- The mixture ---- */

/* A bearing's lasting error counts as noise that changes in this time. More would hide manoeuvres.
 */
static const double LASTING_S = 0.03;
/* A path's rate is uncertain by this share of itself, since it lags a manoeuvre. */
static const double RATE_SHARE = 0.05;
/* The factor on a young path's variances, when a hypothesis starts from it. */
static const double START_FACTOR = 4;
/* The error of psi that paths close to the direct one leave without showing in the residual. */
static const double HIDDEN_ERROR_RAD = 0.0025;
/* No point of a car is steadier than this against the model. */
static const double WOBBLE_M = 0.005;
/* The share of each update's log-likelihood that counts, since successive ones share errors. */
static const double EVIDENCE_SHARE = 0.3;
/* The logarithm of the odds against a new hypothesis far from the best one. */
static const double NEWCOMER_COST = 7;
/* Hypotheses are merged while their divergence is less than this. */
static const double ALIKE_DIVERGENCE = 1.5;
/* A new path with less than this share of the direct one's power may be a reflection. */
static const double REFLECTED_SHARE = 0.5;
/* The time between searches for new hypotheses. */
static const double SEARCH_INTERVAL_S = 0.25;

#endif
