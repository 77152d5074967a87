/* The interface between a phased array and `v2ihil drive` or `v2ihil radio`. A driver is a shared
 * library that defines these six functions and links nothing of v2ihil. examples/driver.c is a
 * complete one.
 *
 * Calls come from one thread, may block, and never delay the daemon. Each returns NULL on success,
 * or else a message that stays valid until the next call. After a failure the driver is closed,
 * opened again and given its table again. Pointers passed in are valid only during the call.
 *
 * Phase code k means exp(+j 2 pi k / 2^phase_bits). A beam is the sum over the chains of each
 * chain's phases times its digital weight. To receive on it, apply the conjugate. */
#ifndef V2IHIL_DRIVER_H
#define V2IHIL_DRIVER_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { V2I_DRIVER_VERSION = 1 };

/* New fields only ever go at the end. */
typedef struct {
    size_t size;     /* sizeof(v2i_driver_array) as the caller knows it */
    const char *uri; /* [driver] uri, or "": its meaning is the driver's own */
    int antennas, rf_chains, phase_bits;
    int sub_connected; /* chain n feeds elements n M/N to (n + 1) M/N - 1; its other codes are 0 */
} v2i_driver_array;

/* The driver defines this. */
typedef struct v2i_driver v2i_driver;

/* Returns V2I_DRIVER_VERSION. */
int v2i_driver_version(void);

/* driver:     out. It is not closed if this call fails.
 * table_size: out: how many beams the hardware stores; 0 if none. */
const char *v2i_driver_open(const v2i_driver_array *array, v2i_driver **driver, int *table_size);

/* Stores 1 to table_size beams in slots 0 to beams - 1, in place of any earlier ones.
 * labels:  beams: the index by which the daemon publishes each.
 * codes:   beams x rf_chains x antennas, row-major, with elements in wiring order.
 * digital: beams x rf_chains x 2: real and imaginary parts. */
const char *v2i_driver_load_table(v2i_driver *driver, int beams, const uint16_t *labels,
                                  const uint16_t *codes, const float *digital);

/* Switches to a stored beam, named both ways. The slot is -1 where the daemon knows its beams only
 * by their measured patterns: no table is loaded then, and the label points into the array's own.
 */
const char *v2i_driver_select_beam(v2i_driver *driver, int slot, int label);

/* Switches to a beam that is not stored, and leaves the table as it is.
 * `v2ihil radio` sets each sounding's phases so, with digital weights of 1, and reads as soon as
 * this has returned and [radio] settle_s has passed.
 * codes: rf_chains x antennas. digital: rf_chains x 2. */
const char *v2i_driver_set_phases(v2i_driver *driver, const uint16_t *codes, const float *digital);

void v2i_driver_close(v2i_driver *driver);

#ifdef __cplusplus
}
#endif
#endif
