/* v2ihil's pilot stage: from a block of IQ samples to one sample a chain. See docs/pilots.md.
 *
 * It does no I/O and allocates nothing after create. One stage is used by one thread at a time. */
#ifndef V2IHIL_PILOT_H
#define V2IHIL_PILOT_H

#include "v2ihil.h"

#ifdef __cplusplus
extern "C" {
#endif

enum { V2I_ZADOFF_CHU, V2I_SRS }; /* pilot kind */
enum { V2I_MAX_BLOCK_SAMPLES = 32768, V2I_MAX_OFFSET_CYCLES = 8 };

/* Start from V2I_PILOT_CONFIG_INIT(&config). New fields only ever go at the end. */
typedef struct {
    size_t size; /* sizeof(v2i_pilot_config) in the caller's build */

    int kind, rf_chains;
    int length;            /* Zadoff-Chu: samples, from 31. SRS: subcarriers, from 36 */
    int max_delay_samples; /* the search runs from 0 to this */
    double sample_rate_hz, max_offset_hz;
    int swap_iq, conjugate;

    int root; /* Zadoff-Chu only: coprime to length */

    int fft_size, comb;   /* SRS only, as are the rest: a power of two from 128; 2 or 4 */
    int first_subcarrier; /* counted from the carrier */
    int group, sequence;  /* u, 0 to 29, and v, 0 or 1 */
} v2i_pilot_config;

void v2i_pilot_config_init(v2i_pilot_config *config, size_t size);
#define V2I_PILOT_CONFIG_INIT(config) v2i_pilot_config_init(config, sizeof(v2i_pilot_config))

typedef struct v2i_pilot v2i_pilot;

v2i_result v2i_pilot_create(const v2i_pilot_config *config, v2i_pilot **pilot);
void v2i_pilot_destroy(v2i_pilot *pilot);

/* Of each chain. Zadoff-Chu: length + max_delay_samples. SRS: fft_size, after the cyclic prefix. */
int v2i_pilot_block_samples(const v2i_pilot *pilot);

/* Finds the delay and carrier offset that the chains share, and correlates each chain there.
 * block:         block_samples x rf_chains pairs of float, or of int16_t with 32768 for 1, at any
 *                alignment. NULL: the previous block again, unless that was refused.
 * cyclic_shift:  Zadoff-Chu: 0. SRS: 0 to 7 on comb 2, 0 to 11 on comb 4.
 * chain_samples: out, rf_chains: the gain on a pilot of unit mean power. With swap_iq or conjugate
 *                they keep the radio's fault, which the engine undoes.
 * noise_power:   out, of one chain sample. Raised where the peak may be chance or another shift's.
 *                Where there is no clear peak, the chain samples are scaled down as well.
 * Returns V2I_BAD_VALUE, and writes nothing, for a bad shift or a NaN, infinite or huge sample. */
v2i_result v2i_pilot_measure(v2i_pilot *pilot, const void *block, int is_int16, int cyclic_shift,
                             v2i_complex *chain_samples, float *noise_power);

#ifdef __cplusplus
}
#endif
#endif
