/* The tuning of the position filter that is not among the settings. docs/position-filter.md says
 * how each value is used. */
#ifndef V2I_POSITION_PARAMETERS_H
#define V2I_POSITION_PARAMETERS_H

/* ---- Vehicles ---- */

/* The standard deviation of a new car's speed along its lane. */
static const double SPEED_STD_MPS = 15;
/* Its mean speed towards the unit. A car that is first heard is more often coming than going. */
static const double APPROACH_MPS = 10;
/* The standard deviation of its acceleration. */
static const double ACCEL_STD_MPS2 = 2;
/* The same of its drift, which is its speed across the lane. */
static const double DRIFT_STD_MPS = 0.7;
/* Below this speed, a car's motion says little about its lane. Below half, it keeps its lane. */
static const double CRAWL_MPS = 7;
/* No road vehicle is faster, so a place that implies it is not the car's. */
static const double IMPOSSIBLE_SPEED_MPS = 100;
/* The same of its acceleration. */
static const double IMPOSSIBLE_ACCEL_MPS2 = 12;
/* The time in which the swerve, which is the acceleration across the lane, dies away. */
static const double SWERVE_MEMORY_S = 1;
/* The process noise density of the offset across the lane while nothing shows it, in m^2/s. */
static const double LANE_WANDER = 0.1;
/* The time in which a car that was seen in some lane may be in any. */
static const double LANE_MEMORY_S = 10;
/* The most by which manoeuvres scale the process noise. */
static const double MOST_MANOEUVRE_SCALE = 1e3;
/* The time in which that scale falls by a factor of e. */
static const double MANOEUVRE_MEMORY_S = 0.5;
/* The least scale for a car that no unit detects. */
static const double UNSEEN_MANOEUVRE_SCALE = 10;
/* The share of vehicles that are vans or lorries. */
static const double TALL_SHARE = 0.25;
/* The mean height of their antennas above a car's. */
static const double TALL_MEAN_M = 1.4;
/* The standard deviation of that height. */
static const double TALL_STD_M = 0.52;
/* The same among cars. */
static const double CAR_STD_M = 0.1;

/* ---- Roads ---- */

/* The standard deviation of a car about a mapped centre line. */
static const double LANE_KEEPING_STD_M = 0.25;
/* The factor on the process noise across the road for a car that keeps its lane. */
static const double KEEPING_NOISE = 0.05;
/* The share of cars that are changing lane. */
static const double CHANGING_SHARE = 0.3;
/* The time that a change takes. The drift dies away in two thirds of it. */
static const double LANE_CHANGE_S = 3;
/* A car that is further than this from every centre line is off the map. */
static const double HALF_LANE_M = 2;
/* The standard deviation of a road's grade. */
static const double GRADE_STD = 0.015;
/* The distance in which the grade changes by that much. */
static const double GRADE_LENGTH_M = 500;
/* Two headings are alike if the sine of the angle between them is less than this. */
static const double PARALLEL_SINE = 0.3;
/* Places closer than this lie on one stretch of road. */
static const double SAME_STRETCH_M = 8;
/* The standard deviation of a place along the road before it is measured, over its range. */
static const double ALONG_RANGES = 0.3;
/* A car that fits no road is put this far in front of a line array. */
static const double STAND_IN_M = 20;

/* ---- Measurements ---- */

/* A bearing's lasting error counts as noise that changes in this time. More would hide manoeuvres.
 */
static const double LASTING_S = 0.03;
/* The error of psi that paths close to the direct one leave without showing in the residual. */
static const double HIDDEN_ERROR_RAD = 0.0025;
/* No point of a car is steadier than this against the model. */
static const double WOBBLE_M = 0.005;
/* The factor on a beam tracker's variances, where its filtered direction must serve as a
 * measurement. */
static const double START_FACTOR = 4;
/* A path's rate is uncertain by this share of itself, since it lags a manoeuvre. */
static const double RATE_SHARE = 0.05;
/* A new path with less than this share of the direct one's level is taken for a reflection. */
static const double REFLECTED_SHARE = 0.5;
/* The least gain that is expected of an element off broadside. */
static const double LEAST_ELEMENT_GAIN = 0.05;
/* A path is blocked at this share of its power in the clear. */
static const double BLOCKED_SHARE = 0.1;
/* The standard deviation of the range from a round trip, which the radios' own delays leave. */
static const double RANGE_BIAS_STD_M = 0.5;
/* The standard deviation of the change of a free clock's rate in one second. */
static const double CRYSTAL_WANDER = 1.2e-9;
/* That of its rate: 20 ppm. */
static const double CRYSTAL_STD = 2e-5;
/* The share of a report's stated variance that lasts from one report to the next. */
static const double REPORT_BIAS_SHARE = 0.5;
/* The standard deviation of the time by which reports are stamped late. */
static const double REPORT_LAG_STD_S = 0.12;
/* The time in which that bias and lag change. */
static const double REPORT_MEMORY_S = 60;

/* ---- The mixture ---- */

/* A quantity differs from 0 from so many standard deviations on. */
static const double SURE_STDS = 2;
/* The time between splits of the hypotheses by lane. */
static const double SPLIT_INTERVAL_S = 0.45;
/* The time between searches for new hypotheses. */
static const double SEARCH_INTERVAL_S = 0.25;
/* The logarithm of the odds against a place that is far from the best hypothesis, further away than
 * cars are expected, or behind the array. */
static const double UNLIKELY_COST = 6.5;
/* The share of each update's log-likelihood that counts between different roads. */
static const double EVIDENCE_SHARE = 0.3;
/* The same between the lanes of one road, for line arrays. */
static const double LINE_EVIDENCE_SHARE = 0.6;
/* The time in which a hypothesis loses a factor of e while the followed path is not its own. */
static const double REFLECTION_S = 0.7;
/* Hypotheses are merged while their divergence is less than this. */
static const double ALIKE_DIVERGENCE = 1.5;
/* The share of the squared distance to other roads that fit one angle which the error bars hold. */
static const double AMBIGUITY_SHARE = 0.3;
/* The same for two angles. */
static const double PLANAR_AMBIGUITY_SHARE = 0.035;

#endif
