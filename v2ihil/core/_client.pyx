"""The binding of v2ihil_client.h. Failures are negative errno values, as there."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport int64_t

import threading


cdef extern from "v2ihil_client.h" nogil:
    ctypedef struct v2i_client:
        pass

    int v2i_client_open(v2i_client *client, const char *endpoint, double spin_s)
    void v2i_client_close(v2i_client *client)
    int v2i_client_connect(v2i_client *client, double timeout_s)
    int v2i_client_send(v2i_client *client, const void *message, size_t size)
    int64_t v2i_client_wait(v2i_client *client, double timeout_s)
    int64_t v2i_client_receive(v2i_client *client, void *buffer, size_t capacity, double timeout_s)


cdef class Client:
    """The lock keeps one thread from unmapping what another is reading."""

    cdef v2i_client client
    cdef object lock

    def __cinit__(self, bytes endpoint not None, double spin_s):
        self.lock = threading.Lock()
        if v2i_client_open(&self.client, endpoint, spin_s):
            raise ValueError(endpoint)

    def __dealloc__(self):
        if self.lock is not None:
            v2i_client_close(&self.client)

    def connect(self, double timeout_s):
        cdef int error
        with self.lock, nogil:
            error = v2i_client_connect(&self.client, timeout_s)
        return error

    def send(self, bytes message not None):
        cdef const char *start = message
        cdef size_t size = len(message)
        cdef int error
        with self.lock, nogil:
            error = v2i_client_send(&self.client, start, size)
        return error

    def receive(self, double timeout_s):
        cdef int64_t size
        with self.lock:
            with nogil:
                size = v2i_client_wait(&self.client, timeout_s)
            if size < 0:
                return None
            message = PyBytes_FromStringAndSize(NULL, size)
            v2i_client_receive(&self.client, PyBytes_AS_STRING(message), size, 0)
        return message

    def close(self):
        with self.lock:
            v2i_client_close(&self.client)
