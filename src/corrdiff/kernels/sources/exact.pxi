# uses wedge/problem, chain/source, exit/densities, time/rectangle, time/survival
#
# The source for constant drifts, at any rho: the sums of exit/ and the survival of time/.


cdef double no_last_exit(const Query* q) noexcept nogil:
    return INFINITY


cdef Source EXACT = Source(
    exits=exact_exits, exits_at=joint_density, quick_blurred=blurred_by_images, positions=plane_density,
    marginals=marginal_density, masses=mass_in, survival=exact_survival, quick_survival=quick_survival,
    plain_exits=NULL, last_exit=no_last_exit, next_mark=NULL, next_kink=NULL, displacement=NULL, turn_to=NULL,
    winners=2, solutions=NULL, tolerance=0.0, start_nodes=0, horizon=INFINITY, is_steady=True, is_dear=False,
)
