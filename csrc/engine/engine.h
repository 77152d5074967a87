/* The inside of an engine. */
#ifndef V2I_ENGINE_H
#define V2I_ENGINE_H

#include "beams/selector.h"
#include "engine/track_table.h"
#include "trackers/paper/paper.h"
#include "trackers/power/estimator.h"
#include "trackers/robust/robust.h"

typedef struct {
    v2i_decision standing; /* the latest one */
    double time_s;         /* of the track's state */
    double sounded_s;      /* of the last sounding */
    double select_s;       /* when the hold ends */
    double touched_s;      /* on the engine's own clock */
    int beam;              /* index into the codebook, or -1 */
    int late;              /* soundings in a row */
    uint32_t plans;
    union {
        v2i_robust robust;
        v2i_paper paper;
        v2i_power_track *sweep;
    };
} v2i_vehicle;

typedef struct {
    int kind;
    uint32_t plan; /* 0: there are no samples, or a snapshot leaves the plan to the engine */
    const v2i_sounding *sounding;
    const v2i_complex *samples; /* mended; beam labels have become indices */
    int count;
} v2i_input;

/* One way of tracking. Each takes the time since the vehicle's state. */
typedef struct {
    void (*reset)(v2i_engine *engine, v2i_vehicle *vehicle);
    void (*hear)(v2i_engine *engine, v2i_vehicle *vehicle, double elapsed_s, const v2i_input *input,
                 v2i_outcome *outcome);
    void (*report)(v2i_engine *engine, v2i_vehicle *vehicle, double elapsed_s,
                   const v2i_report *report, v2i_outcome *outcome);
    /* Sets the standing decision's track, status and plan, and the vehicle's beam. */
    void (*decide)(v2i_engine *engine, v2i_vehicle *vehicle, const v2i_outcome *outcome);
} v2i_tracker;

extern const v2i_tracker v2i_robust_tracker, v2i_paper_tracker, v2i_power_tracker;

struct v2i_engine {
    const v2i_tracker *tracker;
    v2i_site site;
    v2i_selector selector;
    v2i_roster roster;
    v2i_vehicle *vehicles;       /* by slot */
    double clock_s;              /* how long the engine has run, judged by its vehicles' clocks */
    double newest_s;             /* the time of the latest input */
    uint16_t *labels;            /* beams */
    uint16_t *beam_of_label;     /* 2^16: the index plus 1, or 0 */
    v2i_complex *mended;         /* scratch for one sounding */
    v2i_power_estimate estimate; /* of the vehicle in hand */
    uint16_t *probes;            /* and the beams that it reads next */
    v2i_power_model *sweep;
    char *sweep_tracks;
    v2i_pool pool;
};

/* Whether this engine makes such a plan. */
int v2i_plan_is_valid(const v2i_engine *engine, uint32_t plan);

/* Checks a sounding, and changes nothing but scratch. vehicle: NULL for a new one. */
v2i_result v2i_read_input(v2i_engine *engine, const v2i_vehicle *vehicle, v2i_input *input);
v2i_result v2i_check_report(const v2i_report *report);

#endif
