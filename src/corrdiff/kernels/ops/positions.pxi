# uses simd/vector_maths, numerics/bvn, wedge/wedge, wedge/problem, wedge/varied_drift, wedge/density
# uses exit/varied_start, exit/start_pieces, time/survival, engine/broadcast
# uses engine/elementwise, ops/units, ops/call, ops/shortcuts
#
# The operations on the paths that are not yet absorbed. Each sees to the special values, and calls the mathematics.


cdef inline Point point_of(const Row* model, const Row* row) noexcept nogil:
    cdef Point p
    cdef const vec* gains = &model.slots[GAIN]
    cdef const vec* x = &row.slots[X]
    p.own, p.other = (model.slots[BOUND] - x[0]) * gains[0], (model.slots[BOUND + 1] - x[1]) * gains[1]
    p.own_moved, p.other_moved = (model.slots[START] - x[0]) * gains[0], (model.slots[START + 1] - x[1]) * gains[1]
    p.t, p.jacobian, p.by = row.slots[T], vabs(gains[0] * gains[1]), NULL
    return p


cdef inline const Scaling* scaling_of(const Wedge* w, const Row* row, Scaling* by) noexcept nogil:
    cdef Problem problem
    read_problem(row, no_lanes(), &problem)
    by[0] = scaling_at(w, &problem, vabs(row.slots[T]))
    return by


cdef inline void pdf_by_images(const Call* call, Batch* batch, bint shared_model, bint shared_start) noexcept nogil:
    cdef Frame frames[BATCH]
    cdef Densities d
    cdef Point p
    cdef Scaling by
    cdef Frame f = frame_of(batch.rows)
    cdef const Row* model = batch.rows
    cdef const Row* row
    cdef Py_ssize_t r, count = batch.count
    for r in range(filled_up(count)):
        fetch_ahead(batch, r)
        row = &batch.rows[min(r, count - 1)]
        if not shared_model:
            f, model = frame_of(row), row
        p = point_of(model, row)
        if not shared_model and is_given(call.operands, DRIFT_SD):
            p.by = scaling_of(call.w, row, &by)
        begin_density(call.w, &f, &p, &d, r)
        if not shared_start:
            frames[r] = f
    quick_densities(call.w, &f if shared_start else &frames[0], shared_start, &d, count, call.log)
    for r in range(count):
        batch.results[r][VALUE] = d.values[r]
        if any_lane(is_nan(d.values[r])):
            p = point_of(&batch.rows[r], &batch.rows[r])
            batch.results[r][VALUE] = where(is_outside(&p), outside_value(&p, call.log), d.values[r])
            hand_back(batch, r, is_nan(d.values[r]) & negate(is_outside(&p)))


cdef bint pdf_of_batch(const Call* call, Batch* batch) noexcept nogil:
    cdef const Operands* operands = call.operands
    if call.careful or not by_images(call.w) or not allows_plain_density(call):
        return False
    if varies(operands, START) or varies(operands, BOUND) or varies(operands, SIGMA):
        pdf_by_images(call, batch, False, False)
    elif varies(operands, DRIFT) or is_given(operands, DRIFT_SD):
        pdf_by_images(call, batch, False, True)
    else:
        pdf_by_images(call, batch, True, True)
    return True


cdef inline mask is_inside_bound(const Window* point) noexcept nogil:
    return (point.near > 0.0) & (vabs(point.to_near) < INFINITY)


cdef inline void begin_query(const Call* call, const Row* row, mask second, mask known, Query* q) noexcept nogil:
    read_process(call, row, second, q)
    q.now = moment_at(call.w, &q.problem.frame, where(known, row.slots[T], 1.0))


cdef inline vec averaged(Quantity quantity, const Call* call, const Query* q, mask wanted) noexcept nogil:
    return over_starts(quantity, ANY_PART, call.w, q, wanted, splat(-INFINITY), NULL)


