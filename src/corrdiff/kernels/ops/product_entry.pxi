# uses chain/source, blocks/chances, blocks/triple, blocks/members, sources/exact, sources/product
# uses engine/broadcast, engine/arrays, ops/entry
#
# From the arrays in which Python describes independent blocks, to their source.


cdef Strided strided(cnp.ndarray array, Py_ssize_t rows, Py_ssize_t columns) except *:
    """An axis of length 1 broadcasts."""
    cdef const cnp.npy_intp* shape = cnp.PyArray_DIMS(array)
    if not (
        cnp.PyArray_NDIM(array) == 2 and is_plain_float(storage_of(array))
        and shape[0] in (1, rows) and shape[1] in (1, columns)
    ):
        raise ValueError("the blocks' arrays do not go together")
    return Strided(
        <const double*>cnp.PyArray_DATA(array), cnp.PyArray_STRIDE(array, 0) // 8 if shape[0] > 1 else 0,
        cnp.PyArray_STRIDE(array, 1) // 8 if shape[1] > 1 else 0,
    )


cdef int point_at_chances(Chances* chances, object table, Py_ssize_t size) except -1:
    cdef const double[::1] terms = table.terms, errors = table.errors
    if not terms.shape[0] == errors.shape[0] == size:
        raise ValueError("a table does not fit the lattice")
    chances[0] = Chances(&terms[0], &errors[0], table.degree)
    return 0


cdef class ProductSource(AnySource):
    """For one call, whose triples' doubts it notes. All is in the standard problem, with at least one row.

    `traits` has the distances, the drifts, their deviations and the starts' ranges, by row and coordinate.
    A pair is (axes, Correlation, source or None, problems), and a triple (axes, correlations, stretches, tables). The
    last of its four tables may be None if no survival of that triple will be asked for.
    """

    cdef Product product
    cdef object arrays  # kept alive
    cdef readonly int64_t has_doubted

    def __cinit__(
        self, Py_ssize_t rows, tuple traits, list lones, list pairs, list triples, double tolerance, int focus=0
    ):
        cdef Product* p = &self.product
        cdef Py_ssize_t j, k
        cdef Correlation correlation
        cdef AnySource source
        self.arrays, p.focus = (traits, tuple(pairs), tuple(triples)), focus
        used = sorted([*lones, *[axis for block in pairs + triples for axis in block[0] if axis != -1]])
        p.dim = len(used)
        if not (rows > 0 and 2 < p.dim <= MOST_DIM and used == list(range(p.dim))):
            raise ValueError("the blocks do not make up the coordinates")
        p.pairs = <PairBlock*>calloc(len(pairs) + 1, sizeof(PairBlock))
        p.triples = <TripleBlock*>calloc(len(triples) + 1, sizeof(TripleBlock))
        if not (p.pairs and p.triples):
            raise MemoryError
        p.lone_count, p.pair_count, p.triple_count = len(lones), len(pairs), len(triples)
        for j in range(TRAITS):
            p.traits[j] = strided(traits[j], rows, p.dim)
        p.may_vary = any([trait.size > 1 or trait.item() for trait in traits[2:]])
        for j in range(p.lone_count):
            p.lones[j] = lones[j]
        for j in range(p.pair_count):
            axes, correlation, source, problems = pairs[j]
            p.pairs[j].axes[0], p.pairs[j].axes[1] = axes
            p.pairs[j].w, p.pairs[j].source = &correlation.geometry.wedge, &EXACT if source is None else &source.record
            p.pairs[j].problems = strided(problems, rows, PROBLEM_SLOTS + 1)
        for j in range(p.triple_count):
            axes, correlations, stretches, tables = triples[j]
            p.triples[j].axes = axes
            p.triples[j].triple.correlations = correlations
            p.triples[j].triple.stretches = stretches
            p.triples[j].triple.has_doubted = &self.has_doubted
            for k in range(3 + (tables[NO_WINNER] is not None)):
                point_at_chances(&p.triples[j].triple.tables[k], tables[k], LATTICE ** (2 + (k == NO_WINNER)))
        self.record = source_of(p, tolerance)

    def __dealloc__(self):
        free(self.product.pairs)
        free(self.product.triples)
