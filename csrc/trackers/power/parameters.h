/* Every tuning value of the power-only tracker: its meaning, its unit, and its source or the scene
 * that needs it. A value with no unit in its name or comment is a pure number.
 *
 * "DeepSense" is the measured sweeps of docs/power-only.md, and "drives" are its simulated ones.
 * "Fitted" values were chosen on both. A "width" is a beam's half-power width in psi or psi_row,
 * and a "deviation" of the floor is its standard deviation. Scores and log gains are in nats. */
#ifndef V2I_POWER_PARAMETERS_H
#define V2I_POWER_PARAMETERS_H

#include "filter/locate.h"

/* ---- The pattern table: patterns.c ---- */

/* A table whose floor is over this share of its peak was measured. DeepSense's is at 0.1. */
static const float MEASURED_FLOOR = 0.003f;
/* Of a beam's peak: a newcomer is sought in every lobe above it. A plain sidelobe is at 0.05. */
static const float STRONG_LOBE = 0.1f;
/* Of the table's peak: weaker beams and directions are out of view, as are DeepSense's end beams.
 */
static const float IN_VIEW = 0.05f;
/* Cells beyond this have no gain, which removes mirror images of a path. It is over 1 to leave room
 * for interpolation at end-fire. */
static const float MAX_SINE_SQUARED = 1.15f;
/* Of the best beam's gain: the scan has a beam this good everywhere. Plain beams cross at 0.41. */
static const float COVERED = 0.4f;
/* The share of a measured peak's level in dB that is error of measurement. Fitted. */
static const float PEAK_ERROR = 0.45f;
/* Beams listed for each direction. DeepSense has 8 across a main lobe. */
enum { RANKED_BEAMS = 16 };

/* ---- Motion: motion.c ---- */

/* A newcomer's rate of bearing has this standard deviation if it is fast: 13 m/s at 10 m. */
static const float FAST_TURN_RAD_S = 1.3f;
/* The probability of that, and a slow one's rate over it. Distant cars need the slow one. */
static const float FAST_SHARE = 0.4f, SLOW_PACE = 0.2f;
/* A newcomer's mean rate towards broadside at end-fire, in standard deviations. Cars that are first
 * seen there are mostly coming, as in DeepSense's scenario 7. */
static const float NEW_INWARD = 0.8f;
/* A newcomer's acceleration has this variance, in rad^2/s^4, plus the factor, in 1/rad^2, times its
 * rate's variance squared. Fitted; scenario 7's fast cars need the second. */
static const float NEW_ACCEL_VARIANCE = 0.25f, NEW_ACCEL_QUARTIC = 0.1f;
/* Process noise density of the rate, in rad^2/s^3, plus the factor, in 1/rad, times |rate|^3, which
 * keeps it free of the time scale. Fitted; scenario 7 needs the second. */
static const float RATE_NOISE = 0.01f, RATE_NOISE_CUBIC = 0.06f;
/* Process noise density of the acceleration, in rad^2/s^5, and its memory. Fitted on braking. */
static const float ACCEL_NOISE = 0.05f, ACCEL_MEMORY_S = 1;
/* Process noise density of the log gain, in 1/s: 2 dB in a second, as on a close pass. */
static const float LOG_GAIN_NOISE = 0.25f;
/* The least 1 - u^2, reached at 72 degrees. The motion is singular at end-fire. */
static const float MIN_COSINE_SQUARED = 0.1f;
/* With end-fire beyond this many pi, psi repeats and does not give the angle. */
static const float ALIASING_END_FIRE = 1.1f;
/* Limits that keep wild clocks and reports finite: the factor on the rate in one step, the rate,
 * and the variances of rate and acceleration, in rad^2/s^2 and rad^2/s^4. */
static const float MAX_RATE_GROWTH = 1.2f, MAX_RATE_RAD_S = 100;
static const float MAX_RATE_VARIANCE = 100, MAX_ACCEL_VARIANCE = 1e4f;
/* A prediction takes steps this long, if it needs no more than so many. After the longest gap the
 * direction is unknown anyway. */
