/* v2ihil: beam tracking for a roadside phased array.
 *
 * The engine does no I/O, reads no clock and allocates nothing after create, so its outputs
 * depend on its configuration and inputs alone. One engine is used by one thread at a time.
 *
 * The element at position row * columns + column sees exp(+j (column psi + row psi_row)). Phase
 * code k means exp(+j 2 pi k / 2^bits). A chain with weights f of unit norm puts out f^H h. Units
 * are SI. */
#ifndef V2IHIL_H
#define V2IHIL_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { V2I_MAX_ANTENNAS = 1024, V2I_MAX_CHAINS = 16, V2I_MAX_BITS = 12, V2I_MAX_BEAMS = 4096 };

typedef struct {
    float re, im;
} v2i_complex;

/* What became of a call. From V2I_BAD_CONFIG on, the input was refused and changed nothing. */
typedef enum {
    V2I_OK = 0,        /* done; a sounding updated the track */
    V2I_UNUSED = 1,    /* the sounding searched, or held nothing of the car */
    V2I_GATED = 2,     /* it disagreed with the track and was given little or no weight */
    V2I_LATE = 3,      /* older than the track's last sounding: skipped */
    V2I_DUPLICATE = 4, /* as old as the track's last sounding: skipped */
    V2I_BAD_CONFIG = 16,
    V2I_NO_MEMORY = 17,
    V2I_BAD_VALUE = 18,
    V2I_BAD_SIZE = 19,
    V2I_BAD_PLAN = 20,
    V2I_BAD_KIND = 21,
    V2I_FULL = 22,
    V2I_NEEDS_REPORT = 23,
    V2I_NEEDS_GAIN = 24,
    V2I_NO_VEHICLE = 25,
    V2I_BAD_KERNEL = 26,
    V2I_BAD_UNIT = 27
} v2i_result;

/* The cause and the cure, as a sentence in static storage. */
const char *v2i_explain(int result);

/* ---- Tracking ---- */

enum { V2I_ROBUST, V2I_PAPER, V2I_ARRAY_VECTOR };                         /* tracker */
enum { V2I_HYBRID_REFINED, V2I_HYBRID_OMP, V2I_HYBRID_IDEAL };            /* hybrid */
enum { V2I_BY_RATE, V2I_BY_GAIN, V2I_BY_MIDPOINT, V2I_BY_PRESENT };       /* selection */
enum { V2I_CHAINS, V2I_COMBINED, V2I_SNAPSHOT, V2I_POWERS };              /* sounding kind */
enum { V2I_SEARCHING, V2I_TRACKING, V2I_COASTING, V2I_LOST };             /* status */
enum { V2I_KEPT, V2I_ACQUIRED, V2I_MOVED, V2I_REACQUIRED, V2I_REPORTED }; /* reason */
enum { V2I_ON_ROAD, V2I_FREE };                                           /* motion */
enum { V2I_FREE_CLOCK, V2I_LOCKED_CLOCK, V2I_ROUND_TRIP };                /* timing */

/* Warnings: what the engine has corrected, and what it cannot. */
enum {
    V2I_MISFIT = 1,     /* the soundings have stopped fitting the array */
    V2I_WEAK_CHAIN = 2, /* corrected */
    V2I_DEAD_CHAIN = 4, /* left out */
    V2I_DC_OFFSET = 8,  /* subtracted */
    V2I_STANDING_EMITTER = 16,
    V2I_TIME_STEP = 32,      /* the soundings are not about period_s apart */
    V2I_TWO_FRONT_ENDS = 64, /* set by the daemon */
    V2I_OFF_MAP = 128,
    /* In a corridor, of a unit that is left out: */
    V2I_UNIT_DISAGREES = 256,
    V2I_UNIT_CLOCK = 512,
    V2I_UNIT_SILENT = 1024,
    /* Of any unit: */
    V2I_STATIONARY = 2048, /* the source has never moved, and may be no car */
    V2I_CLIPPING = 4096,
    V2I_CHAIN_PHASE = 8192, /* corrected */
    V2I_CHAIN_ORDER = 16384 /* corrected */
};

/* The cause and the cure of one warning, as a sentence in static storage. */
const char *v2i_explain_warning(uint32_t warning);

/* As antenna_std_m: 70% cars, 20% vans and 10% lorries. */
enum { V2I_USUAL_MIX = -1 };

