# Booleans, integers, float32 and float64, read in place in any byte order and alignment.

from libc cimport stdint

cdef struct Storage:  # operands are read as they are, so that a column of responses needs no copy
    char kind  # NumPy's letters: 'f', 'i', 'u' or 'b'
    int size
    bint swapped, aligned

cdef union Number:
    char raw[8]
    double f8
    float f4
    stdint.int64_t i8
    stdint.int32_t i4
    stdint.int16_t i2
    stdint.int8_t i1
    stdint.uint64_t u8
    stdint.uint32_t u4
    stdint.uint16_t u2
    stdint.uint8_t u1


cdef inline bint can_read(Storage storage) noexcept nogil:
    if storage.kind == c'f':
        return storage.size in (4, 8)
    return storage.kind in (c'i', c'u') and storage.size in (1, 2, 4, 8) or storage.kind == c'b' and storage.size == 1


cdef inline Number fetch(const char* address, int size, bint is_swapped) noexcept nogil:
    cdef Number n
    cdef int i
    if is_swapped:
        for i in range(size):
            n.raw[i] = address[size - 1 - i]
    else:
        memcpy(n.raw, address, size)
    return n


cdef inline double element(const char* address, Storage storage) noexcept nogil:
    cdef Number n
    if storage.size == 8:
        n = fetch(address, 8, storage.swapped)
        return n.f8 if storage.kind == c'f' else <double>n.i8 if storage.kind == c'i' else <double>n.u8
    if storage.size == 4:
        n = fetch(address, 4, storage.swapped)
        return <double>n.f4 if storage.kind == c'f' else <double>n.i4 if storage.kind == c'i' else <double>n.u4
    if storage.size == 2:
        n = fetch(address, 2, storage.swapped)
        return <double>n.i2 if storage.kind == c'i' else <double>n.u2
    n = fetch(address, 1, False)
    if storage.kind == c'b':  # any byte but 0 is true
        return n.u1 != 0
    return <double>n.i1 if storage.kind == c'i' else <double>n.u1
