cimport cython
from libc.stdint cimport int16_t, int32_t, uint8_t, uint16_t, uint32_t


cdef extern from "v2ihil_corridor.h" nogil:
    enum:
        V2I_OK, V2I_BAD_CONFIG, V2I_NO_MEMORY, V2I_LATEST_PLAN, V2I_POWERS, V2I_MAX_UNITS
        V2I_UNIT_SILENT

    ctypedef struct v2i_complex:
        float re, im

    ctypedef struct v2i_config:
        int antennas, rf_chains, phase_bits, sub_connected, hybrid
        double spacing_wavelengths, mounting_angle_rad
        const int32_t *positions
        const v2i_complex *element_gains
        const v2i_complex *chain_gains
        double rsu_height_m, lane_offset_m, start_m, end_m, period_s
        int lead_periods, swap_iq, conjugate, probes, survey
        int tracker, max_vehicles, estimate_acceleration
        double speed_noise_mps, accel_threshold, coast_s, release_s
        int beams, pattern_points
        const float *patterns
        const uint16_t *labels
        int selection, hold_steps
        double hysteresis, design_snr_db
        int rows, pattern_rows, response_points, response_rows, motion, lanes
        double row_spacing_wavelengths, tilt_rad, unit_x_m, unit_y_m
        const int32_t *chain_order
        const v2i_complex *responses
        const int32_t *lane_ends
        const double *lane_points
        const double *lane_heights_m
        const uint8_t *lane_one_way
        int timing
        double width_m, antenna_std_m, place_std_m, angle_std_rad, level_x_m, level_y_m
        int pattern_circle
        double accel_noise_mps2, drift_noise_mps, innovation_gate, confirm_score, step_score
        double search_share, rival_path_db, switch_stds, position_period_s, position_gate

    ctypedef struct v2i_sounding:
        uint32_t vehicle, plan
        double time_s
        float noise_power
        v2i_complex gain
        uint32_t reserved

    ctypedef struct v2i_report:
        uint32_t vehicle
        float heading_rad
        double time_s
        float x_m, y_m, speed_mps, x_std_m, y_std_m, speed_std_mps

    ctypedef struct v2i_delay:
        double delay_s
        float std_s

    ctypedef struct v2i_decision:
        double time_s, x_m, y_m, speed_mps, accel_mps2, psi_rad, psi_std_rad
        uint32_t vehicle, plan
        float x_std_m, speed_std_mps, snr, innovation
        uint16_t beam
        uint8_t status, reason, result, clock_restarted
        double psi_row_rad, psi_row_std_rad
        float y_std_m, xy_correlation, heading_rad
        uint32_t warnings
        int16_t lane
        uint8_t unit, serving_unit, field, handover, rest_periods, silent_unit

    ctypedef struct v2i_corridor_config:
        double clock_bound_s, hysteresis_db
        int listening_units

    ctypedef struct v2i_corridor:
        pass

    const char *v2i_explain(int result)
    const char *v2i_explain_warning(uint32_t warning)
    const char *v2i_explain_decision(const v2i_decision *decision)
    void V2I_CONFIG_INIT(v2i_config *config)
    void V2I_CORRIDOR_CONFIG_INIT(v2i_corridor_config *config)
    int v2i_corridor_create(const v2i_corridor_config *config, const v2i_config *const *units,
                            int count, v2i_corridor **corridor)
    void v2i_corridor_destroy(v2i_corridor *corridor)
    int v2i_corridor_step_with_delay(
        v2i_corridor *corridor, int unit, int kind, const v2i_sounding *sounding,
        const v2i_delay *delay, const v2i_complex *samples, int count, v2i_decision *decision,
        uint16_t *codes, v2i_complex *digital)
    int v2i_corridor_take_report(v2i_corridor *corridor, int unit, const v2i_report *report,
                                 v2i_decision *decision, uint16_t *codes,
                                 v2i_complex *digital)
    int v2i_corridor_plan_weights(const v2i_corridor *corridor, int unit, uint32_t plan,
                                  uint16_t *codes, v2i_complex *digital)
    int v2i_corridor_covariance(const v2i_corridor *corridor, uint32_t vehicle, double *covariance)
    int v2i_corridor_release(v2i_corridor *corridor, uint32_t vehicle)
    void v2i_corridor_census(const v2i_corridor *corridor, uint32_t *counts)
    const char *v2i_corridor_kernel(const v2i_corridor *corridor)


cdef extern from "engine/batch.h" nogil:
    ctypedef struct v2i_batch:
        int kind, count
        size_t rows
        const char *soundings
        const char *samples
        size_t sounding_step, sample_step
        v2i_decision *decisions
        char *codes
        char *digital
        size_t code_step, digital_step
        const char *delays
        size_t delay_step

    uint32_t v2i_step_batch(v2i_corridor *corridor, int unit, const v2i_batch *batch)


# What a unit takes, and where its latest weights go.
ctypedef struct Port:
    int kind, chains, code_count
    uint16_t *codes
    v2i_complex *digital


@cython.final
cdef class WarningLog:
    cdef uint32_t[256] seen  # the flags that have been logged, by any value of a decision's `unit`
    cdef tuple unit_names

    cdef int log(self, const v2i_decision *decision) except -1
    cdef int write(self, const v2i_decision *decision, int unit, flag) except -1


cdef class Core:
    cdef v2i_corridor *corridor
    cdef bint busy
    cdef int count, shown
    cdef Port[V2I_MAX_UNITS] ports
    cdef list weights
    cdef readonly object codes, digital
    cdef public WarningLog warning_log

    cdef int check_free(self) except -1
    cdef inline bint is_news(self, uint32_t warnings, int unit) noexcept
    cdef Port *port(self, int unit) except NULL
    cdef Port *show(self, int unit) except NULL
