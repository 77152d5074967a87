/* What the pilot stage remembers of each car. All is in resolution cells, and time in blocks. */
#ifndef V2I_PILOT_TRACK_H
#define V2I_PILOT_TRACK_H

#include <math.h>
#include <stdint.h>

typedef struct {
    double low, high;
} pilot_span;

/* An alpha-beta filter whose gains follow its own innovations. */
typedef struct {
    double value, rate; /* at the last detection */
    double variance;    /* of the prediction one block ahead; infinite until there is a rate */
    double gain;        /* of the last update: from 0, the prediction, to 1, the peak */
} pilot_estimate;

typedef struct {
    uint64_t used; /* the table's clock when it was last asked for; 0: the slot is free */
    uint32_t vehicle;
    int is_found;
    int until_acquisition; /* blocks */
    double age;            /* blocks since the last detection */
    double snr;            /* of the last detection, summed over the chains */
    pilot_estimate delay, offset;
    double wraps;   /* the whole periods by which `delay` has wrapped round */
    double arrival; /* the last detection's own delay, unfiltered and unwrapped */
    int is_steady;  /* that was closely predicted, so the blocks' timing is continuous */
} pilot_track;

/* An offset has no rate: it is a random walk, whose deviation grows with the root of the time. */
static inline double pilot_offset_age(const pilot_track *track) {
    return sqrt(track->age);
}

typedef struct {
    pilot_track *slots;
    uint32_t count;
    uint64_t clock;
} pilot_table;

/* Returns 0 when memory runs out. */
int v2i_pilot_table_create(pilot_table *table, int vehicles);

/* NULL if the vehicle has no track. */
pilot_track *v2i_pilot_table_find(const pilot_table *table, uint32_t vehicle);

/* The vehicle's track, or a new one in place of that which has been idle longest. */
pilot_track *v2i_pilot_table_take(pilot_table *table, uint32_t vehicle);

/* The Cramer-Rao bound on the place of a sinc's peak. */
double v2i_pilot_peak_variance(double snr);

/* Where the next peak is expected, `age` blocks after the last detection. */
pilot_span v2i_pilot_gate(const pilot_estimate *estimate, double age);

/* The estimate after a peak at `value`, with `snr` summed over the chains. Values that lie a
 * `period` apart are the same, unless that is 0. */
pilot_estimate v2i_pilot_update(const pilot_estimate *estimate, double age, double value,
                                double snr, double period);

#endif
