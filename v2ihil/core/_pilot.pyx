# cython: boundscheck=False, wraparound=False
"""The binding of the pilot stage."""

cimport numpy as cnp
from libc.stdint cimport int64_t, uint32_t

import threading

import numpy as np

from v2ihil.core.errors import InputError

cnp.import_array()

cdef extern from "v2ihil.h":
    enum:
        V2I_NO_MEMORY
    const char *v2i_explain(int result)


cdef class Pilot:
    def __cinit__(self, settings, int rf_chains, bint swap_iq=False, bint conjugate=False,
                  int max_vehicles=4096):
        cdef v2i_pilot_config config
        V2I_PILOT_CONFIG_INIT(&config)
        kinds = {"zadoff-chu": V2I_ZADOFF_CHU, "srs": V2I_SRS, "tone": V2I_TONE}
        config.kind, config.max_vehicles = kinds[settings.kind], max_vehicles
        config.rf_chains, config.swap_iq, config.conjugate = rf_chains, swap_iq, conjugate
        config.length, config.max_delay_samples = settings.sequence_length, settings.delay_span
        config.sample_rate_hz = settings.sample_rate_hz
        config.max_offset_hz = settings.offset_span_hz
        config.root, config.fft_size, config.comb = settings.root, settings.fft_size, settings.comb
        config.first_subcarrier = settings.lowest_subcarrier
        config.group, config.sequence = settings.group, settings.sequence
        config.max_early_samples, config.spurs = settings.early_span, len(settings.spurs_hz)
        for spur, frequency_hz in enumerate(settings.spurs_hz[:V2I_MAX_SPURS]):
            config.spurs_hz[spur] = frequency_hz
        cdef int result = v2i_pilot_create(&config, &self.pilot)
        if result == V2I_NO_MEMORY:
            raise MemoryError
        if result:
            raise InputError(f"[pilot] {v2i_explain(result).decode()}")
        self.block_samples, self.rf_chains = v2i_pilot_block_samples(self.pilot), rf_chains
        self.lock = threading.Lock()

    def __dealloc__(self):
        v2i_pilot_destroy(self.pilot)

    def offset_hz(self, uint32_t vehicle):
        with self.lock:
            return v2i_pilot_offset_hz(self.pilot, vehicle)

    def delay_s(self, uint32_t vehicle):
        cdef v2i_delay delay
        with self.lock:
            delay = v2i_pilot_delay(self.pilot, vehicle)
        return (delay.delay_s, delay.std_s) if delay.std_s else (np.nan, np.nan)

    def measure(self, blocks, shifts=None, block_of=None, vehicles=None):
        blocks = np.asarray(blocks)
        cdef bint is_int16 = blocks.dtype.kind == "i" and blocks.dtype.itemsize == 2
        shape = (self.block_samples, self.rf_chains, 2)[: 2 + is_int16]
        if blocks.shape[1:] != shape or not (is_int16 or blocks.dtype.kind == "c"):
            raise InputError(
                f"The blocks are {blocks.dtype} of shape {blocks.shape}. Give complex blocks x "
                f"{self.block_samples} samples x {self.rf_chains} chains, or int16 with a last "
                "axis of I and Q.")
        blocks = np.ascontiguousarray(blocks, np.int16 if is_int16 else np.complex64)
        block_of = np.arange(len(blocks)) if block_of is None else np.asarray(block_of)
        shifts = np.zeros(block_of.shape, int) if shifts is None else np.asarray(shifts)
        if (block_of.ndim != 1 or shifts.shape != block_of.shape
                or not np.isin(block_of, np.arange(len(blocks))).all()
                or (shifts != shifts.astype(np.intc)).any()):
            raise InputError(
                f"Give each sounding one whole cyclic shift and one of the {len(blocks)} blocks.")
        cdef bint follows = vehicles is not None
        vehicles = np.asarray(vehicles) if follows else np.zeros(block_of.shape, np.uint32)
        if vehicles.shape != block_of.shape or (vehicles != vehicles.astype(np.uint32)).any():
            raise InputError("Give each sounding one vehicle number, from 0 to 4294967295.")

        samples = np.empty((len(block_of), self.rf_chains), np.complex64)
        noise_power = np.empty(len(block_of), np.float32)
        block_of, shifts = np.require(block_of, np.int64, "CA"), np.require(shifts, np.intc, "CA")
        cdef const unsigned char *data = <const unsigned char *>cnp.PyArray_DATA(blocks)
        cdef const int64_t *block = <const int64_t *>cnp.PyArray_DATA(block_of)
        cdef const int *shift = <const int *>cnp.PyArray_DATA(shifts)
        vehicles = np.require(vehicles, np.uint32, "CA")
        cdef const uint32_t *vehicle = <const uint32_t *>cnp.PyArray_DATA(vehicles)
        cdef float *samples_out = <float *>cnp.PyArray_DATA(samples)
        cdef float *noise_out = <float *>cnp.PyArray_DATA(noise_power)
        cdef Py_ssize_t row = 0, count = len(block_of), floats = 2 * self.rf_chains
        cdef Py_ssize_t block_bytes = (8 - 4 * is_int16) * shape[0] * shape[1]
        cdef const unsigned char *start
        cdef int result
        with self.lock, nogil:
            while row < count:
                start = NULL
                if row == 0 or block[row] != block[row - 1]:
                    start = &data[block[row] * block_bytes]
                if follows:
                    result = v2i_pilot_follow(self.pilot, vehicle[row], start, is_int16, shift[row],
                                              <void *>&samples_out[row * floats], &noise_out[row])
                else:
                    result = v2i_pilot_measure(self.pilot, start, is_int16, shift[row],
                                               <void *>&samples_out[row * floats], &noise_out[row])
                if result:
                    break
                row += 1
        if row < count:
            raise InputError(
                f"Block {block[row]} holds a NaN, infinite or huge sample, or the pilot has no "
                f"cyclic shift {shift[row]}. Check the front end.")
        return samples, noise_power
