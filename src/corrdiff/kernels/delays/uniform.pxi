# uses simd/vector_maths, chain/delay
#
# A delay that is uniform from 0 to t0_range.


cdef void describe_uniform(Delay* delay, vec time) noexcept nogil:
    """The range is taken as its ends round, so that the weights add up to 1."""
    cdef vec span = delay.given[0]
    span = where((span < time) & (time < INFINITY), time - (time - span), span)
    delay.most = delay.late = delay.spread = delay.breadth = span


cdef vec uniform_log_shape(const Delay* delay, vec x) noexcept nogil:
    return splat(0.0)


cdef vec uniform_log_chance(const Delay* delay, vec lo, vec hi, double width) noexcept nogil:
    cdef vec overlap = vmin(vmin(delay.most - lo, hi), vmin(delay.most, width))
    return vlog(vmax(overlap / delay.most, 1e-30))  # never 0, so that a panel's end shows its neighbourhood


cdef void carry_uniform(const Delay* delay, vec x, vec by_t0, vec* slopes) noexcept nogil:
    slopes[T0_RANGE] = by_t0 * (x / delay.most)


cdef void add_uniform_ends(const Delay* delay, vec earliest, vec latest, vec* slopes) noexcept nogil:
    slopes[T0] += (earliest - latest) / delay.most
    slopes[T0_RANGE] += (earliest - 1.0) / delay.most


register_delay(
    DelayKind(
        slot=T0_RANGE, shape=FLAT, onset=0.5, describe=describe_uniform, log_shape=uniform_log_shape,
        log_chance=uniform_log_chance, carry=carry_uniform, set_own_slopes=NULL, add_end_slopes=add_uniform_ends,
    ),
    lambda generator, shape, span: span * generator.random(shape),
)
