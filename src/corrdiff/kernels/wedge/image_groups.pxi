# uses simd/vector_maths, numerics/estimate, wedge/wedge, wedge/series, wedge/diffraction
#
# The bridge factor by images, four at a time, so that nothing cancels near a bound.
#
# The images at angles psi -+ p -+ q from a point, with psi a multiple of beta, have terms
# exp(base) times 1, -exp(by_p), -exp(by_q) and exp(by_p + by_q + by_both). Each exponent is a product of
# sines, and their sum is written with expm1.

cdef struct Exponents:
    vec base, by_p, by_q, by_both

cdef struct Group:
    Exponents value, along_p, along_q  # the exponents, and their derivatives in p and in q
    vec both_along_psi  # the other derivatives in psi follow from those


cdef inline vec sine_of_difference(const Wedge* w, int m, vec sine, vec cosine) noexcept nogil:
    """sin(m beta - angle)."""
    return w.sines[m] * cosine - w.cosines[m] * sine


cdef inline Group sharp_group(const Wedge* w, const Ends* e, int ring, vec sin_q) noexcept nogil:
    cdef Group g
    cdef vec sine = where(e.opposite, w.sines[2 * ring + 1], w.sines[2 * ring])
    cdef vec cosine = where(e.opposite, w.cosines[2 * ring + 1], w.cosines[2 * ring])
    cdef vec sin_pq = e.sin_p * e.cos_q + e.cos_p * sin_q, cos_pq = e.cos_p * e.cos_q - e.sin_p * sin_q
    cdef vec twice = -2.0 * e.z, past_q = sine * e.cos_q - cosine * sin_q
    cdef vec past_p = sine * e.cos_p - cosine * e.sin_p, past_both = sine * cos_pq - cosine * sin_pq
    g.value.base = g.along_p.base = g.along_q.base = splat(0.0)
    if ring:
        g.value.base = twice * where(
            e.opposite,
            sine_of_difference(w, ring + 1, sin_pq, cos_pq) * w.sines[ring],
            sine_of_difference(w, ring, e.sin_p, e.cos_p) * sine_of_difference(w, ring, sin_q, e.cos_q),
        )
        g.along_p.base = e.z * (past_both - e.sin_direct)
        g.along_q.base = e.z * (past_both + where(e.opposite, -e.sin_direct, e.sin_direct))
    g.value.by_p, g.along_p.by_p = twice * past_q * e.sin_p, twice * past_q * e.cos_p
    g.value.by_q, g.along_q.by_q = twice * past_p * sin_q, twice * past_p * e.cos_q
    g.along_q.by_p = -twice * (cosine * e.cos_q + sine * sin_q) * e.sin_p
    g.along_p.by_q = -twice * (cosine * e.cos_p + sine * e.sin_p) * sin_q
    g.both_along_psi = -2.0 * twice * sine * e.sin_p * sin_q
    twice *= 2.0 * cosine
    g.value.by_both = twice * e.sin_p * sin_q
    g.along_p.by_both, g.along_q.by_both = twice * e.cos_p * sin_q, twice * e.sin_p * e.cos_q
    return g


cdef void fade_group(Group* g, vec past, vec p, vec q, vec sharpness) noexcept nogil:
    """Take in the weights of diffraction.pxi, for a group centred `past` beyond pi."""
    cdef vec odds = exp_above(sharpness * (past - p - q), -VANISHING), weight = recip(1.0 + odds)
    cdef vec odds_p = exp_above(sharpness * (past + p - q), -VANISHING), weight_p = recip(1.0 + odds_p)
    cdef vec odds_q = exp_above(sharpness * (past - p + q), -VANISHING), weight_q = recip(1.0 + odds_q)
    cdef vec drop_p = -vexpm1(-2.0 * sharpness * p), drop_q = -vexpm1(-2.0 * sharpness * vabs(q))
    cdef vec growth_p = 2.0 * recip(drop_p), growth_q = 2.0 * recip(drop_q), x

    g.value.base -= vlog1p(odds)
    g.along_p.base += sharpness * odds * weight
    g.along_q.base += sharpness * odds * weight

    x = odds_p * weight * drop_p
    g.value.by_p -= vlog1p(x)
    x = sharpness * (x / (1.0 + x))
    g.along_p.by_p -= x * (growth_p - weight)
    g.along_q.by_p += x * weight

    x = odds_q * weight * drop_q
    g.value.by_q -= vlog1p(x)
    x = sharpness * (x / (1.0 + x))
    g.along_q.by_q -= x * (growth_q - weight)
    g.along_p.by_q += x * weight

    x = exp_above(sharpness * (past + p + q), -VANISHING) * weight_p * weight_q * drop_p * drop_q
    g.value.by_both -= vlog1p(x)
    x = sharpness * (x / (1.0 + x))
    g.along_p.by_both -= x * (growth_p - 1.0 + weight_p - weight_q)
    g.along_q.by_both -= x * (growth_q - 1.0 + weight_q - weight_p)
    g.both_along_psi -= x * (weight_p + weight_q - 1.0)


