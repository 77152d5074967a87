/* The tuning of a corridor. Each value has its meaning, and the scene that needs it or its source.
 * SNRs are linear. "The canyon" and "the roundabout" are the ray-traced streets of docs/data.md. */
#ifndef V2I_CORRIDOR_PARAMETERS_H
#define V2I_CORRIDOR_PARAMETERS_H

#include "filter/kalman.h"

/* ---- Clocks ---- */

/* Beyond the clocks' bound, so many periods are jitter or one lost sounding. */
static const double SLACK_PERIODS = 2.5;
/* A unit is warned of after so many inputs in a row that are out of step. After so many at a steady
 * offset, its clock has a vote. After so many with none in step between, no other clock is left. */
enum { STRAYS_WARNED = 4, STRAYS_ADOPTED = 24 };
/* A unit that is warned of must come back within so many periods, and one that fell behind must
 * keep up for this long before it takes a car. A clock on the limit would otherwise flicker. */
static const double RETURN_PERIODS = 1.25, RETURN_S = 0.15;
/* The longest step between soundings that is expected again. */
static const double LONGEST_STEP_S = 1;

/* ---- Consensus ---- */

/* The links are weighed against each other this often, and at most so many of them. */
static const double REVIEW_S = 0.1;
enum { MOST_WEIGHED = 4 };
/* A pose is taken to be good to this: a surveyed place, and a mounting angle within 0.2 degrees. */
static const double POSE_STD_M = 0.05, POSE_STD_RAD = 0.003;
/* Links agree up to this sum of squared deviations, which rises by this much with each link. Those
 * that have agreed are given this factor more. */
static const double AGREEMENT_GATE = 12, GATE_RISE = 4, MEMBER_GATE = 2;
/* A rate is doubted by this share of itself, as it lags a manoeuvre: NGSIM. */
static const double RATE_SHARE = 0.2;
/* What is assumed of a car's speed and acceleration, and of its speed across a mapped lane and an
 * unmapped one. */
static const double SPEED_STD_MPS = 30, ACCEL_STD_MPS2 = 2, DRIFT_STD_MPS = 1,
                    UNMAPPED_DRIFT_STD_MPS = 3;
/* A car may be this far outside the outer centre lines, give or take this. With no map it may be so
 * many lanes from the straight one: NGSIM. */
static const double SHOULDER_M = 0.75, SHOULDER_STD_M = 0.3, LANE_WIDTH_M = 3.5, UNMAPPED_LANES = 5;
/* A crossing so many deviations off the road costs this, so that it yields to any on the road. */
static const double OFF_ROAD_STDS = 2, OFF_ROAD_COST = 24;
/* The steps of a triangulation, each at most this share of the range. */
enum { MOST_ITERATIONS = 8 };
static const double STEP_RANGES = 0.5, SETTLED_M = 0.05;
/* Crossings this far apart are rivals, and neither is taken unless it wins by this many squared
 * deviations: the roundabout. */
static const double SAME_STRETCH_M = 8, RIVAL_MARGIN = 6;
/* The other units go on searching for so long after one has found a car, since that one may be on a
 * reflection or at the wrong stretch. They do so too while its deviation is over this share of the
 * range. */
static const double SEARCH_S = 0.3, VAGUE_RANGES = 0.3;
/* A link that contradicts a track takes it over if that has been unheard for so long, or if the
 * track rests on one link and the other is this much stronger: a weak reflection heard first. */
static const double UNHEARD_S = 0.5, TAKEOVER_SNR = 10;
/* A link under this speed may be on a standing emitter. */
static const double STANDING_MPS = 1;
/* A place where the car may be instead lies within so many deviations of the track. */
static const double RIVAL_STDS = 2;
/* A link this much under what the others' SNRs imply follows a reflection, and its pose is not
 * doubted. */
static const double REFLECTION_SNR = 0.25;
/* A link that is left out of a track is warned of after so long. */
static const double LEFT_OUT_WARNED_S = 0.35;
/* An outvoted link is taken back once it has agreed for PARDON_S. A new link knows its error
 * after SETTLED_S. */
static const double PARDON_S = 1.5, SETTLED_S = 0.15;

/* ---- The test of poses ---- */

/* A car gives independent evidence in this time, which a lane change takes, and counts for at most
 * so many squared deviations. The sums keep so many seconds of cars for each unit, which bounds
 * what a small error of the map can add up to. */
static const double POSE_EVIDENCE_S = 2, MOST_POSE_MISFIT = 40, POSE_MEMORY_S = 60;
/* Links that found a car by search give none for this long, while their rates settle. */
static const double NEW_TRACK_S = 0.5;
/* In this test a rate is doubted by this share of itself. */
static const double POSE_RATE_SHARE = 0.05;
/* The errors that are looked for. */
static const double WRONG_PLACE_M = 10, WRONG_AZIMUTH_RAD = 0.3;
/* The errors that are let pass: a ground reflection of 0.7 moves the source by as much. */
static const double USUAL_PLACE_M = 0.4, USUAL_AZIMUTH_RAD = 0.006;
/* A right pose reaches 2 in the three-lane scene. The gate rises with each independent piece of
 * evidence, since some are of cars that are followed wrongly. A unit is cleared at this share of
 * the gate. */
