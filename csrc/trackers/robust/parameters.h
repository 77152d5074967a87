/* The tuning of the robust tracker. Each value has its meaning, and the scene that needs it or its
 * source. SNRs are linear, for a beam pointed at the car. Scores are natural logs of odds. "The
 * reference drive" is that of docs/simulator.md. */
#ifndef V2I_ROBUST_PARAMETERS_H
#define V2I_ROBUST_PARAMETERS_H

#include "filter/adaptive.h"
#include "filter/locate.h"

/* ---- The likelihood of one sounding ---- */

/* Below this SNR one sounding says little: the reference drive at -30 dBm. */
static const double FAINT_SNR = 4;
/* The SNR that is assumed at the least, so that a lost car can be told from none, and at the most,
 * for noiseless input. */
static const double LEAST_SNR = 0.45, MOST_SNR = 1e6;
/* The deviation in beamwidths up to which the response is taken as linear. A faint signal tells as
 * much by where it is missing, which the linear form leaves out. */
static const double LINEAR_BEAMS = 0.2, FAINT_LINEAR_BEAMS = 0.08;
/* What a shift of direction may explain: this share of the signal, which is a third of a beam, and
 * this many noise powers. More is another source, as when the track is on a sidelobe. */
static const double SHIFT_SHARE = 0.5, SHIFT_NOISE = 5;
/* The samples that the noise estimate is worth at the most, since noise is never quite steady. */
static const double TRUSTED_SAMPLES = 100;
/* With one chain and no past, the SNR to assume and the samples that this is worth. */
static const double GUESSED_SNR = 8, GUESSED_SAMPLES = 0.5;
/* With one chain, the power over its mean at which a sounding is clipped: e^-5 of fades reach it.
 */
static const double MOST_POWER_RATIO = 5;
/* A signal this far over a noise that so many samples have fixed needs no logarithm, and scores
 * this much. That saves a tenth of a step. */
static const double PLAIN_SNR = 60, PLAIN_SAMPLES = 8, PLAIN_SCORE = 10;
/* The share of a beam's peak gain below which a sounding says less of the signal power. */
static const double MAIN_LOBE = 0.3;

/* The grid reaches so many deviations to each side, or so many beams past a window's edge. */
static const double GRID_STDS = 4.5, GRID_MARGIN_BEAMS = 0.4;
static const double GRID_POINTS_PER_BEAM = 3;
/* Its points along each angle, for one angle and for two. Odd, so that the mean is one of them. */
static const int GRID_LEAST_POINTS[] = {13, 7}, GRID_MOST_POINTS[] = {159, 19};
enum { GRID_SIZE = 19 * 19 };
/* The correlation of the two angles is shrunk by this, or the prior could fall between points. */
static const double GRID_CORRELATION = 0.8;
/* The share of the signal that falls between points a beam apart, and the most in any grid. */
static const double GRID_LOSS = 0.25, GRID_MOST_LOSS = 0.0625;
/* The share of a beam's gain below which a direction is not taken as the best: near a null, any
 * samples fit. */
static const double GRID_DIM = 0.05;
/* One sounding may widen a variance by this factor. For the gate it counts as at least this share
 * of the prior's information. */
static const double MOST_GROWTH = 2, LEAST_INFORMATION = 0.1;

/* A faint belief's shape is kept over so many deviations, up to this log of a ratio, and fades by
 * this factor with each sounding as process noise blurs it: the reference drive at -30 dBm. */
static const double SHAPE_STDS = 5, MOST_EXCESS = 12, SHAPE_MEMORY = 0.985;

/* ---- The signal power ---- */

/* Soundings averaged: Rayleigh fading alone needs twenty, and a signal under this SNR more. */
static const double SIGNAL_MEMORY = 20, FAINT_SIGNAL_MEMORY = 100, SIGNAL_MEMORY_SNR = 2;
/* The peak is what the car is like in the clear. It is taken from a mean of so many soundings, and
 * fades in a time that outlasts a blockage by a lorry. */
