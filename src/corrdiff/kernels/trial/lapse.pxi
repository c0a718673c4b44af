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
    cdef mask is_scaled = alone | (value > 0.0)
    cdef vec scale = where(is_scaled, value, 0.0), ratio = vexp(where(is_scaled, -value, value))
    cdef vec decided = where(is_scaled, 1.0, ratio)
    guess = where(is_scaled & (guess > 0.0), guess * ratio, guess)
    cdef vec total = (1.0 - lapse) * decided + where(alone, 0.0, lapse * guess), per_total = recip(total)
    scale += log_of_normal(total) if all_lanes(is_normal(total)) else vlog(total)
    return scale, (1.0 - lapse) * decided * per_total, (guess - decided) * per_total
