/* The tuning of the beam tracker that is not among the settings. docs/algorithms.md says how each
 * value is used. An SNR is linear, for a beam pointed at the path. A score is a natural logarithm
 * of odds. */
#ifndef V2I_TRACKER_PARAMETERS_H
#define V2I_TRACKER_PARAMETERS_H

/* ---- Motion ---- */

/* The distance at which a car is assumed to pass, which turns its process noise into angles. */
static const double PASSING_DISTANCE_M = 11;
/* The standard deviation of a new path's speed at that distance. */
static const double NEW_SPEED_STD_MPS = 20;
/* The same of its acceleration. */
static const double NEW_ACCEL_STD_MPS2 = 2;
/* The time constant of the acceleration in Singer's model. */
static const double ACCEL_MEMORY_S = 20;
/* The least squared cosine of the angle from broadside. The motion is singular at end-fire. */
static const double LEAST_COSINE_SQUARED = 0.03;
/* The greatest speed of a pass over its distance: 30 m/s at 3 m. */
static const double FASTEST_PASS_PER_S = 10;
/* Process noise on the rate, over |rate|^3, for readings of power. They show a turn only late. */
static const double POWERS_CURVATURE_NOISE = 0.075;
/* The same for the sequential lobing of one chain. */
static const double LOBING_CURVATURE_NOISE = 0.03;
/* The random walk of the centre of a path that is wholly diffuse, in beamwidths in a second. */
static const double CLUSTER_WANDER = 6;
/* The share of its rate that such a path loses in a second. */
static const double CLUSTER_DAMPING_PER_S = 50;
/* The longest step of the prediction. A longer time is divided. */
static const double LONGEST_STEP_S = 0.026;

/* ---- Manoeuvres ---- */

/* The weight of each new innovation in their running mean. */
static const double BIAS_WEIGHT = 0.12;
/* The factor on the process noise for each sounding in which that mean is beyond the gate. */
static const double NOISE_GROWTH = 2.5;
/* The factor for each other sounding. */
static const double NOISE_DECAY = 0.97;
/* The share of the squared lag that the angle's variance is raised to while the noise grows. */
static const double LAG_SHARE = 0.4;
/* Two innovations in a row are a jump from this many gates on. */
static const double JUMP_GATES = 1.5;
/* The weight with which the difference of successive innovations scales a sounding's variance. */
static const double JITTER_WEIGHT = 0.05;
/* Half of its square is 1 in noise alone, and raises that scale from this value on. */
static const double USUAL_JITTER = 1.5;
/* The most by which manoeuvres scale the process noise. */
static const double MOST_NOISE_SCALE = 1e5;
/* With a longer period than this, the least scale is the square of their ratio. */
static const double DENSE_PERIOD_S = 0.015;
/* The least scale for a hidden path, whose car may brake unseen. */
static const double HIDDEN_NOISE_SCALE = 10;

/* ---- Powers of paths and of noise ---- */

/* The relative variance that a path's mean power gains in a second: 2 dB, as on a close pass. */
static const double POWER_NOISE_PER_S = 0.25;
/* Page's test for a step takes this off the logarithm of each ratio to the mean. */
static const double STEP_DRIFT = 1.2;
/* The soundings that fading and misfit are averaged over. */
static const double CHANNEL_SOUNDINGS = 24;
/* The samples that the noise power is averaged over, which leaves an error of 5%. */
static const double NOISE_SAMPLES = 400;
/* The samples that a known noise power is worth against one sounding's own residual. */
static const double TRUSTED_SAMPLES = 16;
/* The same on the grid of a faint path that is confirmed, which has no misfit to fear. */
static const double FAINT_TRUSTED_SAMPLES = 64;
/* A residual counts for at most this many times its mean, since it may hold a scattered path. */
static const double RESIDUAL_CLIP = 3.5;
/* A reading of the noise is clipped at so many standard deviations above the mean. */
static const double NOISE_CLIP_STDS = 3;
/* A path's mean residual is put down to the path itself from this many noise powers on. */
static const double NOISE_MARGIN = 2;
/* The share of a path's power that may show in the residual of a sound array. */
static const double MISFIT_SHARE = 0.1;
/* The time in which a path's power in the clear is forgotten. It outlasts a passing lorry. */
static const double CLEAR_MEMORY_S = 5;
/* The share of a beam's peak gain below which a sounding says less of a path's power. */
static const double MAIN_LOBE = 0.3;

/* ---- The likelihood ---- */

/* The least SNR that is assumed of a path, so that it can be told from none. */
static const double LEAST_SNR = 0.3;
/* Below this SNR one sounding cannot tell whether a path is there. */
static const double FAINT_SNR = 4;
/* The standard deviation, in beamwidths, up to which the response is taken as linear. */
static const double LINEAR_BEAMS = 0.2;
/* The same for a faint path, which tells as much by where it is missing. */
static const double FAINT_LINEAR_BEAMS = 0.08;
/* A grid spans so many standard deviations to each side. */
static const double GRID_STDS = 4;
/* Its least number of points in a beamwidth. In a scan, two angles share them. */
static const double GRID_POINTS_PER_BEAM = 4;

