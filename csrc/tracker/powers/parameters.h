/* The tuning of the likelihood and the plan for readings of power. A "width" is a beam's half-power
 * width. Values marked as fitted were chosen on DeepSense's sweeps and on simulated drives. */
#ifndef V2I_POWERS_PARAMETERS_H
#define V2I_POWERS_PARAMETERS_H

/* ---- The table of patterns ---- */

/* A table whose floor is over this share of its peak was measured. */
static const float MEASURED_FLOOR = 0.003f;
/* Beams and directions below this share of the table's peak are out of view. */
static const float IN_VIEW = 0.05f;
/* The search has a beam with this share of the best gain everywhere. Plain beams cross at 0.41. */
static const float COVERED = 0.4f;
/* The share of a measured peak's level in dB that is an error of the measurement. Fitted. */
static const float PEAK_ERROR = 0.45f;
/* The error of a table's alignment, which all its beams share, in radians of the true angle. */
static const float ALIGNMENT_STD_RAD = 0.007f;
/* The beams that are listed for each direction. */
enum { RANKED_BEAMS = 16 };

/* ---- The floor ---- */

/* A beam with less than this share of a path's best gain is dark. */
static const float DARK_SHARE = 0.15f;
/* The least standard deviation of the floor over its mean. */
static const float LEAST_SPREAD = 0.025f;

/* ---- The likelihood ---- */

/* The strongest readings of a sounding that are used, which bounds the cost of a whole sweep. */
enum { MOST_READINGS = 64 };
/* A sounding is worth at most this many readings, or else one for each width. Fitted. */
static const float INDEPENDENT_READINGS = 24;
/* The variance of an amplitude over spread^2 floor: 0.25 in the dark, and 0.5 under a signal. */
static const float NOISE_VARIANCE = 0.35f;
/* The share of the best beam's power that counts towards every beam's mismatch. Fitted. */
static const float LEAKAGE = 0.3f;
/* The least signal that is assumed of a path, in standard deviations of the floor. */
static const float FAINTEST = 2;
/* The least variance of the logarithm of a path's power from one sounding to the next. */
static const float LEAST_FADING = 0.1f;
/* The relative variance of an amplitude before any has been learnt: an error of 0.9 dB. */
static const float FIRST_MISMATCH = 0.01f;
/* The factor by which learning may raise or lower that. */
static const float MISMATCH_RANGE = 8;
/* How much deeper a measured table's beams are taken to be than it shows. Fitted. */
static const float MEASURED_CONTRAST = 0.8f;
/* The lasting error of a direction in widths, for each unit of relative error in the amplitudes. */
static const float LASTING_WIDTHS = 0.4f;

/* ---- Probes ---- */

/* The outermost probes lie so many widths from a sharp path, where the patterns are steep. */
static const float PROBE_WIDTHS = 0.55f;
/* They lie so many standard deviations from a vague one. */
static const float PROBE_STDS = 1.3f;

#endif
