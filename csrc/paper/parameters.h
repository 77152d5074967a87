/* The tuning of the paper's tracker. The rest is in the settings: [tracker] speed_noise_mps and
 * accel_threshold. */
#ifndef V2I_PAPER_PARAMETERS_H
#define V2I_PAPER_PARAMETERS_H

/* sigma_alpha over the first speed, in 1/s: the paper's value. */
static const double ACCEL_STD_PER_S = 0.1;
/* The relative tolerance within which a report's errors count as one factor on the whole state.
 * It allows for the report's single precision. */
static const double FEEDBACK_TOLERANCE = 1e-4;
/* For a snapshot that comes with no gain: the most, in beamwidths, by which the estimate of the
 * gain allows for an error of direction. The first-order fit holds that far. */
static const double MOST_ERROR_BEAMS = 0.25;
/* The factor on that estimate's noise. Its error of direction comes from the taper about the
 * array's middle, which holds a quarter of the combiner's information. */
static const double ESTIMATED_NOISE_FACTOR = 4;
/* The least noise that it assumes, as a share of the snapshot's energy: 60 dB, for noiseless input.
 */
static const double LEAST_NOISE_SHARE = 1e-6;
/* The bound on every state, in SI units, so that no input makes it overflow. */
static const double MAX_MAGNITUDE = 1e6;

#endif
