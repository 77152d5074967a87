# cython: boundscheck=False, wraparound=False, binding=False
# cython: embedsignature=True, embedsignature.format=clinic
"""The binding of the engine."""

cimport cython
cimport numpy as cnp
from libc.string cimport memcpy, memset

import logging

import numpy as np

from v2ihil.core.records import (
    DECISION, DELAY, REPORT, SATELLITE_FIX, SOUNDING, Handover, Reason, Result, Status, Warnings)
from v2ihil.core.errors import InputError

cnp.import_array()

assert (sizeof(v2i_sounding), sizeof(v2i_report), sizeof(v2i_decision), sizeof(v2i_delay)) == (
    SOUNDING.itemsize, REPORT.itemsize, DECISION.itemsize, DELAY.itemsize)

cdef tuple STATUSES = tuple(Status), REASONS = tuple(Reason)
cdef dict RESULTS = {int(result): result for result in Result}


def explain(int result):
    return v2i_explain(result).decode()


def explain_warning(uint32_t warning):
    """The cause and the cure of one flag of `Warnings`."""
    return v2i_explain_warning(warning).decode()


def explain_decision(int result, uint8_t field):
    """As `explain`, with the `field` of a decision."""
    cdef v2i_decision decision
    decision.result, decision.field = result, field
    return v2i_explain_decision(&decision).decode()


cdef int refuse(int result) except -1:
    if result == V2I_NO_MEMORY:
        raise MemoryError(explain(result))
    raise InputError(explain(result))


@cython.final
@cython.freelist(8)
cdef class Decision:
    """The track after one input, the beam in force and the next plan."""

    cdef v2i_decision value

    @property
    def time_s(self):
        return self.value.time_s

    @property
    def vehicle(self):
        return self.value.vehicle

    @property
    def x_m(self):
        return self.value.x_m

    @property
    def y_m(self):
        return self.value.y_m

    @property
    def speed_mps(self):
        return self.value.speed_mps

    @property
    def speed_std_mps(self):
        return self.value.speed_std_mps

    @property
    def accel_mps2(self):
        return self.value.accel_mps2

    @property
    def psi_rad(self):
        return self.value.psi_rad

    @property
    def psi_std_rad(self):
        return self.value.psi_std_rad

    @property
    def x_std_m(self):
        return self.value.x_std_m

    @property
    def snr(self):
        return self.value.snr

    @property
    def innovation(self):
        return self.value.innovation

    @property
    def plan(self):
        return self.value.plan

    @property
    def beam(self):
        return self.value.beam

    @property
    def status(self):
        return STATUSES[self.value.status]

    @property
    def reason(self):
        return REASONS[self.value.reason]

    @property
    def result(self):
        return RESULTS[self.value.result]

    @property
    def clock_restarted(self):
        return bool(self.value.clock_restarted)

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
    def unit(self):
        return self.value.unit

    @property
    def serving_unit(self):
        return self.value.serving_unit

    @property
    def handover(self):
        return Handover(self.value.handover)

    @property
    def rest_periods(self):
        return self.value.rest_periods

    @property
    def silent_unit(self):
        return self.value.silent_unit

    @property
    def warnings(self):
        return Warnings(self.value.warnings)

    def __repr__(self):
        names = (name for name in DECISION.names if hasattr(self, name))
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
    if not cnp.PyArray_Check(records) or records.ndim != 1 or (
        records.dtype is not dtype and records.dtype != dtype
    ):
        raise InputError(f"Give a one-dimensional array of dtype v2ihil.{name}.")
    return records if cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>records) else records.copy()


cdef bint is_rows_of(cnp.ndarray array, Py_ssize_t rows, cnp.ndarray like) noexcept:
    cdef int axis, axes = cnp.PyArray_NDIM(like)
    if cnp.PyArray_NDIM(array) != axes + 1 or cnp.PyArray_DIM(array, 0) != rows:
        return False
    for axis in range(axes):
        if cnp.PyArray_DIM(array, axis + 1) != cnp.PyArray_DIM(like, axis):
            return False
    return cnp.PyArray_TYPE(array) == cnp.PyArray_TYPE(like) and cnp.PyArray_ISCARRAY(array)


