# cython: boundscheck=False, wraparound=False, binding=False
# cython: embedsignature=True, embedsignature.format=clinic
"""The binding of the engine."""

cimport cython
cimport numpy as cnp
from libc.string cimport memcpy

import numpy as np

from v2ihil.core.records import (
    DECISION, EXTENDED_DECISION, REPORT, SATELLITE_FIX, SOUNDING, Reason, Result, Status, Warnings)
from v2ihil.core.errors import InputError

cnp.import_array()

assert (sizeof(v2i_sounding), sizeof(v2i_report), sizeof(v2i_extended_decision)) == (
    SOUNDING.itemsize, REPORT.itemsize, EXTENDED_DECISION.itemsize)

cdef tuple STATUSES = tuple(Status), REASONS = tuple(Reason)
cdef dict RESULTS = {int(result): result for result in Result}


def explain(int result):
    return v2i_explain(result).decode()


def explain_warning(uint32_t warning):
    """The cause and the cure of one flag of `Warnings`."""
    return v2i_explain_warning(warning).decode()


def explain_decision(int result, uint8_t field):
    """As `explain`, with the `field` of an extended decision."""
    cdef v2i_extended_decision decision
    decision.decision.result, decision.field = result, field
    return v2i_explain_decision(&decision).decode()


cdef int refuse(int result) except -1:
    if result == V2I_NO_MEMORY:
        raise MemoryError(explain(result))
    raise InputError(explain(result))


@cython.final
@cython.freelist(8)
cdef class Decision:
    """The track after one input, the beam in force and the next plan."""

    cdef v2i_extended_decision value

    @property
    def time_s(self):
        return self.value.decision.time_s

    @property
    def vehicle(self):
        return self.value.decision.vehicle

    @property
    def x_m(self):
        return self.value.decision.x_m

    @property
    def y_m(self):
        return self.value.decision.y_m

    @property
    def speed_mps(self):
        return self.value.decision.speed_mps

    @property
    def accel_mps2(self):
        return self.value.decision.accel_mps2

    @property
    def psi_rad(self):
        return self.value.decision.psi_rad

    @property
    def psi_std_rad(self):
        return self.value.decision.psi_std_rad

    @property
    def x_std_m(self):
        return self.value.decision.x_std_m

    @property
    def snr(self):
        return self.value.decision.snr

    @property
    def innovation(self):
        return self.value.decision.innovation

    @property
    def plan(self):
        return self.value.decision.plan

    @property
    def beam(self):
        return self.value.decision.beam

    @property
    def status(self):
        return STATUSES[self.value.decision.status]

    @property
    def reason(self):
        return REASONS[self.value.decision.reason]

    @property
    def result(self):
        return RESULTS[self.value.decision.result]

    @property
    def psi_row_rad(self):
        return self.value.psi_row_rad

    @property
    def psi_row_std_rad(self):
        return self.value.psi_row_std_rad

    @property
    def y_std_m(self):
        return self.value.y_std_m

    @property
    def xy_correlation(self):
        return self.value.xy_correlation

    @property
    def heading_rad(self):
        return self.value.heading_rad

    @property
    def lane(self):
        return self.value.lane

    @property
    def serving_unit(self):
        return self.value.serving_unit

    @property
    def warnings(self):
        return Warnings(self.value.warnings)

    def __repr__(self):
        names = (name for name in EXTENDED_DECISION.names if hasattr(self, name))
        fields = (f"{name}={getattr(self, name)!r}" for name in names)
        return f"Decision({', '.join(fields)})"


cdef inline void *data_of(array):
    return NULL if array is None else cnp.PyArray_DATA(<cnp.ndarray>array)


