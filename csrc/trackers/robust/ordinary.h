/* The ordinary step, for a vector of cars at once. Nine soundings in ten take it: they were planned
 * for a sure, sharp track, they agree with it, and nothing has to start again.
 *
 * It changes no track. It works out what each would become, and says which cars kept to that path.
 * Its structs are generic: see support/real.h. */
#ifndef V2I_ORDINARY_H
#define V2I_ORDINARY_H

#include "receiver/chains.h"
#include "receiver/dc_offset.h"
#include "trackers/robust/target.h"

/* Of one car's sounding. */
typedef struct {
    V2I_ON_A_LINE v2i_real elapsed_s;
    v2i_real told_noise_power;
    v2i_real widening; /* this and the next are its plan's */
    v2i_whole shape;
    v2i_single samples[V2I_MAX_CHAINS];
} v2i_ordinary_input;

/* What a decision needs of a track, beyond its state. */
typedef struct {
    v2i_doubt doubt;
    v2i_belief forecast; /* for the time of the next plan */
} v2i_outlook;

typedef struct {
    V2I_ON_A_LINE v2i_real is_ordinary; /* 1 or 0; the rest counts only with 1 */
    v2i_real innovation, energy;
    v2i_real residual, noise_power; /* as in the evidence */
    v2i_real noise_before;          /* the noise power that the sounding met */
    v2i_symmetric prior;
    v2i_sighting sighting;
    v2i_outlook outlook;
    v2i_dc_evidence dc; /* last, as it ends with room for chains that are not there */
} v2i_verdict;

/* Pointers to one car's structs are void, as they are not those that a vector's code sees. Every
 * place up to the vector's length must be readable. */
typedef struct v2i_ordinary_cars v2i_ordinary_cars;
struct v2i_ordinary_cars {
    const v2i_array *array;
    const v2i_road *road;
    const v2i_chains *chains;
    const v2i_dc_offset *dc;
    double speed_noise, lead_s;
    int count;
    const void *targets[V2I_MOST_CARS], *inputs[V2I_MOST_CARS];
    /* Points `responses` at a car's response to this direction. */
    void (*respond)(v2i_ordinary_cars *cars, int car, double psi_rad, double psi_row_rad);
    const void *responses[V2I_ANGLES][V2I_MOST_CARS];
    /* Out, V2I_MOST_CARS of each: targets, verdicts, and rows of V2I_MAX_CHAINS raw samples. */
    void *stepped, *verdicts, *raw;
    size_t target_bytes, verdict_bytes;
};

#endif