cdef void *output_of(array, Py_ssize_t rows, like) except? NULL:
    if array is not None and not (cnp.PyArray_Check(array) and is_rows_of(array, rows, like)):
        raise InputError(
            f"Take codes and digital from engine.empty_weights({rows}), with the same `unit` if any.")
    return data_of(array)


cdef double USUAL_DELAY_STD_S = 3.3e-9, EXACT_DELAY_STD_S = 1e-12


cdef inline v2i_delay delay_of(double delay_s, double std_s) noexcept:
    """Python says NaN for no delay, and the C library a deviation of 0."""
    cdef v2i_delay delay
    memset(&delay, 0, sizeof(delay))
    if delay_s == delay_s:
        delay.delay_s = delay_s
        delay.std_s = <float>std_s or <float>EXACT_DELAY_STD_S
    return delay


def delay_records(Py_ssize_t rows, delay_s, delay_std_s=None):
    """Of dtype DELAY. Each argument is one number, or one for each row."""
    cdef const double[:] values, stds
    try:
        values, stds = (np.broadcast_to(np.asarray(each, float), rows) for each in (
            delay_s, USUAL_DELAY_STD_S if delay_std_s is None else delay_std_s))
    except (TypeError, ValueError):
        raise InputError(f"Give delay_s and delay_std_s one number, or {rows}.") from None
    records = np.empty(rows, DELAY)
    cdef v2i_delay *delays = <v2i_delay *>data_of(records)
    cdef Py_ssize_t row
    for row in range(rows):
        delays[row] = delay_of(values[row], stds[row])
    return records


cdef aligned_codes(shape):
    """Zeros that begin on a cache line, as the kernels write whole lines faster."""
    count = np.empty(shape, "V0").size
    room = np.zeros(count + 32, np.uint16)
    first = -room.ctypes.data % 64 // 2
    return room[first : first + count].reshape(shape)


include "_settings.pxi"
include "_warning_log.pxi"


