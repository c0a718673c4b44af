# Entry points that let the tests and benchmarks reach the building blocks.


cdef mask probe_operation(Task* task, const Row* row, bint careful, vec* results) noexcept nogil:
    """x, and which function"""
    cdef vec x = argument(row, 0)
    cdef int which = <int>first(argument(row, 1))
    if which == 0:
        results[0] = x
    elif which == 1:
        results[0] = vexp(x)
    elif which == 2:
        results[0] = vexpm1(x)
    elif which == 3:
        results[0] = vlog(x)
    elif which == 4:
        results[0] = vlog1p(x)
    elif which == 5:
        results[0] = vsincos(x)[0]
    elif which == 6:
        results[0] = first_quadrant_angle(x, splat(1.0))
    elif which == 7:
        results[0] = rsqrt(x)
    else:
        results[0] = mills(x)
    return no_lanes()


PROBES = ("copy", "exp", "expm1", "log", "log1p", "sin", "atan", "rsqrt", "mills")


def philox_block(uint64_t first_half, uint64_t second_half, uint64_t key):
    """The generator's two output halves for one counter."""
    cdef bits low, high
    low, high = philox(splat_bits(first_half), splat_bits(second_half), key)
    return lane_bits(low, 0), lane_bits(high, 0)
