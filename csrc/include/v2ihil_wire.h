/* The wire format. docs/protocol.md gives every byte. */
#ifndef V2IHIL_WIRE_H
#define V2IHIL_WIRE_H

#include "v2ihil.h"

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "Messages and recordings are little-endian, and are read in place."
#endif

enum { V2I_WIRE_VERSION = 2 };
enum {
    V2I_HELLO = 1,
    V2I_SOUNDINGS = 2,
    V2I_REPORTS = 3,
    V2I_BLOCKS = 4,
    V2I_RELEASE = 5,
    V2I_SOUNDINGS_WITH_DELAYS = 6, /* a v2i_delay stands between each sounding and its samples */
    V2I_WELCOME = 129,
    V2I_PLANS = 130,
    V2I_DECISIONS = 131,
    V2I_ERROR = 255
};
/* Flags */
enum {
    V2I_LOCKSTEP = 1,
    V2I_INT16 = 2,
    V2I_BACKLOG = 4,
    V2I_OF_REPORTS = 8,
    V2I_OBSERVER = 16,
    V2I_TIMED = 32
};

/* Why a whole message was refused. Lower numbers are v2i_result. */
enum {
    V2I_MALFORMED = 32,
    V2I_OTHER_VERSION,
    V2I_MISMATCH,
    V2I_TOO_LARGE,
    V2I_TOO_FAST,
    V2I_STALE,
    V2I_TAKEN,
    V2I_CODES
};

typedef struct {
    char magic[4];
    uint8_t version, type, flags;
    uint8_t kind; /* the sounding kind plus 1; 0 leaves it open */
    uint32_t sequence, setup, records, detail;
} v2i_header;

/* The body of a HELLO, and the start of a WELCOME's. In a HELLO, 0 leaves a field open.
 * A unit's name may follow in place of `unit`, with its length in `detail`. */
typedef struct {
    uint16_t antennas, rf_chains;
    uint8_t phase_bits, connection;
    uint8_t unit; /* in a HELLO: the index of the front end's unit */
    uint8_t reserved;
} v2i_shape;

/* Ends a WELCOME, but for the unit's name. `detail` is the length of the two. */
typedef struct {
    uint8_t unit, units;
    uint8_t reserved[6];
    double x_m, y_m, height_m, mounting_angle_rad, tilt_rad;
} v2i_welcome_unit;

#endif
