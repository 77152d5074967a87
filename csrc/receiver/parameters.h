/* The tuning of the receiver model. Each value has its meaning, and the scene that needs it.
 *
 * The DC offset, the chains' noise and their gains are learnt alike: an estimate stands until the
 * soundings since its last change contradict it beyond chance, and then takes them in. So a sound
 * receiver is never corrected, and a fault that comes or goes is followed. */
#ifndef V2I_RECEIVER_PARAMETERS_H
#define V2I_RECEIVER_PARAMETERS_H

/* ---- Noise power, in complex samples ---- */

static const double NOISE_MEMORY_SAMPLES = 400; /* 5% of error; a drive lasts several times that */
static const double TOLD_SAMPLES = 100;         /* what the radio's own figure is worth */
static const double TOLD_SLACK = 0.8;    /* the estimate may lie this far below that figure */
static const double TOLD_STEP = 2;       /* a change of it by this factor is a step of the gain */
static const double SETTLED_SAMPLES = 3; /* from here on, outliers are clipped */
/* A step of the receiver's gain: so many samples in a row that are this far off. Chance gives that
 * about once in 10^7 soundings. One sounding counts for a few at most, as it may hold a stray path.
 */
static const double STEP_SAMPLES = 9, STEP_UP = 4, STEP_DOWN = 1 / 6.0, STEP_MOST_SAMPLES = 2.5;

/* ---- DC offset ---- */

static const double DC_THRESHOLD = 16; /* chance passes it with a probability of e^-16 */
static const double DC_MEMORY = 0.996; /* for each sounding: finds DC 12 dB under the noise */
static const double DC_IMBALANCE = 4;  /* soundings by which one sign of plan may lead */
static const double DC_WARNING = 0.25; /* of a chain's noise power */

/* ---- The chains' noise ---- */

static const double PROFILE_THRESHOLD = 25;     /* squared deviations of a chain's share */
static const double PROFILE_LEAST_CHANGE = 0.3; /* of that share; less does no harm */
static const double PROFILE_MEMORY = 0.992;     /* for each sounding */
static const double SILENT_NOISE = 1e-4;        /* of the typical chain's: the chain is dead */
static const double REVIVED_SHARE = 0.1; /* of a sounding's energy, in a chain that was silent */

/* ---- The chains' gains, as amplitudes against the typical chain ---- */

static const double GAIN_THRESHOLD = 12;  /* of chi-squared, and 2 more for each chain */
static const double GAIN_PRIOR_STD = 0.5; /* of one change: a chain may die at once */
static const double GAIN_MEMORY = 0.97;   /* for each test */
static const double GAIN_MISFIT =
    0.01;                            /* of the signal's power counts as noise: 30 degree errors */
static const double WEAK_GAIN = 0.6; /* -4.4 dB: a loose cable, and not a tolerance */
static const double DEAD_GAIN = 0.1; /* -20 dB */
static const double MOST_GAIN = 30;
enum {
    GAIN_TEST_SOUNDINGS = 8, /* between tests: one of each mirrored arrangement */
    GAIN_CALM_TESTS = 24,    /* passed in a row, after which it learns from fewer soundings */
    GAIN_CALM_SKIP = 7
}; /* one in so many, which is no multiple of the arrangements' period */

/* ---- Standing emitters ---- */

static const double EMITTER_IN_BEAM = 0.3; /* of full gain, for a plan to measure its power */
static const double EMITTER_MEMORY = 0.7;  /* for each such plan */
static const double EMITTER_GONE = 0.05;   /* of the power that it was found with */
static const double EMITTER_SAME_BEAMS = 0.5;

/* ---- Lasting misfit ---- */

static const double MISFIT_MEMORY = 0.95; /* for each pair of soundings */
static const double QUADRATURE_MEMORY =
    0.92; /* for each sounding, of the mean that it multiplies */
static const double MISFIT_PEAK_MEMORY = 0.998; /* five seconds: ray-traced streets */
static const double MISFIT_CHANCE_STDS = 1.5; /* are taken off, so that noise alone sets no floor */
/* The angle's error is like that of the quadrature part, which has one degree of freedom and so may
 * be small by luck. The whole has more, but sees little of paths within a beam. The shares of each,
 * and of what does not last, were fitted to the coverage on a measured 60 GHz array, Bluetooth
 * arrays and ray-traced streets. */
static const double MISFIT_QUADRATURE = 0.35, MISFIT_WHOLE = 0.6, MISFIT_UNLASTING = 0.7;
/* What does not last starts to count at this peak, and counts in full so much above it. Chance
 * seldom gets there on the reference drive. */
static const double UNLASTING_STDS = 3.2, UNLASTING_RAMP_STDS = 1.5;
/* The fit takes a large misfit's part along the signal for signal, so the rest understates it. The
 * deviation grows by this many times the misfit of all dimensions: Bluetooth arrays. */
static const double MISFIT_GROWTH = 3;
/* Of the signal's power. A 90 degree jump between two sub-arrays leaves 0.04, and 30 degrees of
 * error on each of 64 elements 0.01. */
static const double MISFIT_WARNING = 0.012, MISFIT_WARNING_KEPT = 0.4;
static const double MISFIT_WARNING_STDS = 5;
/* Scattered paths are not normal noise: two in a row may be strong and alike. So the sum must also
 * rest on so many pairs, counted as (sum of products)^2 / sum of squares: the reference drive. */
static const double MISFIT_WARNING_PAIRS = 9;

#endif
