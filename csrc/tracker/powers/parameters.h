/* The tuning for readings of power. docs/power-only.md says how each value is used. A "width" is a
 * beam's half-power width. Values marked as fitted were chosen on DeepSense's sweeps and on
 * simulated drives. */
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
static const float PEAK_ERROR = 0.4f;
/* How much deeper a measured table's beams are at first taken to be than it shows. Fitted. */
static const float MEASURED_CONTRAST = 0.8f;
/* The error of a table's alignment, which all its beams share, in radians of the true angle. */
static const float ALIGNMENT_STD_RAD = 0.007f;

/* ---- The likelihood ---- */

/* A beam with less than this share of a path's best gain is dark. */
static const float DARK_SHARE = 0.15f;
/* The least standard deviation of the floor over its mean. */
static const float LEAST_SPREAD = 0.025f;
/* A floor from n readings is raised by this many times spread / n, until it has its full count. */
static const float FLOOR_DOUBT = 8;
/* What each sounding costs the score of a faint undetected path, or of a vague new one. */
static const float UNDETECTED_DRIFT = 1;
/* The share of the best beam's power that counts towards every beam's mismatch. Fitted. */
static const float LEAKAGE = 0.2f;
/* The least variance of the logarithm of a path's power from one sounding to the next. */
static const float LEAST_FADING = 0.14f;
/* The relative variance of an amplitude before any has been learnt: an error of 0.8 dB. */
static const float FIRST_MISMATCH = 0.008f;
/* The factor by which learning may raise or lower that. */
static const float MISMATCH_RANGE = 8;
/* The lasting error of a direction in widths, for each unit of relative error in the amplitudes. */
static const float LASTING_WIDTHS = 0.7f;

/* ---- Motion ---- */

/* MOST_NOISE_SCALE for readings of power, where leaps take the sharper manoeuvres. */
static const float POWERS_MOST_NOISE_SCALE = 100;
/* The chance that a path has leapt, if its direction is uncertain by a width or more. Fitted. */
static const float LEAP_CHANCE = 0.22f;
/* The standard deviation of a leap, in widths, after a sounding that is wholly surprising. */
static const float LEAP_WIDTHS = 1;
/* The surprise, in squared standard deviations, that gives a leap half that variance. Fitted. */
static const float LEAP_SURPRISE = 13;
/* A leap changes the rate as if it had taken this long. Fitted. */
static const float LEAP_S = 0.4f;
/* The chance that a sounding holds nothing of a path. */
static const float DARK_CHANCE = 0.03f;

/* ---- New paths ---- */

/* The standard deviation of a new path about the best beam of a line's sweep, in widths. */
static const float NEW_PATH_WIDTHS = 2.5f;
/* That of its speed with four probes or more, as a share of NEW_SPEED_STD_MPS. Fitted. */
static const float NEW_SPEED_SHARE = 0.5f;
/* Its mean speed towards broadside at end-fire, in those standard deviations. Fitted. */
static const float NEW_INWARD_STDS = 0.95f;

/* ---- Probes and the beam ---- */

/* Two probes lie so many widths from a sharp path, where the patterns are steep. */
static const float PROBE_WIDTHS = 0.51f;
/* The outermost ones lie so many standard deviations from a vague path. */
static const float PROBE_STDS = 1.3f;
/* The search hurries while the followed path has less than this share of its recent peak. */
static const float SLIPPED_SHARE = 0.65f;
/* The search looks up to this share of the way from an entrance to broadside. */
static const float ENTRANCE_SPREAD = 0.12f;
/* The standard deviation, in widths, of the directions that the beam is chosen for. */
static const float BLUR_WIDTHS = 0.15f;

#endif