static const float LONGEST_STEP_S = 0.05f, LONGEST_GAP_S = 10;
enum { MAX_MOTION_STEPS = 16 };

/* ---- The mixture: mixture.c ---- */

/* Components kept between soundings, for a main lobe and two sidelobes at two paces; and children
 * made from one sounding. */
enum { MAX_COMPONENTS = 6, MAX_CHILDREN = 42 };
/* Components merge within this Bhattacharyya distance on each axis. Fitted. */
static const float MERGE_DISTANCE = 0.3f;
/* Of the heavier ones: a lighter component, mode or node is dropped. */
static const float NEGLIGIBLE_WEIGHT = 1e-4f;
/* The least weight, which single precision can still multiply and divide by. */
static const float MIN_WEIGHT = 1e-26f;
/* So many standard deviations of a component, up to a width, widen the beams that it may light.
 * One probe needs it. */
static const float LIT_DEVIATIONS = 2;
/* The error of direction that no averaging lowers, in widths, for each unit of relative error in
 * the amplitudes. It gives about 90% coverage on 64 elements with 20 degrees of unknown phase
 * error. */
static const float LASTING_ERROR = 0.4f;

/* ---- The floor: floor.c ---- */

/* Dark readings that the floor is taken from; too few of them for quantiles; and enough in one
 * sounding to know its floor from it alone. */
enum { FLOOR_READINGS = 32, FEW_FLOOR_READINGS = 8, SWEEP_READINGS = 12 };
/* Dark readings that the spread is averaged over, a multiple of FLOOR_READINGS. It belongs to the
 * radio, and a low estimate of it makes noise pass for a path. */
enum { SPREAD_READINGS = 128 };
/* The CFAR test raises the spread by this share, over the root of the number of dark readings:
 * about three standard errors of the estimate. Averaged noise needs it. */
static const float SPREAD_DOUBT = 5;
/* The smoothed floor stays within this factor of the latest estimate. A step of gain needs it. */
static const float MAX_FLOOR_LAG = 1.5f;
/* Of the best gain: a beam that a path is expected to light less is dark. Three plain sidelobes. */
static const float LIT_SHARE = 0.15f;
/* The least deviation of the floor over its mean. DeepSense's averaged readings differ by this. */
static const float MIN_SPREAD = 0.025f;
/* Mean over median is 1.44 for single samples, and less for all others. Faint drives need it. */
static const float MAX_FLOOR_OVER_MEDIAN = 1.5f;

/* ---- The likelihood: likelihood.c ---- */

/* The strongest readings of a sounding are used. This bounds the cost of a whole sweep. */
enum { MAX_READINGS = 64 };
/* A sounding is worth this many readings at the most, or one for each beam width. Fitted. */
static const float INDEPENDENT_READINGS = 24;
/* Variance of an amplitude over spread^2 N. It is 0.25 in the dark and 0.5 under a strong signal.
 */
static const float NOISE_VARIANCE = 0.35f;
/* The share of the best beam's power that counts towards every beam's mismatch. Measured sidelobes
 * need it, and so do the nulls of a coarse table under a strong car. */
static const float LEAKAGE = 0.3f;
/* The same in the fit of A, which dark beams would else drag down. A strong car needs it. */
static const float FIT_LEAKAGE = 0.5f;
/* Where more beams than this overlap, no single bright one can pass for an outlier. */
static const float LEAKING_BEAMS = 2;
/* The least signal that a newcomer is given, in deviations. Searches on DeepSense need it. */
static const float FAINTEST_NEW = 5;
/* The least signal of any component, in deviations. A fainter one could follow noise for ever. */
static const float FAINTEST = 2;
/* The least fitted A, in its own standard errors. Deep fades on faint drives need it. */
static const float FAINTEST_FIT = 0.3f;
/* Limits that keep single precision finite: the strongest reading over the floor, a path's power
 * over the floor, a fade, and one reading's squared error in variances. */
static const float DYNAMIC_RANGE = 1e6f, MAX_SNR = 1e8f, MAX_LOG_FADE = 14, MAX_SURPRISE = 1e4f;

