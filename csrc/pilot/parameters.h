/* The pilot stage's tuning. A cell is the resolution: one over the pilot's bandwidth in delay, and
 * one over its duration in frequency. */
#ifndef V2I_PILOT_PARAMETERS_H
#define V2I_PILOT_PARAMETERS_H

/* ---- Input ---- */

/* Of one chain's block. It leaves the spectrum's power room in a float. */
#define PILOT_MAX_ENERGY 1e30f

/* ---- Search ---- */

/* Between the carrier offsets that acquisition tries, in cells. The search then loses at most
 * 1.65 dB, and the chain samples nothing, since they are taken at the refined offset. */
#define PILOT_OFFSET_STEP (2.0 / 3)

/* The first and the last half-width of the parabolas that refine an offset, in cells. */
#define PILOT_COARSE_PARABOLA 0.25
#define PILOT_FINE_PARABOLA 0.0625

enum {
    PILOT_FRACTIONS = 32, /* replicas for each sample of delay: the error is 36 dB down */
    PILOT_SEGMENTS = 16   /* partial correlations: a third of a cell costs them 0.01 dB */
};

/* ---- Following a car ---- */

/* The false alarm probability at which a peak starts or moves a track, and that at which a peak in
 * the track's gate updates it. The second falls with the blocks since the last update, so that
 * noise does not carry off the track of a blocked car. */
#define PILOT_START_FALSE_ALARM 1e-4
#define PILOT_UPDATE_FALSE_ALARM 1e-2

/* The prior probability that a car's pilot has left its gate. */
#define PILOT_JUMP_PROBABILITY 1e-2

/* The gate's half-width is this many deviations of the prediction, plus a margin in cells for the
 * noise of the peak itself. An innovation of more deviations than this widens the gate. */
#define PILOT_GATE_DEVIATIONS 3.0
#define PILOT_GATE_MARGIN 0.35

/* The least variance of a prediction, in cells squared. It keeps up with a pass at 30 m/s and
 * 122.88 MS/s, where the delay's rate changes by 0.003 cells at each sounding. */
#define PILOT_MIN_VARIANCE 0.005

/* The share of a raised variance that is left after each detection. */
#define PILOT_VARIANCE_DECAY 0.7

/* The deviation of a strong peak's delay, in cells, which its interpolation leaves. */
#define PILOT_INTERPOLATION_STD 0.02

/* A certain pilot that falls to this share of its SNR, and so is no longer certain, is searched for
 * at all offsets at once. */
#define PILOT_VANISHED_SHARE 0.25

enum {
    /* Blocks from one acquisition of a followed car to the next, which finds a retuned oscillator.
     * At the defaults it adds 3% to the search. */
    PILOT_ACQUISITION_PERIOD = 64,
    /* The slots in which a vehicle is looked for. The table is at most half full. */
    PILOT_TABLE_PROBES = 16
};

/* ---- DC and spurs ---- */

/* A spectral line shows in the autocorrelation at any lag. These are shares of the block: long
 * enough for a receiver's filters to have decayed, and two, so that two lines seldom cancel. */
#define PILOT_SHORT_LAG (1.0 / 16)
#define PILOT_LONG_LAG (1.0 / 7)

/* The deviations of the autocorrelation's power from which the spectrum is examined. At the
 * defaults, a line 13 dB under the noise passes, and costs 0.2 dB. */
#define PILOT_LINE_DEVIATIONS 4.5

/* The probability that the spectrum of one chain's noise holds a line that counts as a spur. */
#define PILOT_SPUR_FALSE_ALARM 1e-2

enum {
    PILOT_SPUR_REMOVALS = 4, /* in one block, at most */
    PILOT_SPUR_FITS = 3      /* refinements of a spur's frequency: next to DC it takes this many */
};

/* ---- Noise ---- */

/* The engine remembers a noise power, so one large figure would deafen it for many soundings.
 * Beyond this factor, the search's selection bias is taken out of the samples instead. */
#define PILOT_MAX_NOISE_RAISE 1.5

/* The noise floor is the mean of the powers under this many means. It is iterated until it falls
 * by less than the tolerance, or for so many rounds. */
#define PILOT_FLOOR_LIMIT 3.0f
#define PILOT_FLOOR_TOLERANCE 0.03f
enum { PILOT_FLOOR_ROUNDS = 12 };

/* The independent values that an SRS's floor is worth, for each subcarrier. Set so that noise alone
 * passes its 1% level 1% of the time. */
#define PILOT_FLOOR_EFFICIENCY 0.3

/* No peak is chance from this ratio to the noise of one chain, plus twice the chains. */
#define PILOT_CERTAIN_RATIO 30.0

enum { PILOT_PENALTY_BISECTIONS = 10 }; /* which leave the penalty within 1% */

#endif