cdef class Core:
    def __init__(self, list units, dict shared):
        if self.corridor:
            raise TypeError("An engine is set up once.")
        if len(units) > V2I_MAX_UNITS:
            refuse(V2I_BAD_CONFIG)
        cdef v2i_config[V2I_MAX_UNITS] configs
        cdef (const v2i_config *)[V2I_MAX_UNITS] pointers
        cdef v2i_config *config
        cdef int unit
        kept, self.weights = [], []
        for unit, settings in enumerate(units):
            config = configs + unit
            pointers[unit] = config
            kept += fill_config(config, settings)
            shape = [config.probes] if config.probes else [config.rf_chains, config.antennas]
            codes, digital = aligned_codes(shape), np.zeros(config.rf_chains, np.complex64)
            self.ports[unit] = Port(settings["sounding_kind"], config.rf_chains, codes.size,
                                    <uint16_t *>data_of(codes), <v2i_complex *>data_of(digital))
            codes, digital = codes.view(), digital.view()
            codes.flags.writeable = digital.flags.writeable = False
            self.weights.append((codes, digital))
        cdef v2i_corridor_config corridor
        V2I_CORRIDOR_CONFIG_INIT(&corridor)
        corridor.clock_bound_s = shared["clock_bound_s"]
        corridor.hysteresis_db = shared["hysteresis_db"]
        corridor.listening_units = shared["listening_units"]
        cdef int result = v2i_corridor_create(&corridor, pointers, len(units), &self.corridor)
        if result:
            refuse(result)
        self.count = len(units)
        self.codes, self.digital = self.weights[0]

    def __dealloc__(self):
        v2i_corridor_destroy(self.corridor)

    cdef int check_free(self) except -1:
        if self.busy or not self.corridor:
            raise RuntimeError("The engine is in use by another thread, or was not set up.")
        return 0

    cdef inline bint is_news(self, uint32_t warnings, int unit) noexcept:
        """A silence always may be, since it is about another unit."""
        return warnings and self.warning_log is not None and warnings & (
            ~self.warning_log.seen[unit] | V2I_UNIT_SILENT)

    cdef Port *port(self, int unit) except NULL:
        self.check_free()
        if not 0 <= unit < self.count:
            raise InputError(
                f"There is no unit {unit}: the site has units 0 to {self.count - 1}. See [[units]].")
        return self.ports + unit

    cdef Port *show(self, int unit) except NULL:
        """As `port`, and makes `codes` and `digital` that unit's."""
        cdef Port *port = self.port(unit)
        if unit != self.shown:
            self.shown = unit
            self.codes, self.digital = self.weights[unit]
        return port

    def empty_weights(self, rows, int unit=0):
        """The arrays that `step_batch` and `report_batch` fill."""
        if not 0 <= unit < self.count:
            self.port(unit)
        codes, digital = self.weights[unit]
        return aligned_codes((rows, *codes.shape)), np.empty((rows, len(digital)), np.complex64)

    @property
    def kernel(self):
        """Which kernels run: plain, avx2 or neon."""
        if not self.corridor:
            self.check_free()
        return v2i_corridor_kernel(self.corridor).decode()

    def step(self, double time_s, samples=None, uint32_t vehicle=0,
             uint32_t plan=V2I_LATEST_PLAN, float noise_power=0, double complex gain=0,
             int unit=0, *, delay_s=None, delay_std_s=None):
        """Takes one sounding. The next plan's weights are then in `codes` and `digital`.

        With no samples it only asks for a plan. `plan` is the one that was applied, and `unit`
        the index of the unit that received it. `delay_s` is the first path's one-way delay by the
        unit's clock, or None or NaN. Its deviation is 3.3 ns, or one metre, unless it is given.
        """
        cdef v2i_sounding sounding
        sounding.vehicle, sounding.plan, sounding.time_s = vehicle, plan, time_s
        sounding.noise_power, sounding.reserved = noise_power, 0
        sounding.gain.re, sounding.gain.im = <float>gain.real, <float>gain.imag
        cdef v2i_delay delay
        if delay_s is not None:
            delay = delay_of(delay_s, USUAL_DELAY_STD_S if delay_std_s is None else delay_std_s)
        cdef int count = 0
        if samples is not None:
            samples = as_samples(samples, 1)
            count = <int>cnp.PyArray_DIM(<cnp.ndarray>samples, 0)
        cdef Decision decision = Decision.__new__(Decision)
        cdef Port *port = self.show(unit)
        cdef int result = v2i_corridor_step_with_delay(
            self.corridor, unit, port.kind, &sounding, NULL if delay_s is None else &delay,
            <const v2i_complex *>data_of(samples), count, &decision.value, port.codes, port.digital)
        if result >= V2I_BAD_CONFIG:
            raise InputError(explain_decision(result, decision.value.field))
        if self.is_news(decision.value.warnings, unit):
            self.warning_log.log(&decision.value)
        return decision

    def report(self, double time_s, float x_m, float y_m, float speed_mps, uint32_t vehicle=0, *,
               float heading_rad=0, accuracy=SATELLITE_FIX, int unit=0):
        """Takes a car's own account. `accuracy`: standard deviations of x, y and speed."""
        cdef v2i_report report
        report.vehicle, report.heading_rad, report.time_s = vehicle, heading_rad, time_s
        report.x_m, report.y_m, report.speed_mps = x_m, y_m, speed_mps
        report.x_std_m, report.y_std_m, report.speed_std_mps = accuracy
        cdef Decision decision = Decision.__new__(Decision)
        cdef Port *port = self.show(unit)
        cdef int result = v2i_corridor_take_report(
            self.corridor, unit, &report, &decision.value, port.codes, port.digital)
        if result >= V2I_BAD_CONFIG:
            raise InputError(explain_decision(result, decision.value.field))
        if self.is_news(decision.value.warnings, unit):
            self.warning_log.log(&decision.value)
        return decision

    def step_batch(self, soundings, samples, codes=None, digital=None, *, int unit=0,
                   delay_s=None, delay_std_s=None):
        """Takes soundings in order, without the GIL. A refused one shows in its `result`.

        samples: one row for each sounding. codes, digital: filled if given. delay_s,
        delay_std_s: as in `step`, one number or one for each row. The decisions have the dtype
        DECISION.
        """
        cdef cnp.ndarray heads = as_records(soundings, SOUNDING, "SOUNDING")
        cdef cnp.ndarray rows = as_samples(samples, 2)
        cdef Py_ssize_t count = len(heads)
        cdef int width = <int>cnp.PyArray_DIM(rows, 1)
        if len(rows) != count:
            raise InputError(f"There are {count} soundings but {len(rows)} rows of samples.")
        delays = None if delay_s is None else delay_records(count, delay_s, delay_std_s)
        decisions = np.empty(count, DECISION)
        cdef Port *port = self.show(unit)
        cdef void *code = output_of(codes, count, self.codes)
        cdef void *weight = output_of(digital, count, self.digital)
        cdef v2i_batch batch = v2i_batch(
            port.kind, width, count, <const char *>data_of(heads), <const char *>data_of(rows),
            sizeof(v2i_sounding), width * sizeof(v2i_complex), <v2i_decision *>data_of(decisions),
            <char *>(code if code else port.codes), <char *>(weight if weight else port.digital),
            port.code_count * sizeof(uint16_t) if code else 0,
            port.chains * sizeof(v2i_complex) if weight else 0,
            <const char *>data_of(delays), sizeof(v2i_delay))
        cdef uint32_t warnings
        self.busy = True
        with nogil:
            warnings = v2i_step_batch(self.corridor, unit, &batch)
        self.busy = False
        if self.is_news(warnings, unit):
            self.warning_log.note(decisions)
        return decisions

    def report_batch(self, reports, codes=None, digital=None, *, int unit=0):
        """As `step_batch`, for reports."""
        cdef cnp.ndarray rows = as_records(reports, REPORT, "REPORT")
        cdef Py_ssize_t row, count = len(rows)
        decisions = np.empty(count, DECISION)
        cdef const v2i_report *report = <const v2i_report *>data_of(rows)
        cdef v2i_decision *out = <v2i_decision *>data_of(decisions)
        cdef uint32_t warnings = 0
        cdef Port *port = self.show(unit)
        cdef uint16_t *code = <uint16_t *>output_of(codes, count, self.codes)
        cdef v2i_complex *weight = <v2i_complex *>output_of(digital, count, self.digital)
        for row in range(count):
            v2i_corridor_take_report(
                self.corridor, unit, report + row, out + row,
                code + row * port.code_count if code else port.codes,
                weight + row * port.chains if weight else port.digital)
            warnings |= out[row].warnings
        if self.is_news(warnings, unit):
            self.warning_log.note(decisions)
        return decisions

    def plan_weights(self, uint32_t plan, int unit=0):
        """The phase codes and digital weights that a plan's number stands for."""
        self.port(unit)
        codes, digital = map(np.empty_like, self.weights[unit])
        cdef int result = v2i_corridor_plan_weights(
            self.corridor, unit, plan, <uint16_t *>data_of(codes), <v2i_complex *>data_of(digital))
        if result:
            refuse(result)
        return codes, digital

    def covariance(self, uint32_t vehicle=0):
        """Of x, y, speed and acceleration."""
        self.check_free()
        covariance = np.empty((4, 4))
        cdef int result = v2i_corridor_covariance(self.corridor, vehicle, <double *>data_of(covariance))
        if result:
            refuse(result)
        return covariance

    def release(self, uint32_t vehicle=0):
        """Frees a vehicle's slot. Returns whether it had one."""
        self.check_free()
        return v2i_corridor_release(self.corridor, vehicle) == V2I_OK

    def census(self):
        """The number of vehicles in each status."""
        cdef uint32_t[4] counts
        self.check_free()
        v2i_corridor_census(self.corridor, counts)
        return dict(zip(STATUSES, counts))
