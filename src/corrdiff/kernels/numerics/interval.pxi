# uses simd/vector_maths
#
# The chance that a normal variable lies in an interval, to relative accuracy however far out or narrow that is.

cdef extern from *:
    const double NARROW_INTERVAL "1e-3"  # the most that the density's log changes across one whose ends would cancel

cdef struct Interval:  # its chance is factor exp(exponent)
    vec factor, exponent
    vec by_lo, by_hi, by_mean, by_variance  # the slopes


cdef inline Interval normal_interval(vec lo, vec hi, vec width, vec spread, bint with_slopes) noexcept nogil:
    """Of lo < X <= hi = lo + width, where X has the mean 0. If `spread` is 0, so is X, and so are the slopes."""
    cdef Interval x
    cdef mask is_sharp = spread < 1e-150, is_flipped
    cdef vec unit = where(is_sharp, 0.0, recip(spread)), top, near, far, middle
    cdef vec[2] heights, tails
    lo = where(is_sharp, where(lo < 0.0, -INFINITY, INFINITY), lo * unit)
    hi = where(is_sharp, where(hi < 0.0, -INFINITY, INFINITY), hi * unit)
    width = where(is_sharp, INFINITY, vmin(width * unit, INFINITY))
    is_flipped = lo < -hi
    top = vmax(where(is_flipped, -hi, lo), 0.0)
    x.exponent, top = -0.5 * top * top, vmin(top, 1e150)
    near, far = clamp(where(is_flipped, -hi, lo), -1e150, 1e150), vmin(where(is_flipped, -lo, hi), 1e150)
    heights[0], tails[0], tails[1] = 0.5 * (top - near) * (top + near), vabs(near), vabs(far)
    heights[1] = -0.5 * where(near > 0.0, width, far) * (far + top)
    exps_of_negative(heights, 2)
    interleaved_mills(tails, 2)
    x.factor = where(near < 0.0, ROOT_TWO_PI - heights[0] * tails[0], tails[0]) - heights[1] * tails[1]
    middle = 0.5 * (near + far)
    cdef mask is_narrow = width * (1.0 + middle) < NARROW_INTERVAL
    if any_lane(is_narrow):
        x.factor = where(is_narrow, width * (1.0 + width * width * (middle * middle - 1.0) * (1.0 / 24.0)), x.factor)
        x.exponent = where(is_narrow, -0.5 * middle * middle, x.exponent)
        heights[0] = where(is_narrow, vexp(0.25 * width * (near + middle)), heights[0])
        heights[1] = where(is_narrow, vexp(-0.25 * width * (far + middle)), heights[1])
    if with_slopes:
        top = where(x.factor > 0.0, capped_size(unit / x.factor, 1e150), 0.0)
        heights[0], heights[1] = where(near > -24.0, heights[0] * top, 0.0), where(far < 1e150, heights[1] * top, 0.0)
        x.by_lo, x.by_hi = -where(is_flipped, heights[1], heights[0]), where(is_flipped, heights[0], heights[1])
        x.by_mean = where(is_narrow, middle * unit, heights[0] - heights[1])
        x.by_mean = where(is_flipped, -x.by_mean, x.by_mean)
        x.by_variance = where(is_narrow, (middle * middle - 1.0) * unit, near * heights[0] - far * heights[1])
        x.by_variance = clamp(x.by_variance * (0.5 * unit), -1e150, 1e150)
    x.factor *= 1.0 / ROOT_TWO_PI
    return x


cdef inline vec log_of_interval(const Interval* x) noexcept nogil:
    return x.exponent + (log_of_normal(x.factor) if all_lanes(is_normal(x.factor)) else vlog(x.factor))
