# uses system/system, simd/lanes, wedge/problem, chain/source, exit/densities, time/survival
#
# The source for constant drifts, at any rho: the sums of exit/ and the survival of time/.


cdef double no_source_mark(const Query* q, double t) noexcept nogil:
    return INFINITY


cdef double no_last_exit(const Query* q) noexcept nogil:
    return INFINITY


cdef Displacement no_displacement(const Query* q, vec t) noexcept nogil:
    return Displacement(splat(0.0), splat(0.0), splat(0.0))


cdef Source EXACT = Source(
    exits=exact_exits, exits_at=joint_density, positions=plane_density, survival=exact_survival,
    next_mark=no_source_mark, last_exit=no_last_exit, displacement=no_displacement, solutions=NULL, tolerance=0.0,
    is_steady=True, is_endless=True,
)