cdef inline cnp.ndarray as_samples(samples, int dimensions):
    if not (
        cnp.PyArray_CheckExact(samples)
        and cnp.PyArray_TYPE(<cnp.ndarray>samples) == cnp.NPY_COMPLEX64
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>samples)
    ):
        with np.errstate(over="ignore"):
            samples = np.array(samples, np.complex64, order="C", ndmin=1)
    if cnp.PyArray_NDIM(<cnp.ndarray>samples) != dimensions:
        raise InputError(f"samples has {samples.ndim} dimensions. Give it {dimensions}.")
    if cnp.PyArray_DIM(<cnp.ndarray>samples, dimensions - 1) > 1 << 20:
        refuse(Result.BAD_SIZE)
    return <cnp.ndarray>samples


cdef cnp.ndarray as_records(records, dtype, name):
    if not isinstance(records, np.ndarray) or records.dtype != dtype or records.ndim != 1:
        raise InputError(f"Give a one-dimensional array of dtype v2ihil.{name}.")
    return np.require(records, requirements="CA")


cdef class Core:
    def __init__(self, dict settings, int kind):
        if self.engine:
            raise TypeError("An engine is set up once.")
        cdef v2i_config config
        V2I_CONFIG_INIT(&config)
        config.antennas = settings["antennas"]
        config.rf_chains = settings["rf_chains"]
        config.phase_bits = settings["phase_bits"]
        config.sub_connected = settings["sub_connected"]
        config.hybrid = settings["hybrid"]
        config.spacing_wavelengths = settings["spacing_wavelengths"]
        config.mounting_angle_rad = settings["mounting_angle_rad"]
        config.rsu_height_m = settings["rsu_height_m"]
        config.lane_offset_m = settings["lane_offset_m"]
        config.start_m = settings["start_m"]
        config.end_m = settings["end_m"]
        config.period_s = settings["period_s"]
        config.lead_periods = settings["lead_periods"]
        config.swap_iq = settings["swap_iq"]
        config.conjugate = settings["conjugate"]
        config.probes = settings["probes"]
        config.survey = settings["survey"]
        config.tracker = settings["tracker"]
        config.max_vehicles = settings["max_vehicles"]
        config.estimate_acceleration = settings["estimate_acceleration"]
        config.speed_noise_mps = settings["speed_noise_mps"]
        config.accel_threshold = settings["accel_threshold"]
        config.coast_s = settings["coast_s"]
        config.release_s = settings["release_s"]
        config.selection = settings["selection"]
        config.hold_steps = settings["hold_steps"]
        config.hysteresis = settings["hysteresis"]
        config.design_snr_db = settings["design_snr_db"]
        config.rows = settings["rows"]
        config.row_spacing_wavelengths = settings["row_spacing_wavelengths"]
        config.tilt_rad = settings["tilt_rad"]
        config.unit_x_m = settings["unit_x_m"]
        config.unit_y_m = settings["unit_y_m"]
        config.motion = settings["motion"]
        config.pattern_rows = settings["pattern_rows"]

        def checked(name, dtype, count):
            array = np.ascontiguousarray(settings[name], dtype)
            if array.size != count:
                raise InputError(f"{name} has {array.size} values, and needs {count}.")
            return array

        points, config.beams = np.shape(settings["patterns"])
        config.pattern_points = points // max(config.pattern_rows, 1)
        patterns = checked(
            "patterns", np.float32, config.pattern_rows * config.pattern_points * config.beams)
        labels = checked("labels", np.uint16, config.beams)
        positions = checked("positions", np.int32, config.antennas)
        element_gains = checked("element_gains", np.complex64, config.antennas)
        chain_gains = checked("chain_gains", np.complex64, config.rf_chains)
        chain_order = checked("chain_order", np.int32, config.rf_chains)
        config.chain_order = <const int32_t *>data_of(chain_order)
        if settings["responses"] is not None:
            config.response_rows, config.response_points, _ = np.shape(settings["responses"])
            responses = checked("responses", np.complex64,
                                config.response_rows * config.response_points * config.antennas)
            config.responses = <const v2i_complex *>data_of(responses)
        if settings["lanes"]:
            lane_ends = np.cumsum([len(line) for line in settings["lanes"]], dtype=np.int32)
            lane_points = np.ascontiguousarray(np.concatenate(settings["lanes"]), float)
            if lane_points.shape[1:] != (2,):
                raise InputError("Give each lane as rows of x and y.")
            config.lanes, config.lane_ends = len(lane_ends), <const int32_t *>data_of(lane_ends)
            config.lane_points = <const double *>data_of(lane_points)
        config.patterns = <const float *>data_of(patterns)
        config.labels = <const uint16_t *>data_of(labels)
        config.positions = <const int32_t *>data_of(positions)
        config.element_gains = <const v2i_complex *>data_of(element_gains)
        config.chain_gains = <const v2i_complex *>data_of(chain_gains)
        cdef int result = v2i_create(&config, &self.engine)
        if result:
            refuse(result)

        shape = [config.probes] if config.probes else [config.rf_chains, config.antennas]
        codes, digital = np.zeros(shape, np.uint16), np.zeros(config.rf_chains, np.complex64)
        self.kind, self.chains, self.code_count = kind, config.rf_chains, codes.size
        self.code_data = <uint16_t *>data_of(codes)
        self.digital_data = <v2i_complex *>data_of(digital)
        self.codes, self.digital = codes.view(), digital.view()
        self.codes.flags.writeable = self.digital.flags.writeable = False

    def __dealloc__(self):
        v2i_destroy(self.engine)

    cdef int check_free(self) except -1:
        if self.busy or not self.engine:
            raise RuntimeError("The engine is in use by another thread, or was not set up.")
        return 0

    @property
    def kernel(self):
        """Which kernels run: plain, avx2 or neon."""
        if not self.engine:
            self.check_free()
        return v2i_kernel(self.engine).decode()

    def step(self, double time_s, samples=None, uint32_t vehicle=0,
             uint32_t plan=V2I_LATEST_PLAN, float noise_power=0, double complex gain=0):
        """Takes one sounding. The next plan's weights are then in `codes` and `digital`.

        With no samples it only asks for a plan. `plan` is the one that was applied.
        """
        cdef v2i_sounding sounding
        sounding.vehicle, sounding.plan, sounding.time_s = vehicle, plan, time_s
        sounding.noise_power, sounding.reserved = noise_power, 0
        sounding.gain.re, sounding.gain.im = <float>gain.real, <float>gain.imag
        cdef int count = 0
        if samples is not None:
            samples = as_samples(samples, 1)
            count = <int>cnp.PyArray_DIM(<cnp.ndarray>samples, 0)
        cdef Decision decision = Decision.__new__(Decision)
        self.check_free()
        cdef int result = v2i_step_extended(
            self.engine, self.kind, &sounding, <const v2i_complex *>data_of(samples), count,
            &decision.value, self.code_data, self.digital_data)
        if result >= V2I_BAD_CONFIG:
            raise InputError(explain_decision(result, decision.value.field))
        return decision

    def report(self, double time_s, float x_m, float y_m, float speed_mps, uint32_t vehicle=0, *,
               float heading_rad=0, accuracy=SATELLITE_FIX):
        """Takes a car's own account. `accuracy`: standard deviations of x, y and speed."""
        cdef v2i_report report
        report.vehicle, report.heading_rad, report.time_s = vehicle, heading_rad, time_s
        report.x_m, report.y_m, report.speed_mps = x_m, y_m, speed_mps
        report.x_std_m, report.y_std_m, report.speed_std_mps = accuracy
        cdef Decision decision = Decision.__new__(Decision)
        self.check_free()
        cdef int result = v2i_take_report_extended(
            self.engine, &report, &decision.value, self.code_data, self.digital_data)
        if result >= V2I_BAD_CONFIG:
            raise InputError(explain_decision(result, decision.value.field))
        return decision

    cdef void *_output(self, array, Py_ssize_t rows, like) except? NULL:
        if array is not None and not (
            isinstance(array, np.ndarray)
            and array.dtype == like.dtype
            and array.shape == (rows, *like.shape)
            and array.flags.carray
        ):
            raise InputError(f"Take codes and digital from engine.empty_weights({rows}).")
        return data_of(array)

    def step_batch(self, soundings, samples, codes=None, digital=None, *, bint extended=False):
        """Takes soundings in order, without the GIL. A refused one shows in its `result`.

        samples: one row for each sounding. codes, digital: filled if given. The decisions have
        the dtype DECISION, or with `extended` EXTENDED_DECISION.
        """
        cdef cnp.ndarray heads = as_records(soundings, SOUNDING, "SOUNDING")
        cdef cnp.ndarray rows = as_samples(samples, 2)
        cdef Py_ssize_t row, count = len(heads)
        cdef int width = <int>cnp.PyArray_DIM(rows, 1)
        if len(rows) != count:
            raise InputError(f"There are {count} soundings but {len(rows)} rows of samples.")
        decisions = np.empty(count, EXTENDED_DECISION if extended else DECISION)
        cdef const v2i_sounding *head = <const v2i_sounding *>data_of(heads)
        cdef const v2i_complex *values = <const v2i_complex *>data_of(rows)
        cdef char *out = <char *>data_of(decisions)
        cdef size_t size = decisions.itemsize
        cdef v2i_extended_decision decision
        cdef uint16_t *code = <uint16_t *>self._output(codes, count, self.codes)
        cdef v2i_complex *weight = <v2i_complex *>self._output(digital, count, self.digital)
        self.check_free()
        self.busy = True
        with nogil:
            for row in range(count):
                v2i_step_extended(
                    self.engine, self.kind, head + row, values + row * width, width, &decision,
                    code + row * self.code_count if code else self.code_data,
                    weight + row * self.chains if weight else self.digital_data)
                memcpy(out + row * size, &decision, size)
        self.busy = False
        return decisions

    def report_batch(self, reports, codes=None, digital=None, *, bint extended=False):
        """As `step_batch`, for reports."""
        cdef cnp.ndarray rows = as_records(reports, REPORT, "REPORT")
        cdef Py_ssize_t row, count = len(rows)
        decisions = np.empty(count, EXTENDED_DECISION if extended else DECISION)
        cdef const v2i_report *report = <const v2i_report *>data_of(rows)
        cdef char *out = <char *>data_of(decisions)
        cdef size_t size = decisions.itemsize
        cdef v2i_extended_decision decision
        cdef uint16_t *code = <uint16_t *>self._output(codes, count, self.codes)
        cdef v2i_complex *weight = <v2i_complex *>self._output(digital, count, self.digital)
        self.check_free()
        for row in range(count):
            v2i_take_report_extended(
                self.engine, report + row, &decision,
                code + row * self.code_count if code else self.code_data,
                weight + row * self.chains if weight else self.digital_data)
            memcpy(out + row * size, &decision, size)
        return decisions

    def plan_weights(self, uint32_t plan):
        """The phase codes and digital weights that a plan's number stands for."""
        self.check_free()
        codes, digital = np.empty_like(self.codes), np.empty_like(self.digital)
        cdef int result = v2i_plan_weights(self.engine, plan, <uint16_t *>data_of(codes),
                                           <v2i_complex *>data_of(digital))
        if result:
            refuse(result)
        return codes, digital

    def covariance(self, uint32_t vehicle=0):
        """Of x, y, speed and acceleration."""
        self.check_free()
        covariance = np.empty((4, 4))
        cdef int result = v2i_covariance(self.engine, vehicle, <double *>data_of(covariance))
        if result:
            refuse(result)
        return covariance

    def release(self, uint32_t vehicle=0):
        """Frees a vehicle's slot. Returns whether it had one."""
        self.check_free()
        return v2i_release(self.engine, vehicle) == V2I_OK

    def census(self):
        """The number of vehicles in each status."""
        cdef uint32_t[4] counts
        self.check_free()
        v2i_census(self.engine, counts)
        return dict(zip(STATUSES, counts))
