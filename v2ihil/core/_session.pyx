# cython: boundscheck=False, wraparound=False
"""The binding of the daemon's session, and its loop, which runs on libzmq without the GIL."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t, uintptr_t
from libc.string cimport memcmp
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from v2ihil.core._engine cimport Core, v2i_census, v2i_engine
from v2ihil.core._pilot cimport Pilot, v2i_pilot


cdef extern from "<sched.h>" nogil:
    int sched_yield()


cdef extern from "stream/session.h" nogil:
    enum:
        V2I_CODES, V2I_LATENCY_BUCKETS

    ctypedef struct v2i_session_config:
        v2i_engine *engine
        v2i_pilot *pilot
        const char *welcome
        size_t welcome_bytes, max_message_bytes, journal_rows
        int width, code_count
        uint32_t max_batch
        double max_lag_s, max_rate_hz, deadline_s

    ctypedef struct v2i_counters:
        uint64_t messages, lost, out_of_order, undelivered, missed_deadlines, beam_switches
        uint64_t codes[V2I_CODES]
        uint64_t latency_buckets[V2I_LATENCY_BUCKETS]
        uint64_t latency_sum_ns
        uint32_t tracks[4]

    ctypedef struct v2i_request:
        const uint8_t *peer
        const char *bytes
        size_t peer_bytes, size
        int frames
        double now_s
        int (*waiting)(void *context) noexcept nogil
        void *context

    ctypedef struct v2i_journal:
        size_t row_bytes

    ctypedef struct v2i_session:
        v2i_session_config config
        v2i_counters counters
        v2i_journal journal
        char *reply
        char *publication
        size_t reply_bytes

    v2i_session *v2i_session_create(const v2i_session_config *config)
    void v2i_session_destroy(v2i_session *session)
    void v2i_session_answer(v2i_session *session, const v2i_request *request)
    void v2i_session_finish(v2i_session *session, double latency_s, int was_delivered)
    size_t v2i_session_publish(v2i_session *session, int version)
    size_t v2i_journal_take(v2i_journal *journal, char *rows, size_t most)
    int v2i_journal_has_overrun(v2i_journal *journal)


# pyzmq's wheel ships no zmq.h. These are fixed by libzmq 4's ABI.
cdef enum:
    DONTWAIT = 1
    SNDMORE = 2
    POLLIN = 1
    SUBSCRIBE = 6

ctypedef struct Frame:
    uint64_t opaque[8]

ctypedef struct PollItem:
    void *socket
    int fd
    short events, revents

ctypedef struct Libzmq:
    int (*msg_init)(Frame *) noexcept nogil
    int (*msg_close)(Frame *) noexcept nogil
    int (*msg_recv)(Frame *, void *, int) noexcept nogil
    void *(*msg_data)(Frame *) noexcept nogil
    size_t (*msg_size)(Frame *) noexcept nogil
    int (*msg_more)(Frame *) noexcept nogil
    int (*send)(void *, const void *, size_t, int) noexcept nogil
    int (*poll)(PollItem *, int, long) noexcept nogil
    int (*setsockopt)(void *, int, const void *, size_t) noexcept nogil

LIBZMQ_FUNCTIONS = (
    "msg_init", "msg_close", "msg_recv", "msg_data", "msg_size", "msg_more", "send", "poll",
    "setsockopt")

ctypedef struct Sockets:
    Libzmq zmq
    void *router
    void *publisher
    double spin_s

cdef long BACKLOG_WAIT_MS = 5
cdef double CENSUS_PERIOD_S = 0.1


cdef inline double now_s() noexcept nogil:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return now.tv_sec + 1e-9 * now.tv_nsec


cdef int is_waiting_in_libzmq(void *context) noexcept nogil:
    cdef Sockets *sockets = <Sockets *>context
    cdef PollItem item = PollItem(sockets.router, 0, POLLIN, 0)
    return sockets.zmq.poll(&item, 1, BACKLOG_WAIT_MS) > 0


cdef int is_waiting_in_python(void *poll) noexcept with gil:
    return bool((<object>poll)(BACKLOG_WAIT_MS))


cdef bint receive_first(Sockets *sockets, Frame *peer) noexcept nogil:
    """Waking from sleep takes longer than a step, so this stays awake for a while first."""
    cdef double until_s = now_s() + sockets.spin_s
    while sockets.spin_s and now_s() < until_s:
        if sockets.zmq.msg_recv(peer, sockets.router, DONTWAIT) >= 0:
            return True
        sched_yield()  # libzmq's own thread may be waiting for this core
    return sockets.zmq.msg_recv(peer, sockets.router, 0) >= 0


cdef void take_subscriptions(Sockets *sockets, Frame *frame) noexcept nogil:
    cdef const char *text
    cdef const char *topic
    while sockets.zmq.msg_recv(frame, sockets.publisher, DONTWAIT) >= 0:
        text, topic = <const char *>sockets.zmq.msg_data(frame), b"V2IH\x01"
        if sockets.zmq.msg_size(frame) > 5 and not memcmp(text, b"\x01V2IH\x02", 6):
            topic = b"V2IH\x02"
        if sockets.zmq.msg_size(frame) and text[0] == 1:
            sockets.zmq.setsockopt(sockets.publisher, SUBSCRIBE, topic, 5)


cdef void serve_one(v2i_session *session, Sockets *sockets, Frame *peer,
                    Frame *body) noexcept nogil:
    cdef Libzmq *zmq = &sockets.zmq
    if not receive_first(sockets, peer):
        return
    cdef v2i_request request
    cdef bint delimited = False, more = zmq.msg_more(peer)
    request.now_s, request.frames = now_s(), 0
    while more:
        if zmq.msg_recv(body, sockets.router, 0) < 0:
            continue  # a signal: the frames of one message arrive together
        more = zmq.msg_more(body)
        if more and not request.frames and not delimited and not zmq.msg_size(body):
            delimited = True  # by a REQ socket
        else:
            request.frames = min(request.frames + 1, 2)
    request.peer, request.peer_bytes = <const uint8_t *>zmq.msg_data(peer), zmq.msg_size(peer)
    request.bytes, request.size = <const char *>zmq.msg_data(body), zmq.msg_size(body)
    request.waiting, request.context = is_waiting_in_libzmq, sockets
    v2i_session_answer(session, &request)

    cdef bint sent = zmq.send(sockets.router, request.peer, request.peer_bytes,
                              SNDMORE | DONTWAIT) >= 0
    if sent and delimited:
        zmq.send(sockets.router, NULL, 0, SNDMORE | DONTWAIT)
    if sent:
        sent = zmq.send(sockets.router, session.reply, session.reply_bytes, DONTWAIT) >= 0
    v2i_session_finish(session, now_s() - request.now_s, sent)
    take_subscriptions(sockets, body)
    cdef size_t size
    cdef int version
    for version in range(1, 3):
        size = v2i_session_publish(session, version)
        while size:
            zmq.send(sockets.publisher, session.publication, size, DONTWAIT)
            size = v2i_session_publish(session, version)


cdef class Session:
    """Holds the engine for as long as it lives."""

    cdef v2i_session *session
    cdef Core engine
    cdef Pilot pilot
    cdef bytes welcome
    cdef double began_s, counted_s
    cdef public bint stopping

    def __cinit__(self, Core engine not None, Pilot pilot, bytes welcome not None, *, int width,
                  uint32_t max_batch, size_t max_message_bytes, size_t journal_rows,
                  double max_lag_s, double max_rate_hz, double deadline_s):
        engine.check_free()
        cdef v2i_session_config config
        config.engine, config.code_count = engine.engine, engine.code_count
        config.pilot = NULL if pilot is None else pilot.pilot
        config.welcome, config.welcome_bytes = welcome, len(welcome)
        config.width, config.max_batch, config.journal_rows = width, max_batch, journal_rows
        config.max_message_bytes, config.max_lag_s = max_message_bytes, max_lag_s
        config.max_rate_hz, config.deadline_s = max_rate_hz, deadline_s
        self.session = v2i_session_create(&config)
        if not self.session:
            raise MemoryError
        self.engine, self.pilot, self.welcome = engine, pilot, welcome
        engine.busy = True

    def __dealloc__(self):
        v2i_session_destroy(self.session)

    cdef void count_tracks_if_due(self) noexcept nogil:
        cdef double time_s = now_s()
        if time_s - self.counted_s > CENSUS_PERIOD_S or self.stopping:
            self.counted_s = time_s
            v2i_census(self.session.config.engine, self.session.counters.tracks)

    def serve(self, addresses, uintptr_t router, uintptr_t publisher, double spin_s):
        """Answers until `stopping` is set. addresses: of LIBZMQ_FUNCTIONS, in that order.

        The router needs a receive timeout.
        """
        cdef Sockets sockets
        cdef Frame peer, body
        for index in range(len(LIBZMQ_FUNCTIONS)):
            (<uintptr_t *>&sockets.zmq)[<int>index] = addresses[index]
        sockets.router, sockets.publisher = <void *>router, <void *>publisher
        sockets.spin_s = spin_s
        with nogil:
            sockets.zmq.msg_init(&peer)
            sockets.zmq.msg_init(&body)
            while not self.stopping:
                serve_one(self.session, &sockets, &peer, &body)
                self.count_tracks_if_due()
            sockets.zmq.msg_close(&peer)
            sockets.zmq.msg_close(&body)

    def answer(self, bytes peer not None, frames, poll):
        """One step of `serve`, for a loop in Python. `poll(ms)` says whether a message waits."""
        cdef bytes body = frames[0] if frames else b""
        cdef v2i_request request
        request.peer, request.peer_bytes = peer, len(peer)
        request.bytes, request.size, request.frames = body, len(body), min(len(frames), 2)
        request.now_s = self.began_s = now_s()
        request.waiting, request.context = is_waiting_in_python, <void *>poll
        v2i_session_answer(self.session, &request)
        return self.session.reply[:self.session.reply_bytes]

    def finish(self, bint was_delivered):
        """Follows `answer`. Returns the messages for subscribers."""
        v2i_session_finish(self.session, now_s() - self.began_s, was_delivered)
        publications = []
        for version in (1, 2):
            while size := v2i_session_publish(self.session, version):
                publications.append(self.session.publication[:size])
        return publications

    def count_tracks(self):
        self.count_tracks_if_due()

    def take_rows(self, bytearray buffer not None):
        """Moves recorded rows into the buffer, from any one thread. Returns their bytes."""
        cdef v2i_journal *journal = &self.session.journal
        cdef size_t rows = len(buffer) // journal.row_bytes
        cdef char *start = buffer
        with nogil:
            rows = v2i_journal_take(journal, start, rows)
        return rows * journal.row_bytes

    @property
    def has_overrun(self):
        return bool(v2i_journal_has_overrun(&self.session.journal))

    @property
    def counters(self):
        return self.session.counters