static const double PEAK_SOUNDINGS = 6, PEAK_MEMORY_S = 5;
/* The reported SNR uses the noise heard away from the car, once so many samples put it below this
 * share of the noise that is heard with it: a curved wavefront near the unit. */
static const double QUIET_SAMPLES = 6, QUIET_SHARE = 0.5;
/* With four chains, noise alone passes this in 1% of looks: a street canyon's walls. */
static const double QUIET_CHANCE = 0.002;
/* A sounding counts as noise alone if the car is expected to add less than this many noise powers.
 */
static const double QUIET_SIGNAL = 0.5;

/* ---- Motion ---- */

static const v2i_car_prior CAR = {
    .along_ranges = 0.3,  /* far out, psi hardly fixes x */
    .speed_std_mps = 20,  /* either way, up to motorway speeds */
    .accel_std_mps2 = 2,  /* as the reference drive's */
    .drift_std_mps = 0.5, /* of a car that keeps its lane or begins to change it */
};
static const double MAX_SPEED_MPS = 150, MAX_ACCEL_MPS2 = 15;
/* No road vehicle is faster. A lane that implies it is not the car's: a roundabout with no map. */
static const double IMPOSSIBLE_SPEED_MPS = 100;
/* The process noise density on the acceleration of a calm car, in m^2/s^5: the reference drive. */
static const double ACCEL_NOISE = 0.05;
/* That on the drift, over that on the speed: a lane change of 3.5 m in 3 s. */
static const double DRIFT_NOISE = 3;
/* On a map the drift dies away in this time, as a lane change ends. */
static const double DRIFT_MEMORY_S = 2;
/* With no map, a drift of this share of the speed and this many deviations turns the heading. */
static const double TURN_SHARE = 0.05, TURN_STDS = 3;
/* With one angle, what a report said of the lane fades in this time. The map's other stretches are
 * weighed this often, with this share of the speed as its error. The track moves to one of them if
 * its own has less than this probability, and no report vouches for it at a speed under this. */
static const double LANE_MEMORY_S = 10, AMBIGUITY_INTERVAL_S = 0.25, RATE_SHARE = 0.1;
static const double UNLIKELY_STRETCH = 0.05, UNLIKELY_SPEED_MPS = 60;
/* A lane points at the unit if psi changes less than this share as fast along it as across it: the
 * ray-traced roundabout. */
static const double RADIAL_SLOPE = 0.3;
/* A lane guides a car that is within so many deviations of it, in steps of at most this length. */
static const double LANE_GATE = 3.5, LANE_STEP_M = 3;
/* Past this Q scale the soundings contradict the lane, and it lets the car go: an unmapped turn. */
static const double LEAVING_Q_SCALE = 100;
/* A centre line's corners leave a car less than this off its place across the lane. */
static const double LANE_KINK_M = 0.15;
enum { MOST_LANE_STEPS = 32 };
/* It takes several soundings to see a manoeuvre, so the Q scale is at least (T / this)^2, up to a
 * limit: braking at 10 soundings a second. */
static const double DENSE_S = 0.02, MOST_SPARSE_Q_SCALE = 60;
/* The least Q scale of a car that is unseen, and may brake meanwhile: NGSIM with blockages. */
static const double UNSEEN_Q_SCALE = 5;
/* With one angle, a manoeuvre may be a change of lane that no sounding shows. Each unit of Q scale,
 * up to a limit, adds this to the variance of y in m^2/s, up to that of a lane's width: NGSIM. */
static const double UNSEEN_SWERVE = 0.01, MOST_SWERVE_Q_SCALE = 50, MOST_SWERVE_M2 = 4;
/* Any car wanders within its lane by this, in m^2/s: NGSIM. */
static const double LANE_WANDER = 0.05;
/* An update that changes the slopes by more than this factor leaves the covariance unturned,
 * as does any while the position is known to this many metres. */
static const double MOST_TURN = 5, TURNED_STD_M = 0.1;

