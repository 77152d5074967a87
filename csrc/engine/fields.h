/* The fields of an input, as refusals name them. */
#ifndef V2I_FIELDS_H
#define V2I_FIELDS_H

/* The field that V2I_BAD_VALUE is about. Recordings and messages hold these numbers. */
enum {
    V2I_FIELD_TIME = 1,
    V2I_FIELD_SAMPLES,
    V2I_FIELD_NOISE_POWER,
    V2I_FIELD_GAIN,
    V2I_FIELD_POWER,
    V2I_FIELD_BEAM,
    V2I_FIELD_HEADING,
    V2I_FIELD_X,
    V2I_FIELD_Y,
    V2I_FIELD_SPEED,
    V2I_FIELD_X_STD,
    V2I_FIELD_Y_STD,
    V2I_FIELD_SPEED_STD,
    V2I_FIELD_DELAY,
    V2I_FIELD_DELAY_STD,
    V2I_FIELDS
};

#endif