/* Start from V2I_CONFIG_INIT(&config). docs/configuration.md explains each setting. Arrays are
 * copied by v2i_create. */
typedef struct {
    size_t size; /* sizeof(v2i_config). Settings of another size are refused */

    int antennas, rf_chains, phase_bits;
    int sub_connected; /* chain n feeds elements n M/N to (n + 1) M/N - 1 only */
    int hybrid;
    double spacing_wavelengths, mounting_angle_rad;
    const int32_t *positions;         /* antennas: each element's place in space; NULL: in order */
    const v2i_complex *element_gains; /* antennas: 0 for a dead element; NULL: all 1 */
    const v2i_complex *chain_gains;   /* rf_chains; NULL: all 1 */

    double rsu_height_m, lane_offset_m, start_m, end_m;

    double period_s;
    int lead_periods, swap_iq, conjugate;
    int probes; /* beams asked for in a power-only plan; 0: the radio sends complex samples */
    int survey; /* hand out only probe plans, for calibration */

    int tracker, max_vehicles, estimate_acceleration;
    double speed_noise_mps, accel_threshold, coast_s, release_s;

    int beams, pattern_points;
    const float *patterns;  /* pattern_points x beams: gain at psi = -pi + 2 pi point / points */
    const uint16_t *labels; /* beams: the index by which each is known outside; NULL: 0, 1, ... */
    int selection, hold_steps;
    double hysteresis, design_snr_db;

    int rows; /* of a planar array, which has antennas / rows columns */
    double row_spacing_wavelengths, tilt_rad;
    double unit_x_m, unit_y_m;
    const int32_t *chain_order; /* rf_chains: the chain that each channel carries; NULL: in order */
    /* A planar array's `patterns` are pattern_rows tables, from psi_row = -pi in steps of
     * 2 pi / pattern_rows. */
    int pattern_rows;

    /* response_rows x response_points x antennas: the measured factor on each element's ideal
     * response. The points span psi from -2 pi spacing to +2 pi spacing, both included, and the
     * rows span psi_row likewise. NULL: the array is ideal. */
    const v2i_complex *responses;
    int response_points, response_rows;

    int motion;
    int lanes;                 /* of a map; 0: one straight lane at lane_offset_m */
    const int32_t *lane_ends;  /* lanes: the count of points up to each lane's end */
    const double *lane_points; /* x and y of each point of the centre lines, lane after lane */

    /* With `probes`, the first angle of `patterns` is the azimuth round a circle of panels. */
    int pattern_circle;

    double accel_noise_mps2, drift_noise_mps;
    double innovation_gate, confirm_score, step_score;
    double search_share, rival_path_db, switch_stds;
    double position_period_s, position_gate;

    const double *lane_heights_m; /* z of each of lane_points; NULL: the road is level, at 0 */
    const uint8_t
        *lane_one_way; /* lanes: 1 if driven only in the order of its points; NULL: none */
    int timing;

    double width_m;       /* with no map, of the road round lane_offset_m */
    double antenna_std_m; /* of the antennas' heights, or V2I_USUAL_MIX. 0: the road is level too */
    double place_std_m, angle_std_rad; /* of each of the pose's coordinates and angles */
    double level_x_m, level_y_m;       /* the road is at z = 0 where it is nearest this point */
} v2i_config;

void v2i_config_init(v2i_config *config, size_t size);
#define V2I_CONFIG_INIT(config) v2i_config_init(config, sizeof(v2i_config))

/* As a sounding's plan: the latest one that the engine gave that vehicle. */
enum { V2I_LATEST_PLAN = 0x7fffffff };

typedef struct {
    uint32_t vehicle;
    uint32_t plan;     /* the plan that was applied; 0: none yet, only asks for one */
    double time_s;     /* the radio's clock */
    float noise_power; /* of one sample; 0: unknown */
    v2i_complex gain;  /* line-of-sight gain at position 0; only the paper's trackers read it */
    uint32_t reserved; /* 0 */
} v2i_sounding;

/* The first path's one-way delay by the unit's clock: see v2i_corridor_step_with_delay. With a
 * clock offset it may be negative, or far longer than the range. */
typedef struct {
    double delay_s;    /* within 1e6 */
    float std_s;       /* to 1; 0: there is no delay */
    uint32_t reserved; /* 0 */
} v2i_delay;