/* ---- What a track learns of its readings: update.c ---- */

/* Variance of log A from fading, at first and its limits. Rayleigh fading gives 1.64. */
static const float NEW_FADING = 0.7f, MIN_FADING = 0.1f, MAX_FADING = 2;
/* Relative variance of an amplitude, at first and its limits: errors of 0.9, 0.4 and 2.7 dB. */
static const float NEW_MISMATCH = 0.01f, MIN_MISMATCH = 0.002f, MAX_MISMATCH = 0.1f;
/* A measured table's contrast at first, which is DeepSense's, and its limit. */
static const float NEW_CONTRAST = 0.8f, MAX_CONTRAST = 0.95f;
/* Damps the contrast's steps, in units of information. An exact table with a floor needs them. */
static const float CONTRAST_INERTIA = 100;
/* The step for fading and mismatch, which so remember 33 soundings. */
static const float LEARNING_RATE = 0.03f;
/* The largest squared error, in variances, that one sounding teaches. Blockages need it. */
static const float MAX_LEARNT_ERROR = 6;
/* Degrees of freedom that the fit uses: one for A, and half for a direction with a tight prior. */
static const float FITTED_READINGS = 1.5f;

/* ---- The update: update.c ---- */

/* Probabilities for each sounding that a blockage begins, and, added to that, that one goes on.
 * Fitted; without the second, two deep fades in a row end the tracking. */
static const float BLOCKAGE_BEGINS = 0.02f, BLOCKAGE_GOES_ON = 0.7f;
/* The probability that a sounding means nothing. Fitted. */
static const float OUTLIER = 0.0002f;
/* How often the path jumps to any direction. Fitted. */
static const float JUMPS_PER_S = 0.02f;
/* How often it leaps nearby, and the standard deviations of the leap and of the relative change of
 * rate. DeepSense's missing rows need them. */
static const float LEAPS_PER_S = 0.15f, LEAP_WIDTHS = 1.4f, LEAP_RATE = 0.5f;
/* Variance of a newcomer's log gain: 4 dB about its first reading. */
static const float NEW_LOG_GAIN_VARIANCE = 1;
/* A fade of so many standard deviations, or so many variances of misfit for each reading, is an
 * alarm. A track that has slipped onto a sidelobe needs them. */
static const float ALARM_FADE = 1.2f, ALARM_MISFIT = 1.5f;
/* A track with less weight "elsewhere" is settled, and saves the time of searching further. */
static const float SETTLED = 0.01f;
/* A grid spans so many standard deviations, unless one of them is over so many widths. */
static const float GRID_SPAN = 8, WIDE_WIDTHS = 2;
/* Its nodes on a line, for each standard deviation and each width; and how many times fewer on
 * each axis of a plane. Finer grids gain nothing on DeepSense or the drives. */
static const float NODES_PER_STD = 2, NODES_PER_WIDTH = 5, PLANAR_COARSENING = 2;
/* Nodes along an axis at the least; at the most in a plane, unless they span a whole beam; and in
 * all. These bound the time of a search. */
enum { MIN_AXIS_NODES = 4, PLANAR_NODES = 8, MAX_NODES = 192 };
/* The least variance of a mode, in squared steps. An even spread over one step has 0.083. */
static const float MIN_NODE_VARIANCE = 0.15f;

/* ---- Scores and status: estimator.c, floor.c ---- */

/* The track score that confirms a track, that keeps it, and that a report gives. With the next
 * three, noise alone starts a track in under 1% of runs. */
static const float SCORE_TO_CONFIRM = 16, SCORE_TO_KEEP = 7, SCORE_OF_REPORT = 12;
/* Limits on a score's step, so that neither a spike nor a fade decides alone. */
static const float MAX_SCORE_A_READING = 1, MIN_SCORE_A_SOUNDING = -3;
/* Taken from the score at each sounding, so that those which say nothing wear it down. */
static const float SCORE_DRIFT = 0.2f;
/* The score of the CFAR test that confirms a track, the one that a report gives, and the readings
 * that it compares at a time. A step of gain or noise, or a report, with no signal needs the test.
 */
