/* v2ihil's pilot stage: from a block of IQ samples to one sample a chain. See docs/pilots.md.
 *
 * It does no I/O and allocates nothing after create. One stage is used by one thread at a time. */
#ifndef V2IHIL_PILOT_H
#define V2IHIL_PILOT_H

#include "v2ihil.h"

#ifdef __cplusplus
extern "C" {
#endif

enum { V2I_ZADOFF_CHU, V2I_SRS, V2I_TONE }; /* pilot kind */
enum { V2I_MAX_BLOCK_SAMPLES = 32768, V2I_MAX_OFFSET_CYCLES = 8, V2I_MAX_SPURS = 4 };

/* Start from V2I_PILOT_CONFIG_INIT(&config). */
typedef struct {
    size_t size; /* sizeof(v2i_pilot_config). Settings of another size are refused */

    int kind, rf_chains;
    int length;            /* Zadoff-Chu, tone: samples, from 31. SRS: subcarriers, from 36 */
    int max_delay_samples; /* the search runs from 0 to this */
    /* The carrier is searched for within max_offset_hz either way. Its default of 10 kHz is for
     * locked oscillators: 5 ppm of 28 GHz is 140 kHz, and a tone may need sample_rate_hz / 2. */
    double sample_rate_hz, max_offset_hz;
    int swap_iq, conjugate;

    int root; /* Zadoff-Chu only: coprime to length */

    int fft_size, comb;    /* SRS only, as are the next four: a power of two from 128; 2 or 4 */
    int first_subcarrier;  /* counted from the carrier */
    int group, sequence;   /* u, 0 to 29, and v, 0 or 1 */
    int max_early_samples; /* searched before 0, as far as the next cyclic shift leaves room */

    int max_vehicles; /* that v2i_pilot_follow remembers */

    int spurs; /* tone only: lines that are removed, and so never taken for the pilot */
    double spurs_hz[V2I_MAX_SPURS];
} v2i_pilot_config;

void v2i_pilot_config_init(v2i_pilot_config *config, size_t size);
#define V2I_PILOT_CONFIG_INIT(config) v2i_pilot_config_init(config, sizeof(v2i_pilot_config))

typedef struct v2i_pilot v2i_pilot;

v2i_result v2i_pilot_create(const v2i_pilot_config *config, v2i_pilot **pilot);
void v2i_pilot_destroy(v2i_pilot *pilot);

/* Of each chain. Zadoff-Chu: length + max_delay_samples. SRS: fft_size, after the cyclic prefix.
 * Tone: length. */
int v2i_pilot_block_samples(const v2i_pilot *pilot);

/* Removes DC and spurs, finds the delay and carrier offset that the chains share, and correlates
 * each chain there.
 * block:         block_samples x rf_chains pairs of float, or of int16_t with 32768 for 1, at any
 *                alignment. NULL: the previous block again, unless that was refused.
 * cyclic_shift:  SRS: 0 to 7 on comb 2, 0 to 11 on comb 4. Otherwise 0.
 * chain_samples: out, rf_chains: the gain on a pilot of unit mean power. With swap_iq or conjugate
 *                they keep the radio's fault, which the engine undoes.
 * noise_power:   out, of one chain sample. Raised where the peak may be chance or another shift's.
 *                Where there is no clear peak, the chain samples are scaled down as well.
 * Returns V2I_BAD_VALUE, and writes nothing, for a bad shift or a NaN, infinite or huge sample. */
v2i_result v2i_pilot_measure(v2i_pilot *pilot, const void *block, int is_int16, int cyclic_shift,
                             v2i_complex *chain_samples, float *noise_power);

/* As v2i_pilot_measure, for the next block of one car, whose delay and offset it follows. Once the
 * car has been found, this is quicker and detects a weaker pilot. */
v2i_result v2i_pilot_follow(v2i_pilot *pilot, uint32_t vehicle, const void *block, int is_int16,
                            int cyclic_shift, v2i_complex *chain_samples, float *noise_power);

/* How far the car's carrier lay above the receiver's when it was last detected. NaN until then, and
 * where another offset at another delay would give the same Zadoff-Chu pilot. */
double v2i_pilot_offset_hz(const v2i_pilot *pilot, uint32_t vehicle);

/* When the car's pilot arrived in its last block, from the block's start. A pilot that repeats is
 * followed across its period. std_s is 0 unless the pilot was detected where its earlier delays had
 * predicted it to within the resolution, and always for a tone. */
v2i_delay v2i_pilot_delay(const v2i_pilot *pilot, uint32_t vehicle);

/* Forgets a car. */
void v2i_pilot_release(v2i_pilot *pilot, uint32_t vehicle);

#ifdef __cplusplus
}
#endif
#endif
