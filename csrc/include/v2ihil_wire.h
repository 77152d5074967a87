/* The wire format. docs/protocol.md gives every byte. */
#ifndef V2IHIL_WIRE_H
#define V2IHIL_WIRE_H

#include "v2ihil.h"

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "Messages and recordings are little-endian, and are read in place."
#endif

/* Version 2 differs in its decisions alone, which are v2i_extended_decision. */
enum { V2I_WIRE_VERSIONS = 2 };
enum {
    V2I_HELLO = 1,
    V2I_SOUNDINGS = 2,
    V2I_REPORTS = 3,
    V2I_BLOCKS = 4,
    V2I_RELEASE = 5,
    V2I_WELCOME = 129,
    V2I_PLANS = 130,
    V2I_DECISIONS = 131,
    V2I_ERROR = 255
};
enum { V2I_LOCKSTEP = 1, V2I_INT16 = 2, V2I_BACKLOG = 4, V2I_OF_REPORTS = 8 }; /* flags */

/* Why a whole message was refused. Lower numbers are v2i_result. */
enum {
    V2I_MALFORMED = 32,
    V2I_OTHER_VERSION,
    V2I_MISMATCH,
    V2I_TOO_LARGE,
    V2I_TOO_FAST,
    V2I_STALE,
    V2I_CODES
};

typedef struct {
    char magic[4];
    uint8_t version, type, flags;
    uint8_t kind; /* the sounding kind plus 1; 0 leaves it open */
    uint32_t sequence, setup, records, detail;
} v2i_header;

/* The body of a HELLO, and the start of a WELCOME's. In a HELLO, 0 leaves a field open. */
typedef struct {
    uint16_t antennas, rf_chains;
    uint8_t phase_bits, connection;
    uint8_t unit; /* from version 2: the index of the front end's unit */
    uint8_t reserved;
} v2i_shape;

#endif