static const float CFAR_TO_CONFIRM = 10, CFAR_OF_REPORT = 6;
enum { CFAR_READINGS = 4 };
/* A track that is asked for plans and gets no readings coasts after so many periods. */
static const float SILENT_PERIODS = 5;
/* A report's prior weight against the track; the squared innovation, in variances, past which a
 * component ignores it; and the factor on its variances in that contest, as satellite fixes have
 * heavy tails. */
static const float REPORT_ALONE = 0.01f, REPORT_GATE = 16, REPORT_TEMPER = 1.5f;
/* The least standard deviation of a report, in rad or rad/s. An exact one would be singular. */
static const float MIN_REPORT_STD = 1e-4f;

/* ---- A second path: rival.c ---- */

/* A reading starts a rival if it has this share of the first path's power. A path as strong as the
 * first gives the scan COVERED or more. */
static const float RIVAL_POWER = 0.25f;
/* It must also be so many times what the first path gives there, in a beam that this lights by
 * less than the share. DeepSense's sidelobes need the first, and fades with two probes the second.
 */
static const float RIVAL_EXCESS = 3, RIVAL_UNLIT = 0.25f;
/* And so many deviations over the floor, or noise would take probes on faint drives. */
static const float RIVAL_DEVIATIONS = 4;
/* A reading so many times a rival's power replaces it: that rival was on a sidelobe, or has grown.
 */
static const float RIVAL_RESTART = 3;
/* A rival's first score. It is too low to take over, as a scatterer may glint for one sounding. */
static const float NEW_RIVAL_SCORE = 1.5f;
/* Closer paths are one: no beam tells them apart. */
static const float RIVAL_APART_WIDTHS = 0.7f;
/* To take over, a rival needs this score and a lead of so many standard deviations. Fading paths
 * need the lead. */
static const float RIVAL_SCORE = 3, SWITCH_DEVIATIONS = 1;
/* Limits on a rival's share of the probes. Paths that take turns need the first. */
static const float MIN_RIVAL_SHARE = 0.12f, MAX_RIVAL_SHARE = 0.5f;

/* ---- Probes: probes.c ---- */

/* The scan visits every direction in this time, which bounds the wait for a stronger path. */
static const float SCAN_S = 2;
/* Its least share of the probes; and its most, also used after a start or an alarm. Fitted. */
static const float MIN_SCAN_SHARE = 0.06f, HURRIED_SCAN_SHARE = 0.3f;
/* Directions that stand for a belief, and the stride, prime to that, which pairs their two axes.
 * Ten gain nothing on DeepSense. */
enum { SAMPLES = 8, SAMPLE_STRIDE = 3 };
/* No sample lies further into a component's tail than this probability. */
static const float MIN_QUANTILE = 0.01f;
/* The standard deviation added to theirs, as no table is exact. Fitted. */
static const float BLUR_WIDTHS = 0.15f;
/* Beams that probes are chosen from, and probes chosen by their cost; the rest go by gain. These
 * bound the time of a step. */
enum { CANDIDATES = 16, DESIGNED_PROBES = 8 };
/* How fast confusion falls with the squared distance of readings, in variances; and the cost of
 * hearing nothing, beside that of confusion. Fitted; two probes need the second. */
static const float CONFUSION = 0.1f, LISTENING = 0.2f;
/* The power over the floor that is assumed of a reported car before it is heard: 20 dB. */
static const float UNMEASURED_SNR = 100;

/* For the metres, which are worked out anew from each direction. The estimator gives its rate no
 * deviation, so a share of it is assumed. */
static const v2i_car_prior CAR = {.along_ranges = 1, .speed_std_mps = 50, .drift_std_mps = 0.5};
static const double RATE_SHARE = 0.05, LEAST_RATE_STD_RAD_S = 1e-3, MAX_SPEED_MPS = 150;

/* In a corridor, an estimate counts as one measurement in so many soundings, since each shares its
 * readings with those before it. Its direction moves if its rate is over so many deviations. */
static const double ESTIMATE_SOUNDINGS = 10, MOVING_STDS = 3;

#endif