/* ---- The stated error ---- */

/* A misfit counts from so many standard deviations of chance. */
static const double MISFIT_CHANCE_STDS = 3;
/* The share of the misfit in one real dimension that is taken to pull the direction aside. */
static const double MISFIT_PULL = 0.62;
/* The factor by which the peak of the misfit decays with each sounding. */
static const double MISFIT_HOLD = 0.985;
/* An array that shows a misfit in d real dimensions may hide this share over d^2 of the residual.
 */
static const double UNSEEN_MISFIT = 4;
/* The factor on the misfit of sub-arrays, whose chains' phases mostly look like a direction. */
static const double SUB_ARRAY_FACTOR = 4;
/* A fit absorbs much of a large misfit, so its standard deviation grows by this many times it. */
static const double MISFIT_GROWTH = 4;
/* The misfit, as a share of the path's power, that raises a warning. */
static const double MISFIT_WARNING = 0.012;
/* The standard deviation, in beamwidths, of a direction from samples that are all clipped. */
static const double CLIPPED_BEAMS = 0.1;

/* ---- The life of a path ---- */

/* The most that one sounding adds to a score, so that a glint cannot confirm a path. */
static const double BEST_SOUNDING = 4;
/* The most that one sounding takes off, so that a fade cannot end one. */
static const double WORST_SOUNDING = -3.2;
/* A confirmed path's score is capped at this, so that it can turn quickly. */
static const double MOST_SCORE = 8;
/* At this score a tentative path is dropped, and a confirmed one is hidden. */
static const double LEAST_SCORE = -4;
/* The score that a hint gives a path. Above it, the soundings overrule hints. */
static const double HINT_SCORE = 1;
/* What each sounding costs a path that is not yet confirmed, so that the test always ends. */
static const double SCORE_DRIFT = 0.25;
/* A sounding is scanned for a new path if it leaves this many noise powers unexplained. */
static const double SCAN_ENERGY = 4.5;
/* Two directions are the same within so many standard deviations. */
static const double SAME_STDS = 3;
/* They are the same in any case within this many beamwidths. */
static const double SAME_BEAMS = 0.3;

/* ---- The choice between paths ---- */

/* A path is weakened at this share of its power in the clear, as a reflection is against a direct
 * path. */
static const double WEAKENED_SHARE = 0.25;
/* A path whose power varies by less than this relative variance does not fade. */
static const double STEADY_FADING = 0.25;
/* A rate or a move is real from so many standard deviations. */
static const double MOVING_STDS = 4;
/* A path stands if it has moved less than a car at this speed and the passing distance would. */
static const double SLOWEST_MPS = 2;
/* The share of a steady source's power at which a moving car is still looked for beside it. */
static const double BESIDE_EMITTER_SHARE = 0.1;
/* The time after which a source that has not moved is warned of. */
static const double STATIONARY_S = 1.5;
/* A path is a leak if another vehicle has the same one, this many times stronger. */
static const double LEAK_RATIO = 20;
/* A weakened path whose process noise has grown by this factor may have slid onto a leak. */
static const double SLIDING_NOISE_SCALE = 100;
/* The factor by which a stopgap must be louder than the followed path: 0.8 dB. */
static const double STOPGAP_GAIN = 1.2;
/* The SNR by which it must be louder besides, unless the followed path has surely gone. */
static const double STOPGAP_SNR = 8;

/* ---- Faults of the receiver ---- */

/* The SNR from which a sounding can show clipping or swapped cables. */
static const double LOUD_SNR = 20;
/* The share of a path's power that must fit badly for the receiver to be suspected. */
static const double SUSPECT_MISFIT = 0.02;

/* ---- The schedule ---- */

/* The weight of searching against following while a stronger path is likely. */
static const double WARY_WEIGHT = 0.7;
/* Its weight while a tentative path needs soundings elsewhere for its contrast. */
static const double CONTRAST_WEIGHT = 3;
/* The least weight of a tentative path. */
static const double LEAST_TRIAL_WEIGHT = 0.25;
/* The weight of a second path that is as strong as the followed one. */
static const double RIVAL_WEIGHT = 0.5;
/* A beam is widened only as far as leaves it this SNR. */
static const double WIDE_BEAM_SNR = 8;
/* A search beside a path leaves the weakest rival this many times that SNR. */
static const double LOOK_MARGIN = 4;
/* What changes slowly is looked at once in so many soundings of a path that is heard well. */
enum { SLOW_TURNS = 4 };
/* A search with wide beams covers every direction in so many plans. */
enum { WIDE_SWEEP_PLANS = 4 };

#endif
