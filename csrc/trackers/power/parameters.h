/* The tuning of the power-only tracker. */
#ifndef V2I_POWER_PARAMETERS_H
#define V2I_POWER_PARAMETERS_H

/* ---- estimator.c ---- */

/* What a track assumes until it has learnt better. */
static const float NEW_FADING = 1;
static const float NEW_MISMATCH = 0.01f;
static const float NEW_CONTRAST = 0.8f;

/* Measured patterns are least sure in their sidelobes. */
static const float MEASURED_LEAKAGE = 0.3f;
static const float COMPUTED_LEAKAGE = 0.06f;

static const float JUMPS_PER_S = 0.03f; /* of the car, to any direction */
static const float FORGETTING = 0.4f;   /* of an unconfirmed component, by each dark sounding */

/* The scan's share of the probes while the track is sure, and while it has cause for doubt. */
static const float WATCH_SHARE = 0.06f;
static const float HURRIED_SHARE = 0.3f;

/* Log odds of a car against noise. Starting a track takes more than keeping one. */
static const float SCORE_TO_CONFIRM = 16, SCORE_TO_RESUME = 12, SCORE_TO_KEEP = 7;
static const float MOST_A_READING = 1, WORST_A_SOUNDING = -3;
static const float TOLL = 0.3f; /* so that soundings which say nothing wear the odds down */

/* Periods with no sign of the car after which it coasts: with no readings, and with some. */
static const float SILENT_PERIODS = 5, DARK_PERIODS = 20;
/* Readings to know the floor by; and where a whole sweep has fewer. */
enum { FEW_DARK = 12, SMALL_DARK = 8 };

/* ---- floor.c ---- */

static const float MIN_SPREAD = 0.025f; /* even averaged readings differ between beams */
static const float DARK_SHARE = 0.15f;  /* of the best gain: a beam under it counts as dark */
enum { FEW = 8 /* readings, too few for quantiles */ };

/* ---- fit.c ---- */

static const float INDEPENDENT = 24;       /* readings that a sounding is worth at the most */
static const float FIT_LEAKAGE = 0.5f;     /* keeps the dark beams from dragging A down */
static const float FAINTEST_NEW = 5;       /* signal of a newcomer, in deviations of the floor */
static const float CONTRAST_INERTIA = 200; /* in units of one sounding's information */
static const float MOST_MISFIT = 6;        /* of one reading, in variances */
static const float FEW_OVERLAPPING = 2;    /* beams that see one direction */
enum { BLOCK = 8 };

/* ---- mixture.c ---- */

/* A newcomer. */
static const float FAST_TURN_RAD_S = 1.3f;     /* of bearing: 13 m/s at 10 m */
static const float SLOW_PACE = 0.2f;           /* of the fast one */
static const float NEW_INWARD = 1;             /* mean rate at end-fire, in standard deviations */
static const float NEW_ACCEL_VARIANCE = 0.25f; /* rad^2/s^4 */
static const float NEW_ACCEL_QUARTIC = 0.1f;   /* times rate^4 */

/* The variance that each state gains in a second. */
static const float RATE_NOISE = 0.01f;
static const float RATE_NOISE_CUBIC = 0.03f; /* times |rate|^3 */
static const float ACCEL_NOISE = 0.05f;
static const float ACCEL_NOISE_QUINTIC = 0.03f; /* times |rate|^5 */
static const float LEVEL_NOISE = 0.25f;

/* A leap's mean and standard deviation in lobes, and that of its rate as a share of the rate. */
static const float LEAP_ONWARD = 0.8f, LEAP_LOBES = 1.2f, LEAP_RATE = 0.5f;

static const float ACCEL_MEMORY_S = 1;
static const float BEND_LIMIT = 0.1f; /* the least 1 - u^2 */
static const float MAX_RATE_RAD_S = 100, MAX_RATE_VARIANCE = 100, MAX_ACCEL_VARIANCE = 1e4f;
static const float LONGEST_STEP_S = 0.05f, LONGEST_GAP_S = 10;
static const float MERGE_DISTANCE = 0.3f;
static const float NEGLIGIBLE = 1e-4f; /* of the weight of the heavier components */

/* ---- update.c ---- */

/* Probabilities for one sounding. */
static const float HIDING = 0.02f;           /* that a blockage begins */
static const float STAYING_HIDDEN = 0.8f;    /* that it goes on */
static const float OUTLIER = 0.0002f;        /* that the readings mean nothing */
static const float OUTLIER_ELSEWHERE = 0.1f; /* that such readings mean that the car has gone */
static const float FAST_SHARE = 0.4f;        /* that a newcomer is a fast one */

static const float LEAPS_PER_S = 0.12f;
static const float NEW_LEVEL_VARIANCE = 1;
static const float FAINTEST = 2;        /* signal of a component, in deviations of the floor */
static const float ALARM_FADE = 1.2f;   /* in standard deviations */
static const float ALARM_MISFIT = 1.5f; /* for each reading, in variances */
static const float LEARNING = 0.03f;    /* of the errors, for each sounding */
static const float MIN_MISMATCH = 0.002f, MAX_MISMATCH = 0.1f, MIN_FADING = 0.1f, MAX_FADING = 2;
static const float LOG_NOTHING = -60;
enum { CHILDREN = 42 };

/* ---- patterns.c ---- */

static const float STRONG_LOBE = 0.1f; /* of a beam's peak */
static const float PROPER_GAIN = 0.3f; /* of the best beam's, at a beam's own peak */
static const float IN_VIEW = 0.05f;    /* of the table's peak: the scan covers what is above */
static const float COVERED = 0.4f;     /* of the best beam's gain, by some beam of the scan */
static const float DISTRUST = 0.45f;   /* of a measured peak's level in dB */

/* ---- probes.c ---- */

/* Added to the doubt about psi, in lobes, since no table is exact. */
static const float POINTING_BLUR = 0.15f, PROBE_BLUR = 0.05f;
static const float PROBE_REACH = 1.3f; /* probes are planned for a belief this much wider */
static const float ATTENTION = 0.7f;   /* and for its weights to this power */
static const float CONFUSION = 0.1f;   /* how fast it falls with the squared distance of readings */
static const float LISTENING = 0.2f;   /* the cost of hearing nothing, beside that of confusion */
enum {
    SAMPLES = 10,
    CANDIDATES = 16,   /* beams that the probes are chosen from */
    DESIGNED = 8,      /* probes chosen by their cost; the rest go by gain */
    POINTING_DEPTH = 5 /* beams tried at each sample for the one to point */
};

#endif