cdef mask pdf_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    cdef Frame f = frame_of(row)
    cdef Point p = point_of(row, row)
    cdef Scaling by
    if allows_plain_density(call):
        p.by = scaling_of(call.w, row, &by) if is_given(call.operands, DRIFT_SD) else NULL
        results[VALUE] = careful_density(call.w, &f, &p, call.log)
        return no_lanes()
    cdef Ruler own_ruler = ruler_of(row, no_lanes()), other_ruler = ruler_of(row, every_lane())
    cdef Query q
    q.own, q.other = point_at(&own_ruler, row.slots[X]), point_at(&other_ruler, row.slots[X + 1])
    cdef mask known = row.wanted & is_positive_finite(p.t) & is_inside_bound(&q.own) & is_inside_bound(&q.other)
    begin_query(call, row, no_lanes(), known, &q)
    cdef vec log = averaged(call.source.positions, call, &q, known) + log_of_normal(p.jacobian)
    return finish(call, log, known, is_nan(outside_value(&p, True)), results)


cdef mask bvn_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    cdef vec h = row.slots[X], k = row.slots[X + 1]
    cdef mask good
    if call.careful or not call.genz.count:
        return finish(call, log_bvn(h, k, row.slots[RHO], row.wanted), every_lane(), no_lanes(), results)
    results[VALUE], good = genz(call.genz, h, k)
    if call.log:
        results[VALUE] = log_of_normal(results[VALUE])
    return negate(good)


cdef mask survival_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    cdef Query q
    begin_query(call, row, no_lanes(), no_lanes(), &q)
    return finish(call, log_survival(call.w, &q, row.slots[T], row.wanted, NULL), every_lane(), no_lanes(), results)


cdef vec log_share_of_starts(const Row* row) noexcept nogil:
    """Of those at or below x in both coordinates."""
    cdef vec[2] shares
    cdef vec above, width, shared = row.slots[START_RHO]
    cdef int axis
    for axis in range(2):
        above, width = row.slots[X + axis] - row.slots[START + axis], row.slots[START_RANGE + axis]
        shares[axis] = where(width > 0.0, clamp(0.5 + above / width, 0.0, 1.0), where(above >= 0.0, 1.0, 0.0))
    cdef vec least = vmin(shares[0], shares[1]), opposed = least - (1.0 - vmax(shares[0], shares[1]))
    return vlog(where(shared == 0.0, shares[0] * shares[1], where(shared > 0.0, least, opposed)))


cdef mask cdf_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    cdef Ruler own_ruler = ruler_of(row, no_lanes()), other_ruler = ruler_of(row, every_lane())
    cdef vec t = row.slots[T], log
    cdef Query q
    q.own = window_between(&own_ruler, splat(-INFINITY), row.slots[X])
    q.other = window_between(&other_ruler, splat(-INFINITY), row.slots[X + 1])
    cdef mask is_open = row.wanted & (q.own.width > 0.0) & (q.other.width > 0.0)
    cdef mask endless = is_open & (t == INFINITY) & (q.own.to_far == INFINITY) & (q.other.to_far == INFINITY)
    cdef mask at_start = t <= 0.0
    cdef mask unknown = is_nan(t) | is_nan(q.own.width + q.other.width)
    is_open &= is_positive_finite(t)
    begin_query(call, row, no_lanes(), is_open, &q)
    log = log_survival(call.w, &q, t, endless, NULL)
    if any_lane(at_start):
        log = where(at_start, log_share_of_starts(row), log)
    log = where(is_open, vmin(0.0, averaged(call.source.masses, call, &q, is_open)), log)
    return finish(call, log, is_open | endless | at_start, unknown, results)


cdef mask marginal_of_row(const Call* call, const Row* row, vec* results) noexcept nogil:
    cdef mask second = row.slots[WINNER] == 1.0
    cdef Ruler ruler = ruler_of(row, second)
    cdef Query q
    q.own, q.other = point_at(&ruler, row.slots[X]), whole_window()
    cdef mask known = row.wanted & is_positive_finite(row.slots[T]) & is_inside_bound(&q.own)
    q.own = point_at(&ruler, where(known, row.slots[X], ruler.start))
    begin_query(call, row, second, known, &q)
    cdef vec log = averaged(call.source.marginals, call, &q, known) + log_of_normal(vabs(ruler.gain))
    return finish(call, log, known, is_nan(row.slots[T]) | is_nan(row.slots[X]), results)