static const v2i_adaptive_tuning ADAPTIVE = {
    .gate = 2.6,          /* 1% of clean soundings */
    .short_memory = 0.8,  /* 5 soundings: hard braking under the unit */
    .long_memory = 0.96,  /* 25 soundings: the slow swerves of NGSIM */
    .manoeuvre = 9,       /* three deviations */
    .short_growth = 1.6,  /* of the Q scale for each sounding, on the short mean */
    .long_growth = 1.2,   /* and on the long one */
    .decay = 0.98,        /* and otherwise */
    .most_q_scale = 3000, /* SUMO's lane changes in one step */
    .peak_memory = 0.998, /* five seconds */
    .usual_jump = 1.25,   /* half the squared jump between innovations is 1 in clean noise */
    .r_rate = 0.05,       /* of the R scale, for each unit over that: ray-traced streets */
    .most_r_scale = 1e3,
    .skewed_r_scale = 2, /* a ground reflection of 0.7 */
};
/* The short mean of the innovations, at 4.5 deviations of its own, from which the place is doubted
 * by this many beamwidths: ray-traced drives with the wrong height set. */
static const double WIDENING_MEAN = 1.5, WIDENED_BEAMS = 0.15;
/* Of the lasting miss, this many variances of one miss are put down to chance. */
static const double LAG_CHANCE = 0.5;
/* The share of one sounding's variance that stays in the stated error while the innovations jump,
 * and after they have seemed a manoeuvre: ray-traced streets, and a ground reflection. */
static const double JUMPING_SHARE = 0.5, MANOEUVRE_SHARE = 0.5;
/* The latter begins at this peak of the Q scale. */
static const double MANOEUVRE_Q_SCALE = 2;
/* Misses of a greater deviation, in beamwidths, say nothing of the track's error. */
static const double MEASURED_BEAMS = 0.3;

/* The road's two ends alias. The track starts again if the long mean is off by this many squared
 * deviations, by more than this share of a beam, and by more than a place this share of the range
 * away would explain, while x is unsure by this share of the range. */
static const double ASTRAY = 14, ASTRAY_BEAMS = 0.06, ASTRAY_RANGES = 0.3, UNSURE_RANGES = 0.05;
/* A report that is off by more squared deviations in x, y or speed contradicts the track. */
static const double REPORT_GATE = 20;
/* A track moves if its speed is over this, by so many deviations. */
static const double MOVING_MPS = 1, MOVING_STDS = 3;

/* ---- The track score ---- */

/* Its bounds, and the most that one sounding takes off: four missed soundings in a row are a
 * blockage and not a fade. */
static const double MOST_SCORE = 8, LEAST_SCORE = -4, WORST_SOUNDING = -3.2;
/* Above this the track is sure, and the array looks around less. A report starts it at this. */
static const double SURE_SCORE = 3, REPORTED_SCORE = 1;
/* A faint car's power is unsure, so its soundings count this much: the reference drive at -30 dBm.
 */
static const double FAINT_WEIGHT = 0.5;
/* What a period with no samples scores, and one in which the car is heard beside the track. */
static const double EMPTY_SCORE = -0.5, ASIDE_SCORE = -1;
/* A track with this deviation in beamwidths hears too little to be refuted, so each of its
 * soundings adds this: a report with no car behind it. */
static const double VAGUE_BEAMS = 4, VAGUE_SCORE = -0.3;
/* A sounding is scanned for a car beside the track if that leaves this share of it unexplained: a
 * sidelobe. */
static const double UNEXPLAINED_SHARE = 0.5;

/* ---- Tentative tracks ---- */

/* A sounding is scanned if it holds this many noise powers. While tracking, it must also hold this
 * share of what a rival would give. */
static const double SCAN_ENERGY = 4.5, SCAN_RIVAL_SHARE = 0.4;
/* One chain knows the noise only from its few looks, so with n of them that bar is 1 + this / (n +
 * 1)^2 times as high: a search with no car. */