static const double POSE_GATE = 14, POSE_GATE_RISE = 0.15, POSE_RELEASE = 0.25;
/* A unit is left out if its blame is this many times any neighbour's, and so many squared
 * deviations more. Three lines 100 m apart hardly tell an end unit from the middle one. */
static const double BLAME_RATIO = 3, BLAME_MARGIN = 3;
/* The share of the time for which a car keeps to its lane's centre: NGSIM. */
static const double IN_LANE_SHARE = 0.8;

/* ---- The joint filter ---- */

/* Process noise densities, in m^2/s^3 and for the last m^2/s^5, for braking at 4 m/s^2 and for a
 * lane change in 3 s. */
static const double SPEED_NOISE = 0.3, DRIFT_NOISE = 1, ACCEL_NOISE = 3;
/* On a map the drift dies away in this time, and a lane guides a car within so many deviations. */
static const double DRIFT_MEMORY_S = 2, LANE_GATE = 3.5;
/* With no map, a drift of this share of the speed and this many deviations turns the heading. */
static const double TURN_SHARE = 0.1, TURN_STDS = 3;
/* A link's lasting error is new after this time: the ground reflection in the canyon. */
static const double LASTING_S = 0.1;
/* A sounding is weighted down from so many deviations, and a report is refused. */
static const double OUTLIER_STDS = 3, REPORT_STDS = 4.5;
/* With one link for this long, the track goes back to that link's own filter. */
static const double ALONE_S = 1;
static const double MAX_SPEED_MPS = 150, MAX_ACCEL_MPS2 = 15;
/* A link that does not hear the car looks for TRUST_S where the track says, and then searches. It
 * is told of the track again every GUIDE_S, with at least this deviation of speed. */
static const double TRUST_S = 0.15, GUIDE_S = 0.5, GUIDE_SPEED_STD_MPS = 0.5;

/* ---- Serving and listening ---- */

/* Page's test for a fall of the SNR to this share. Each blocked sounding scores about 4, so it
 * takes three, and Rayleigh fading alone passes once in a million soundings. */
static const double BLOCKED_SHARE = 0.005, BLOCKED_SCORE = 9.5, MOST_BLOCKED_SCORE = 14;
/* Of a blocked car's soundings, this many hold a scattered path, with this share of the power: the
 * reference drive. */
static const double SCATTERED_CHANCE = 0.2, SCATTERED_SHARE = 0.07;
/* A link's mean SNR lags by this: its memory of 20 soundings, and half a hold. */
static const double SNR_LAG_S = 0.25;
/* A link is young, and its SNR unsettled, for this long. */
static const double YOUNG_LINK_S = 0.5;
/* While units are still finding a car, one must be this much better to take it: the roundabout. */
static const double NEW_HYSTERESIS = 4;
/* Close to a unit the path gain turns round within the SNR's lag, so its trend counts only up to
 * this factor. */
static const double MOST_TREND = 1.3;
/* A car may cross so many beams in a hold before that counts against a unit: the rate of units 40 m
 * apart, at holds of 10 and 40. */
static const double FREE_BEAMS = 2.5;
/* Units are ranked for where the car will be in this time, by which a link has settled. */
static const double LOOK_AHEAD_S = 0.3;
/* The least gain that is expected of an element off broadside. */
static const double LEAST_ELEMENT_GAIN = 0.1;
/* A unit that listens, and one within this share of the serving unit's SNR, keep their places. */
static const double LISTENING_BONUS = 1.3, CONTENDER_SNR = 0.4;
/* A unit that listens in vain is ranked lower by this factor at each review, and recovers by this
 * one: a building between it and the car. One that hears is so only past this share of the SNR that
 * is expected. */
static const double SHADOW_FALL = 0.5, SHADOW_RECOVERY = 1.25, DEEPEST_SHADOW = 1e-3,
                    SHADOWED_SNR = 0.1;
/* One that would be this much better than the serving unit in the clear listens all the same, and
 * so takes the car back as soon as a lorry has passed. */
static const double AWAITED_GAIN = 2;
/* A unit that joins is given this long to find the car, which allows for a search. */
static const double TRIAL_S = 0.6;
/* One more unit listens for this long in each interval, since a third direction shows a wrong pose
 * that two hide. It must be near enough to expect this SNR. */
static const double AUDIT_S = 0.4, AUDIT_INTERVAL_S = 2, AUDIT_SNR = 0.1;
/* A unit rests for the time in which a car at this speed could bring it into the ranks, within
 * these limits. */
static const double CLOSING_MPS = 80, SHORTEST_REST_S = 0.1, LONGEST_REST_S = 1;
/* Rests are shortened by up to this share, differently for each car and unit. */
static const double REST_SPREAD = 0.5;

#endif
