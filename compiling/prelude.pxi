# cython: language_level=3, infer_types=True, cpow=True, auto_pickle=False
# cython: boundscheck=False, wraparound=False, initializedcheck=False, binding=False
# cython: embedsignature=True, embedsignature.format=clinic

# What freshcdn/core/compiled.py means in C.

cimport cython
from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc cimport math as libm
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

import numpy

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    #define vectorised_void __attribute__((target_clones("avx2", "default"))) void
    #else
    #define vectorised_void void
    #endif
    """
    ctypedef void vectorised_void
    void __builtin_prefetch(const void* address)


cdef inline uint32_t uint32(uint64_t number) noexcept:
    return <uint32_t>number


cdef inline uint64_t uint64(uint64_t number) noexcept:
    return number


cdef inline int64_t int64(uint64_t word) noexcept:
    return <int64_t>word


cdef inline int64_t bits_of(double number) noexcept:
    cdef int64_t bits = 0
    memcpy(&bits, &number, 8)
    return bits


cdef void* address_of(records) except? NULL:
    cdef Py_buffer buffer
    PyObject_GetBuffer(records, &buffer, PyBUF_WRITABLE)
    cdef void* address = buffer.buf
    PyBuffer_Release(&buffer)
    return address


cdef tuple state_of(instance):
    """What pickle needs: a Python subclass's attributes, and the compiled ones, with arrays as arrays."""
    fields = {}
    for kind in type(instance).__mro__:
        for name in FIELDS.get(kind, ()):
            if hasattr(instance, name):
                value = getattr(instance, name)
                fields[name] = numpy.asarray(value) if hasattr(value, "is_c_contig") else value
    return getattr(instance, "__dict__", None), fields