static const double UNSURE_NOISE_BAR = 100;
/* An array that covers every direction in so many plans trusts its noise estimate for so many
 * samples while it searches: Bluetooth arrays of 4 elements in strong multipath. */
static const double SMALL_SWEEP = 2, SMALL_SWEEP_SAMPLES = 8;
/* A search scans only soundings with this share of the loudest, which fades by this factor with
 * each look: a source 50 dB over the told noise of a small array. */
static const double LOUDEST_SHARE = 0.1, LOUDEST_MEMORY = 0.9;
/* So many noise powers are taken off it first. */
static const double LOUD_NOISE = 300;
/* A tentative track on a loud source starts again from a sounding this much louder, and ends after
 * so many soundings: the CN0566 with its source on the bench. */
static const double LOUDER = 2;
enum { MOST_LOUD_SOUNDINGS = 8 };
/* The score of a scan that starts one, that does so against a live track, and that leaves no doubt
 * of a source. A tentative track gives way to a source this much stronger: blockage with a
 * reflector. */
static const double START_SCORE = 1, RIVAL_START_SCORE = 3, SOURCE_SCORE = 4, STRONGER = 4;
/* The scan's own estimate of the signal power is worth so many soundings. */
static const double SCAN_SOUNDINGS = 0.5;
/* Wald's sequential test. Noise is confirmed with a probability of about e^-14. The cap on one
 * sounding makes it take four, which a stray path that lasts for one cannot give. The lower bound
 * rises with each sounding, or a power that has sunk to the noise would leave the test undecided.
 */
static const double CONFIRM_SCORE = 14, REJECT_SCORE = -3.2, REJECT_RISE = 0.25;
/* A car that is hidden is expected back, and three soundings do. */
static const double RECONFIRM_SCORE = 11.5;
static const double TENTATIVE_BEST = 4, TENTATIVE_WORST = -2.5;
enum { MOST_TENTATIVE_SOUNDINGS = 80 };
/* The score of the test that needs no noise power, which a step of gain or noise passes with a
 * probability of about e^-7. With one chain it is given so many soundings away from the source. */
static const double CONTRAST_SCORE = 7, ONE_CHAIN_CONTRAST_SCORE = 5;
enum { MOST_REFERENCES = 30 };
/* The share of the energy that may ignore the plan's sign: DC as strong as the noise has half. */
static const double MOST_UNPLANNED = 0.25;
/* The error of a rate that the track lends it, as a share: a second of blockage under the unit. */
static const double LENT_RATE_SHARE = 0.2;
/* Its speed, in m/s; a slope to add, in rad/m times the range, for another lane or a nearer car;
 * and the share of the rate's variance that it gains in a second. */
static const double TENTATIVE_SPEED_MPS = 25, TENTATIVE_SLOPE_RAD = 0.15, RATE_NOISE_PER_S = 0.5;
/* It ends at this variance of an angle, in rad^2. */
static const double MOST_TENTATIVE_VARIANCE = 4;
/* The factor on its rate's variance when a track takes it over, since the track starts from it as
 * if it were independent of the direction. */
static const double RATE_INFLATION = 2;
/* A direction is the track's own within so many deviations and beamwidths. Past this many
 * beamwidths the track starts again from it, and is not merely updated. */
static const double NEAR_STDS = 3, NEAR_BEAMS = 0.3, RESTART_BEAMS = 0.25;
/* Another path takes the track over if it has this much of the present power, and this much of the
 * peak: a reflection can outshine a hidden car. While coasting, this much of the peak will do, and
 * half of that starts a tentative track. A report vouches for a direction with this much of that.
 */
static const double RIVAL_POWER = 1.6, RIVAL_PEAK = 0.4, COASTING_RIVAL_PEAK = 0.25;
static const double COASTING_START = 0.5, REPORTED_RIVAL = 0.05;
/* A report that contradicts the track is sounded with this many beamwidths added to its deviation.
 */
