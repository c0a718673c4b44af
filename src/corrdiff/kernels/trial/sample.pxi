# uses simd/vector_maths, numerics/random, numerics/variates, wedge/wedge, wedge/problem, wedge/far_bounds
# uses wedge/bridge, exit/collinear
#
# Exact draws of a trial, one in each lane.
#
# A free path's position at the deadline is kept with the bridge factor's probability: that trial is
# censored. Any other exits in time. It proposes a winner, that coordinate's own passage time and the
# loser's free position, and accepts with the chance that the loser stayed clear of its bound. As an exit is
# at least as likely as either passage, half of all timely proposals are accepted, whatever the parameters.

cdef enum:
    MOST_PROPOSALS = 2000  # at least one in 13 is accepted, so these all fail with a chance below 1e-69

cdef enum:  # what a random number is for
    FOR_PROPOSAL, FOR_CHOICES, FOR_ACCEPTANCE, FOR_POSITION, FOR_CENSORING

cdef struct Outcome:
    vec time, winner
    vec own, other  # the final distances less the starting ones, which keep their digits when a bound is far


cdef inline vec deadline_deviate(vec distance, vec drift, vec deadline) noexcept nogil:
    """A passage is in time if its normal deviate is above this."""
    cdef vec root = vsqrt(deadline)
    return where(deadline < INFINITY, distance * recip(root) - vabs(drift) * root, -1.0)


cdef inline vec log_envelope(vec distance, vec drift, vec deadline) noexcept nogil:
    """The proposals' mass for one coordinate. Where passages in time are rare, only those are proposed."""
    cdef vec least = vmin(deadline_deviate(distance, drift, deadline), 1e150)
    cdef vec tail = vlog(2.0 * recip(ROOT_TWO_PI * least)) - 0.5 * least * least
    return where(distance < INFINITY, 2.0 * distance * vmin(drift, 0.0) + where(least > 1.0, tail, 0.0), -INFINITY)


cdef inline vec other_moved(const Wedge* w, const Frame* f, vec own_moved, vec t, vec free_noise) noexcept nogil:
    cdef vec explained = w.rho * own_moved - across(w, f.other_drift, f.own_drift) * t
    return explained + (0.0 if w.collinear else w.c) * vsqrt(t) * free_noise


cdef mask draw_censored(
    const Wedge* w, const Frame* start, uint64_t key, vec trial, vec deadline, Outcome* outcome
) noexcept nogil:
    cdef Frame f = start[0]
    cdef bits radial, angular
    cdef vec chance = vlog(uniform(draw(key, trial, 0, FOR_CENSORING)[0])), own_noise, free_noise, own, other, stays
    cdef mask endless = deadline == INFINITY, inside = no_lanes()
    outcome.time, outcome.winner = deadline, splat(-1.0)
    outcome.own = outcome.other = splat(NAN)
    if not all_lanes(endless):
        radial, angular = draw(key, trial, 0, FOR_POSITION)
        own_noise, free_noise = normal_pair(radial, angular)
        outcome.own = where(endless, NAN, vsqrt(deadline) * own_noise - f.own_drift * deadline)
        outcome.other = other_moved(w, &f, outcome.own, deadline, free_noise)
        own, other = f.own + outcome.own, f.other + outcome.other
        inside = (own > 0.0) & (other > 0.0)
        replace_infinite_bound(&f, &own, &other, deadline)
        stays = log_bridge_chance(w, &f, own, other, deadline, inside & (deadline > 0.0))
        inside &= (deadline == 0.0) | (chance < stays)
    if any_lane(endless):
        inside |= endless & (chance < log_never_exits(w, start, NULL))
    return inside


cdef Outcome draw_trial(
    const Wedge* w, const Frame* f, uint64_t key, vec trial, vec deadline, mask wanted
) noexcept nogil:
    cdef Outcome outcome
    cdef Frame g
    cdef bits radial, angular, for_winner, for_root, for_tail, for_acceptance
    cdef mask pending = wanted & negate(draw_censored(w, f, key, trial, deadline, &outcome)), second, accepted
    cdef mask unresolved
    cdef vec odds = log_envelope(f.own, f.own_drift, deadline) - log_envelope(f.other, f.other_drift, deadline)
    cdef vec second_share = recip(1.0 + exp_term(odds))
    cdef vec normal, free_noise, least, deviate = splat(0.0), speed, t, early, moved, loser, winner, chance
    cdef int attempt

    for attempt in range(MOST_PROPOSALS):
        if not any_lane(pending):
            break
        radial, angular = draw(key, trial, attempt, FOR_PROPOSAL)
        for_winner, for_root = draw(key, trial, attempt, FOR_CHOICES)
        for_tail, for_acceptance = draw(key, trial, attempt, FOR_ACCEPTANCE)
        normal, free_noise = normal_pair(radial, angular)
        second = uniform(for_winner) < second_share
        g = swapped(f, second)
        speed, least = vabs(g.own_drift), deadline_deviate(g.own, g.own_drift, deadline)
        t = inverse_gaussian(g.own, speed, normal, uniform(for_root))
        accepted = pending & (t <= deadline)
        if any_lane(least > 1.0):  # the deviate's tail, under a Rayleigh envelope (Marsaglia, 1964)
            deviate = vsqrt(least * least - 2.0 * vlog(uniform(for_tail)))
            early = vmin(passage_time(g.own, speed, deviate), deadline)
            t = where(least > 1.0, early, t)
            accepted = (accepted & (least <= 1.0)) | (
                pending & (least > 1.0) & (uniform(for_root) * deviate * (g.own + speed * early) < least * g.own)
            )
        moved = other_moved(w, &g, -g.own, t, free_noise)
        if any_lane(g.own > 1e8 * vsqrt(t)):  # t then has no digits for the winner's noise, but the deviate has
            deviate = where(least > 1.0, deviate, normal) * w.rho + (0.0 if w.collinear else w.c) * free_noise
            unresolved = (g.own > 1e8 * vsqrt(t)) & (g.own_drift > 0.0)
            moved = where(unresolved, -deviate * vsqrt(t) - g.other_drift * t, moved)
        loser, winner = g.other + moved, splat(0.0)
        accepted &= ((loser > 0.0) | coincide(w, f)) & (g.own < INFINITY)
        if any_lane(accepted):
            replace_infinite_bound(&g, &winner, &loser, t)
            chance = log_bridge(w, &g, winner, vmax(loser, 1e-300), t, accepted, NULL)
            accepted &= vlog(uniform(for_acceptance) * (2.0 * g.own / t)) < chance
        outcome.time = where(accepted, t, outcome.time)
        outcome.winner = where(accepted, where(second, 1.0, 0.0), outcome.winner)
        outcome.own = where(accepted, where(second, moved, -g.own), outcome.own)
        outcome.other = where(accepted, where(second, -g.own, moved), outcome.other)
        pending &= negate(accepted)
    outcome.time = where(pending, NAN, outcome.time)
    return outcome