typedef struct {
    uint32_t vehicle;
    float heading_rad; /* of travel at positive speed, from +x towards +y */
    double time_s;
    float x_m, y_m, speed_mps;
    float x_std_m, y_std_m, speed_std_mps;
} v2i_report;

/* Positions are in the site's frame. With V2I_FREE motion every figure in metres is NaN. */
typedef struct {
    double time_s, x_m, y_m, speed_mps, accel_mps2, psi_rad, psi_std_rad;
    uint32_t vehicle;
    uint32_t plan; /* for the sounding lead_periods ahead */
    float x_std_m;
    float snr;        /* mean, linear, of a beam pointed at the car */
    float innovation; /* in standard deviations */
    uint16_t beam;    /* in force for the next period */
    uint8_t status, reason, result;
    uint8_t clock_restarted; /* 1: the vehicle's time has started again with this input */
    uint8_t reserved[2];     /* 0 */
    float speed_std_mps;
    double psi_row_rad, psi_row_std_rad;
    float y_std_m, xy_correlation;
    float heading_rad; /* of travel at positive speed */
    uint32_t warnings;
    int16_t lane;         /* of the map, or -1 */
    uint8_t unit;         /* that took the input */
    uint8_t serving_unit; /* that should serve the car */
    uint8_t field;        /* with V2I_BAD_VALUE, which one: see v2i_explain_decision */
    uint8_t handover;     /* why serving_unit has just changed, or 0: see v2ihil_corridor.h */
    /* The unit need not sound this car for so many periods. It then asks again, with no samples. */
    uint8_t rest_periods;
    uint8_t silent_unit; /* that V2I_UNIT_SILENT is about; otherwise 0 */
} v2i_decision;

/* As v2i_explain of its result, but for V2I_BAD_VALUE it names the field. */
const char *v2i_explain_decision(const v2i_decision *decision);

typedef struct v2i_engine v2i_engine;

v2i_result v2i_create(const v2i_config *config, v2i_engine **engine);
void v2i_destroy(v2i_engine *engine);

/* Takes one sounding and plans the next.
 * samples: count values. V2I_CHAINS: rf_chains. V2I_COMBINED: 1. V2I_SNAPSHOT: antennas, to which
 *          the engine applies its own plan. V2I_POWERS: 1 to beams pairs of re = linear
 *          power and im = beam index.
 * codes:   out, or NULL: rf_chains x antennas phase codes, or `probes` beam indices.
 * digital: out, or NULL: rf_chains weights v, which combine the chains as v^H y. */
v2i_result v2i_step(v2i_engine *engine, int kind, const v2i_sounding *sounding,
                    const v2i_complex *samples, int count, v2i_decision *decision, uint16_t *codes,
                    v2i_complex *digital);

/* Takes a car's own account of where it is, at any time. Outputs as in v2i_step. */
v2i_result v2i_take_report(v2i_engine *engine, const v2i_report *report, v2i_decision *decision,
                           uint16_t *codes, v2i_complex *digital);

/* The weights that a plan number stands for. Outputs as in v2i_step. */
v2i_result v2i_plan_weights(const v2i_engine *engine, uint32_t plan, uint16_t *codes,
                            v2i_complex *digital);

/* covariance: out, 4 x 4, of (x, y, speed, acceleration). */
v2i_result v2i_covariance(const v2i_engine *engine, uint32_t vehicle, double *covariance);

v2i_result v2i_release(v2i_engine *engine, uint32_t vehicle);

/* counts: out, 4: the vehicles in each status. */
void v2i_census(const v2i_engine *engine, uint32_t *counts);

/* "plain", "avx2" or "neon": the best that the processor has, or what V2IHIL_KERNEL names. */
const char *v2i_kernel(const v2i_engine *engine);

/* ---- Hybrid weights ---- */

/* Fits F v to a target, where F holds quantised phases and F v has unit norm. Offline: allocates.
 * target: antennas. codes: out, rf_chains x antennas. digital: out, rf_chains. */
v2i_result v2i_hybrid_fit(const v2i_complex *target, int antennas, int rf_chains, int phase_bits,
                          int sub_connected, int hybrid, uint16_t *codes, v2i_complex *digital);

#ifdef __cplusplus
}
#endif
#endif