static const double REPORT_BLUR_BEAMS = 0.1;
/* A track is taken for a car's, and not a sidelobe's, after a report or once so many soundings have
 * left at most this share unexplained. */
enum { FITTING_SOUNDINGS = 10 };
static const double FITTING_SHARE = 0.25;
/* A rival to a moving car must move as well: by so many deviations and beamwidths. It stands still
 * if it has not done so by the time that the car has moved so many times as far. */
static const double MOVED_STDS = 4, MOVED_BEAMS = 0.15, STANDING_RATIO = 2;

/* A track is calm below this Q scale, and is copied that often. It has been dragged if it falls to
 * this share of that speed, by this much more than any car can brake. The car is then looked for
 * down to a quarter of this share of the power that is heard. */
static const double CALM_Q_SCALE = 4, CALM_AGE_S = 0.08, HALTED_SHARE = 0.2, HALTED_MPS = 2;
static const double DRAGGED_PEAK = 0.04;

/* ---- The coherence test, for two chains ---- */

/* Every so many plans, a sounding with this many noise powers starts it. */
enum { COHERENCE_INTERVAL = 5 };
static const double COHERENCE_ENERGY = 2;
static const double COHERENCE_SNR = 20; /* that it assumes */
/* Noise passes with a probability of e^-12. */
static const double COHERENCE_CONFIRM = 12, COHERENCE_REJECT = -1;
/* It ends after so many soundings, or so many under other plans, which lead_periods can cause. */
enum { MOST_COHERENCE_SOUNDINGS = 20, MOST_COHERENCE_OTHERS = 64 };

/* ---- The plan schedule ---- */

/* Plans from one look around to the next: 5% of the soundings, and a third when in doubt. */
enum { CALM_INTERVAL = 20, WARY_INTERVAL = 3 };
/* The same while a track that fits its soundings still owes sweeps. */
enum { SURVEY_INTERVAL = 12 };
/* While the track is in doubt, one look in so many goes to a window next door. */
enum { NEXT_DOOR_INTERVAL = 3 };
/* A tentative track gets one plan in so many beside a live track. Beside a coasting track, that one
 * keeps one in so many. */
enum { TENTATIVE_INTERVAL = 2, COASTING_INTERVAL = 4 };
/* Every other look goes as far ahead as the car moves in so many plans, and at least this many
 * half windows: a standing emitter on its way. */
static const double LOOK_AHEAD_PLANS = 50, LOOK_AHEAD_WINDOWS = 2;
/* Sweeps that a new track owes, to make sure that it is not on a sidelobe or a reflection. */
enum { CHECK_SWEEPS = 2 };
/* The plans in which wide beams cover every direction: at first, and then. */
enum { FIRST_WIDE_PLANS = 2, WIDE_PLANS = 4 };
/* The samples that one chain takes away from the car, to learn the noise. */
enum { NOISE_LOOKS = 12 };
/* A look is away from the car past this many beamwidths, or this share of a half turn on a small
 * array. Any look is, once the track is vague. */
static const double ONE_CHAIN_CLEAR_BEAMS = 2, ONE_CHAIN_CLEAR_SHARE = 0.6;
/* A snapshot uses the standing plan if that was made for a time within so many periods of its own.
 */
static const double PLAN_SLACK_PERIODS = 0.25;
/* The least SNR that widening may leave, once so many soundings have given the signal power. */
static const double WIDE_BEAM_SNR = 3, KNOWN_SIGNAL_SOUNDINGS = 3;
/* A belief too wide for that is visited in parts, over so many deviations. */
static const double PART_STDS = 3;
/* A faint car that is hidden is looked for over so many deviations, and with one plan in so many
 * anywhere: the reference drive at -30 dBm. */
static const double FAINT_PART_STDS = 4;
enum { FAINT_SEARCH_INTERVAL = 5 };
/* A track with this deviation in beamwidths can spare soundings though it hears nothing. */
static const double SHARP_BEAMS = 0.05;

#endif
