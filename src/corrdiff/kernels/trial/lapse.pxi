# uses simd/vector_maths
#
# Lapses: with some probability a trial is a guess, at a time uniform on [0, latest].


cdef inline vec guess_density(vec rt, vec latest, vec share) noexcept nogil:
    return where((rt >= 0.0) & (rt <= latest), vmin(share / latest, 1e300), 0.0)


cdef inline vec guess_chance(vec since, vec until, vec latest) noexcept nogil:
    """That a guess comes in (since, until]."""
    return vmax(vmin(until, latest) - vmax(since, 0.0), 0.0) / latest


cdef inline (vec, vec, vec) with_lapses(vec value, vec guess, vec lapse) noexcept nogil:
    """log((1 - lapse) exp(value) + lapse guess), the first term's share in it, and its derivative by `lapse`."""
    # Scale by the decision's density only where no lapse can give this trial; else that may underflow.
    cdef mask alone = negate(lapse * guess > 1e-290)
    cdef vec scale = where(alone, value, vmax(value, 0.0))
    cdef vec decided = where(alone, 1.0, exp_above(value - scale, -700.0)), unscale = vexp(-scale)
    guess = where(guess > 0.0, guess * unscale, 0.0)
    cdef vec total = (1.0 - lapse) * decided + where(alone, 0.0, lapse * guess), per_total = recip(total)
    return scale + vlog(total), (1.0 - lapse) * decided * per_total, (guess - decided) * per_total
