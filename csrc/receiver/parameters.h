/* The tuning of the receiver model.
 *
 * The DC offset, the chains' noise and their gains are learnt alike: an estimate stands until the
 * soundings since its last change contradict it beyond chance, and then takes them in. So a sound
 * receiver is never corrected, and a fault that comes or goes is followed. */
#ifndef V2I_RECEIVER_PARAMETERS_H
#define V2I_RECEIVER_PARAMETERS_H

/* Chance passes each test with a probability of about e to the minus this. */
static const double FAULT_SCORE = 14;
/* The soundings that each test remembers. */
static const double FAULT_SOUNDINGS = 200;
/* The soundings by which one sign of plan may lead the other in the test for a DC offset. */
static const double DC_IMBALANCE = 4;
/* The DC power that is warned of, over the noise power. */
static const double DC_WARNING = 0.25;
/* The least relative change of a chain's noise power that is worth correcting. */
static const double LEAST_NOISE_CHANGE = 0.3;
/* The standard deviation of one change of a chain's complex gain. A chain may die at once. */
static const double GAIN_CHANGE_STD = 0.5;
/* The share of a path's power that counts as noise in the test of gains, for errors of the array.
 */
static const double GAIN_MISFIT = 0.003;
/* The amplitude, over the typical chain's, below which a chain is warned of as weak: -4.4 dB. */
static const double WEAK_GAIN = 0.6;
/* The same below which it is left out as dead: -20 dB. */
static const double DEAD_GAIN = 0.1;
/* The phase of a chain, against the typical chain, that is warned of: 15 degrees. */
static const double TURNED_CHAIN_RAD = 0.26;
/* Two cables are swapped if that leaves this share of the energy that was unexplained. */
static const double SWAPPED_SHARE = 0.6;
/* The share of the energy that a clearly wrong order leaves unexplained. */
static const double WRONG_ORDER_SHARE = 0.14;
/* The soundings of each such test, which span every arrangement of the chains. */
enum { WIRING_SOUNDINGS = 24 };
/* While the gains pass their tests, this many soundings of paths are skipped after each. */
enum { RESTING_SOUNDINGS = 96 };

#endif
