# cython: boundscheck=False, wraparound=False
"""The binding of the daemon's session and of its loop, which runs without the GIL."""

from libc.errno cimport errno
from libc.stdint cimport uint32_t, uint64_t, uintptr_t

from v2ihil.core._engine cimport Core, v2i_corridor
from v2ihil.core._pilot cimport Pilot, v2i_pilot

import os


cdef extern from "stream/server.h" nogil:
    enum:
        V2I_CODES, V2I_LATENCY_BUCKETS, V2I_STATUSES, V2I_WARNING_BITS, V2I_IDLE_MS
        V2I_HANDOVER_REASONS, V2I_MAX_UNITS

    ctypedef struct v2i_session_unit_config:
        v2i_pilot *pilot
        const char *welcome
        size_t welcome_bytes
        int width, code_count, timing
        uint32_t max_batch

    ctypedef struct v2i_session_config:
        v2i_corridor *corridor
        v2i_session_unit_config units[V2I_MAX_UNITS]
        size_t max_message_bytes, journal_rows
        int unit_count, max_vehicles
        double max_lag_s, max_rate_hz, deadline_s

    ctypedef struct v2i_counters:
        uint64_t messages, lost, out_of_order, undelivered, denied, missed_deadlines, beam_switches
        uint64_t codes[V2I_CODES]
        uint64_t latency_buckets[V2I_LATENCY_BUCKETS]
        uint64_t latency_sum_ns
        uint64_t tracks[V2I_STATUSES]
        uint64_t warnings[V2I_WARNING_BITS]

    ctypedef struct v2i_unit_counters:
        uint64_t soundings, polls, served, is_alive
        uint64_t handovers[V2I_HANDOVER_REASONS]
        uint64_t warnings[V2I_WARNING_BITS]
        uint64_t first_warned[V2I_WARNING_BITS]

    ctypedef struct v2i_journal:
        size_t row_bytes

    ctypedef struct v2i_session:
        v2i_session_config config
        v2i_counters counters
        v2i_unit_counters unit_counters[V2I_MAX_UNITS]
        double carrier_offset_hz
        v2i_journal journal

    ctypedef struct v2i_transport:
        void (*destroy)(v2i_transport *self) noexcept nogil

    ctypedef struct v2i_libzmq:
        pass

    ctypedef struct v2i_publisher:
        const v2i_libzmq *zmq
        void *socket
        int has_subscriber

    v2i_session *v2i_session_create(const v2i_session_config *config)
    void v2i_session_destroy(v2i_session *session)
    void v2i_session_link_bytes(const v2i_session *session, size_t *request, size_t *unread)
    void v2i_session_stop(v2i_session *session)
    int v2i_session_is_stopping(v2i_session *session)
    void v2i_read_counters(const void *counters, void *copy, size_t size)
    size_t v2i_journal_take(v2i_journal *journal, char *rows, size_t most)
    int v2i_journal_has_overrun(v2i_journal *journal)
    v2i_transport *v2i_router_create(const v2i_libzmq *zmq, void *socket)
    void v2i_serve(v2i_session *session, v2i_transport *transport, v2i_publisher *publisher,
                   double spin_s)


cdef extern from "stream/shm.h" nogil:
    v2i_transport *v2i_shm_create(const char *endpoint, size_t max_request_bytes,
                                  size_t unread_bytes, int max_links)


IDLE_MS = V2I_IDLE_MS


cdef class Session:
    """Holds the engine for as long as it lives."""

    cdef v2i_session *session
    cdef v2i_transport *transport
    cdef Core engine
    cdef tuple units

    def __cinit__(self, Core engine not None, tuple units not None, *, int max_vehicles,
                  size_t max_message_bytes, size_t journal_rows, double max_lag_s,
                  double max_rate_hz, double deadline_s):
        """units: for each of the engine's, its pilot stage, WELCOME, width, max_batch and timing."""
        engine.check_free()
        assert len(units) == engine.count
        cdef v2i_session_config config
        cdef v2i_session_unit_config *unit
        cdef Pilot pilot
        cdef bytes welcome
        cdef int index
        for index in range(engine.count):
            unit = config.units + index
            pilot, welcome, unit.width, unit.max_batch, unit.timing = units[index]
            unit.pilot = NULL if pilot is None else pilot.pilot
            unit.welcome, unit.welcome_bytes = welcome, len(welcome)
            unit.code_count = engine.ports[index].code_count
        config.corridor, config.unit_count = engine.corridor, engine.count
        config.journal_rows = journal_rows
        config.max_message_bytes, config.max_lag_s = max_message_bytes, max_lag_s
        config.max_rate_hz, config.deadline_s = max_rate_hz, deadline_s
        config.max_vehicles = max_vehicles
        self.session = v2i_session_create(&config)
        if not self.session:
            raise MemoryError
        self.engine, self.units = engine, units
        engine.busy = True

    def __dealloc__(self):
        v2i_session_destroy(self.session)

    def listen_on_router(self, uintptr_t libzmq, uintptr_t router):
        """libzmq: the address of a v2i_libzmq, which must last until `stop_listening`."""
        self.transport = v2i_router_create(<v2i_libzmq *>libzmq, <void *>router)
        if not self.transport:
            raise MemoryError

    def listen_on_shm(self, bytes endpoint not None, int max_links):
        cdef size_t request_bytes, unread_bytes
        v2i_session_link_bytes(self.session, &request_bytes, &unread_bytes)
        self.transport = v2i_shm_create(endpoint, request_bytes, unread_bytes, max_links)
        cdef int error = errno
        if not self.transport:
            raise OSError(error, os.strerror(error))

    def stop_listening(self):
        if self.transport:
            self.transport.destroy(self.transport)
            self.transport = NULL

    def serve(self, uintptr_t libzmq, uintptr_t publisher, double spin_s):
        """Answers until `stop` is called."""
        assert self.transport
        cdef v2i_publisher decisions = v2i_publisher(<v2i_libzmq *>libzmq, <void *>publisher, 0)
        with nogil:
            v2i_serve(self.session, self.transport, &decisions, spin_s)

    def stop(self):
        v2i_session_stop(self.session)

    def take_rows(self, bytearray buffer not None, size_t filled):
        """Moves recorded rows into the rest of a buffer, from any one thread. Returns how many."""
        assert filled <= <size_t>len(buffer)
        cdef v2i_journal *journal = &self.session.journal
        cdef size_t rows = (len(buffer) - filled) // journal.row_bytes
        cdef char *start = buffer
        with nogil:
            rows = v2i_journal_take(journal, start + filled, rows)
        return rows

    @property
    def row_bytes(self):
        return self.session.journal.row_bytes

    @property
    def is_stopping(self):
        return bool(v2i_session_is_stopping(self.session))

    @property
    def has_overrun(self):
        return bool(v2i_journal_has_overrun(&self.session.journal))

    @property
    def counters(self):
        cdef v2i_counters counts
        cdef v2i_unit_counters own
        v2i_read_counters(&self.session.counters, &counts, sizeof(counts))
        cdef int index
        units = []
        for index in range(self.session.config.unit_count):
            v2i_read_counters(&self.session.unit_counters[index], &own, sizeof(own))
            units.append(own)
        return <object>counts | {"carrier_offset_hz": self.session.carrier_offset_hz, "units": units}
