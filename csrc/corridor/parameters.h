/* The tuning of a corridor. SNRs are linear. */
#ifndef V2I_CORRIDOR_PARAMETERS_H
#define V2I_CORRIDOR_PARAMETERS_H

/* ---- Clocks ---- */

/* So many periods are jitter or one lost sounding. */
static const double SLACK_PERIODS = 2.5;
/* A unit is warned of after so many inputs in a row that are out of step. */
enum { STRAYS_WARNED = 4 };
/* After so many at a steady offset, its clock has a vote. */
enum { STRAYS_ADOPTED = 24 };
/* A unit that fell behind must keep up for this long before it takes a car. */
static const double READMISSION_S = 0.15;

/* ---- Agreement ---- */

/* A bearing that does not fit the position is warned of after this long. */
static const double LEFT_OUT_WARNED_S = 0.35;
/* A path with less than this share of the SNR that the others imply is taken for a reflection. */
static const double REFLECTION_SHARE = 0.25;
/* The time between tests of the poses on one car, in which its bearings' errors change. */
static const double POSE_TEST_S = 0.2;
/* The time of traffic, for each unit, over which those tests are summed. */
static const double POSE_MEMORY_S = 20;
/* A unit is not blamed for an error of its place that fits this standard deviation. */
static const double SOUND_PLACE_M = 0.5;
/* The same of its mounting angle: one degree. */
static const double SOUND_ANGLE_RAD = 0.017;
/* A wrong pose is expected to be off by so many of those. */
static const double WRONG_STDS = 8;
/* The share of a bearing's miss that the slopes of a pose's error may fail to explain. */
static const double NONLINEAR_SHARE = 0.25;

/* ---- Serving and listening ---- */

/* The time between choices of the listening units. */
static const double REVIEW_S = 0.1;
/* All units search on for this long after one has found a car, which may be a reflection. */
static const double SEARCH_S = 0.3;
/* A unit that joins is given this long to find the car and measure its SNR. */
static const double TRIAL_S = 0.6;
/* A car may cross so many beams in a hold before that counts against a unit. */
static const double FREE_BEAMS = 2.5;
/* The factor on the rank of a unit that is listening already. */
static const double LISTENING_BONUS = 1.3;
/* A unit listens on if it is within this factor of serving, or would be this much better in the
 * clear. */
static const double CONTENDER_FACTOR = 2.5;
/* The time in which the rank of a unit that listens in vain falls by a factor of e. */
static const double SHADOW_FALL_S = 0.15;
/* The time in which it recovers by that factor. */
static const double SHADOW_RECOVERY_S = 0.45;
/* One more unit listens for a while in each such interval, as a third direction shows a wrong pose.
 */
static const double AUDIT_INTERVAL_S = 2;
/* The length of that while. */
static const double AUDIT_S = 0.4;
/* A unit rests for the time in which a car at this speed could bring it among the listeners. */
static const double CLOSING_MPS = 80;
/* It rests for at most this long. */
static const double LONGEST_REST_S = 1;

#endif
