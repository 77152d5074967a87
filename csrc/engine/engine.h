/* The inside of an engine. */
#ifndef V2I_ENGINE_H
#define V2I_ENGINE_H

#include "engine/track_table.h"
#include "trackers/tracker.h"

typedef struct {
    v2i_standing standing;
    double sounded_s;   /* the time of the last sounding */
    int late;           /* inputs in a row */
    int odd_steps;      /* a leaky count of steps in time that are far from the period */
    int has_checkpoint; /* the last input leapt ahead in time, and may yet be taken back */
    int has_aside;
    uint64_t look;    /* the last look ahead that met it */
    v2i_report aside; /* the last report, if it lay far in the past or the future */
    _Alignas(V2I_CACHE_LINE_BYTES) char track[]; /* the tracker's own */
} v2i_vehicle;

/* A car whose update the tracker has worked out ahead, and how it then stood. */
typedef struct {
    uint32_t identifier;
    int slot;
    double sounded_s;
} v2i_car_ahead;

typedef struct {
    v2i_car_ahead cars[V2I_MOST_CARS]; /* in the order of their rows */
    int count, next;
    int fetched; /* the last slot that was brought into the cache */
    uint64_t looks;
} v2i_ahead;

struct v2i_engine {
    v2i_tracker tracker;
    v2i_site site;
    v2i_unit posed_unit; /* the unit as it stands, also where there is no road */
    v2i_track_table table;
    size_t vehicle_bytes;
    char *vehicles, *checkpoints; /* by slot */
    uint16_t *labels;             /* beams */
    uint16_t *beam_of_label;      /* 2^16: the index plus 1, or 0 */
    int chain_of[V2I_MAX_CHAINS]; /* by channel */
    int is_reordered;
    v2i_complex *mended; /* scratch for one sounding */
    v2i_ahead ahead;
    v2i_pool pool;
};

static inline v2i_vehicle *v2i_vehicle_in(const v2i_engine *engine, int slot) {
    return (v2i_vehicle *)(engine->vehicles + (size_t)slot * engine->vehicle_bytes);
}

/* Whether this engine makes such a plan. */
int v2i_plan_is_valid(const v2i_engine *engine, uint32_t plan);

/* ---- input.c: checks, which change nothing but scratch. field: out, for V2I_BAD_VALUE. ---- */

/* vehicle: NULL for a new one. */
v2i_result v2i_read_input(v2i_engine *engine, const v2i_vehicle *vehicle, v2i_input *input,
                          int *field);
v2i_result v2i_check_report(const v2i_report *report, int *field);

/* ---- vehicles.c: who has a slot ---- */

/* Gives a new vehicle a slot, or returns 0. */
int v2i_admit(v2i_engine *engine, uint32_t identifier, double time_s);

/* Forgets all that is known of a vehicle. */
void v2i_restart(v2i_engine *engine, v2i_vehicle *vehicle, uint32_t identifier, double time_s);

/* Moves a vehicle's state to this time, and frees the slots of up to two that have gone. */
void v2i_touch(v2i_engine *engine, int slot, double time_s);

/* Of the vehicle whose input the engine has just taken. */
void v2i_view_of(const v2i_engine *engine, uint32_t identifier, v2i_view *view);

/* ---- order.c: each vehicle's inputs in order of time ---- */

/* Whether a sounding simply follows the last input, and what then takes it. */
static inline int v2i_is_next(const v2i_vehicle *vehicle, double time_s) {
    return !vehicle->has_checkpoint && time_s > vehicle->sounded_s &&
           time_s >= vehicle->standing.time_s;
}
void v2i_order_next_sounding(v2i_engine *engine, int slot, double time_s);

/* For any input. Both return V2I_OK if the input is to be taken, and may first take back or restart
 * the track. again: out, a report that was set aside and now applies, or NULL. */
v2i_result v2i_order_sounding(v2i_engine *engine, int slot, double time_s,
                              const v2i_report **again);
v2i_result v2i_order_report(v2i_engine *engine, int slot, const v2i_report *report);

/* Whether a late sounding is so old that the standing decision says nothing of it. */
int v2i_is_long_past(const v2i_engine *engine, const v2i_vehicle *vehicle, double time_s);

int v2i_has_odd_steps(const v2i_vehicle *vehicle);

/* A report as it would have been at another time. */
v2i_report v2i_report_at(v2i_report report, double time_s);

#endif