cdef inline vec chained(const Exponents* outer, const Exponents* inner) noexcept nogil:
    return (
        outer.base * inner.base + outer.by_p * inner.by_p + outer.by_q * inner.by_q
        + outer.by_both * inner.by_both
    )


cdef Factor bridge_by_images(const Wedge* w, const Ends* e, bint with_slopes) noexcept nogil:
    cdef Factor b
    cdef Group g
    cdef Exponents sharp, partial, along_beta
    cdef mask pair, live, has_p, has_q, has_both
    cdef vec sharpness = splat(0.0), cut = sharpness, wide_p = sharpness, wide_q = sharpness
    cdef vec weight, turn, past, multiple, less_p, less_q, cross
    cdef int ring

    b.exponent = b.value = b.by_log_z = b.by_p = b.by_q = b.by_beta = splat(0.0)
    if not w.k:
        # The rule's error is the smallest weighted term past pi, about exp(-sharpness^2 / 2z) for large z and
        # exp(-sharpness pi / 2) for small. This puts both at exp(-36).
        sharpness = vsqrt(72.0 * e.z + 560.0)
        cut = vmin(sharpness / e.z, 0.5 * PI)
        # Close neighbours stay or go together, since their difference is what counts.
        wide_p, wide_q = where(e.p > 0.0625 * cut, e.p, 0.0), where(e.q > 0.0625 * cut, e.q, 0.0)

    for ring in range(DEEPEST // 2):
        # At psi = 0 the four images are two, the start and its mirror: the group with -q, halved.
        pair = negate(e.opposite) if ring == 0 else no_lanes()
        turn = where(pair, -1.0, 1.0)
        g = sharp_group(w, e, ring, turn * e.sin_q)
        sharp = g.value
        multiple = where(e.opposite, 2.0 * ring + 1.0, 2.0 * ring)
        weight = where(e.opposite | pair, 1.0, -1.0)
        live = g.value.base > -VANISHING
        has_p, has_q, has_both = every_lane(), negate(pair), negate(pair)
        if w.k:
            live &= multiple <= w.nu
            weight *= where(multiple == w.nu, 0.5, 1.0)
        else:
            past = where(e.opposite, past_pi(w, 2 * ring + 1), past_pi(w, 2 * ring))
            live &= past - wide_p - turn * wide_q < cut
            has_p = past + wide_p - turn * wide_q < cut
            has_q &= past - wide_p + wide_q < cut
            has_both &= past + wide_p + wide_q < cut
            if any_lane(live & (sharpness * (past + e.p + e.q) > -VANISHING)):
                fade_group(&g, past, e.p, turn * e.q, sharpness)
        if not any_lane(live):
            break

        less_p = where(has_p, vexpm1(g.value.by_p), -1.0)
        less_q = where(has_q, vexpm1(g.value.by_q), -1.0)
        cross = exp_above(g.value.by_p + g.value.by_q + vmax(g.value.by_both, 0.0), -VANISHING)
        cross *= flip_sign(-vexpm1(-vabs(g.value.by_both)), g.value.by_both)
        cross = where(has_both, cross, -(1.0 + less_p) * (1.0 + less_q))
        weight *= exp_term(g.value.base)
        partial.base = less_p * less_q + cross
        b.value += where(live, weight * partial.base, 0.0)
        if with_slopes:
            partial.by_p, partial.by_q = (1.0 + less_p) * less_q + cross, (1.0 + less_q) * less_p + cross
            partial.by_both = (1.0 + less_p) * (1.0 + less_q) + cross
            b.by_log_z += where(live, weight * chained(&partial, &sharp), 0.0)
            b.by_p += where(live, weight * chained(&partial, &g.along_p), 0.0)
            b.by_q += where(live, weight * turn * chained(&partial, &g.along_q), 0.0)
        if with_slopes and w.with_rho_slope:
            along_beta.base = (where(e.opposite, 1.0, 0.0) - multiple) * e.z * e.sin_direct - multiple * g.along_p.base
            along_beta.by_p, along_beta.by_q = -multiple * g.along_q.by_p, -multiple * g.along_p.by_q
            along_beta.by_both = multiple * g.both_along_psi
            b.by_beta += where(live, weight * chained(&partial, &along_beta), 0.0)

    if not w.k:
        add_bridge_diffraction(w, e, sharpness, &b)
    return b
