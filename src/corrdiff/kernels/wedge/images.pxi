# uses wedge/wedge, wedge/problem
#
# The start's reflections in the two bounds.

cdef struct Image:  # an image of the start; its term is the free density's times exp(-rates . distances / t)
    vec own, other
    vec own_rate, other_rate


cdef inline Image image_at(const Wedge* w, vec own, vec other, int n, bint odd) noexcept nogil:
    """The image at depth 2n, or 2n - 1 if `odd`: so many reflections beyond the other coordinate's bound.

    Up to depth k the rates are sums of positive terms, so they keep their relative accuracy.
    """
    cdef const double* s = &w.sine_ratios[0]
    cdef Image image
    cdef int depth = 2 * n - odd
    cdef vec u = own, v = other, shared
    if odd:
        u, v = other, own
        shared = 2.0 * (other * s[n] + own * s[n - 1])
        image.own_rate, image.other_rate = shared * s[n - 1], shared * s[n]
    else:
        image.own_rate = 2.0 * s[n] * (own * s[n] + other * s[n - 1])
        image.other_rate = 2.0 * s[n] * (own * s[n + 1] + other * s[n])
    image.own, image.other = u * s[depth + 1] + v * s[depth], -(u * s[depth] + v * s[depth - 1])
    return image


cdef inline Image numbered_image(const Wedge* w, const Frame* f, int j) noexcept nogil:
    """Image j = 1 .. 2k - 1, counted outwards from the wedge on alternate sides."""
    cdef Image image
    if j % 2:
        return image_at(w, f.own, f.other, (j + 3) >> 2, image_sign(j) < 0.0)
    image = image_at(w, f.other, f.own, (j + 3) >> 2, image_sign(j) < 0.0)
    image.own, image.other = image.other, image.own
    image.own_rate, image.other_rate = image.other_rate, image.own_rate
    return image


cdef inline double image_sign(int j) noexcept nogil:
    return -1.0 if (j + 1) & 2 else 1.0


cdef inline int image_count(const Wedge* w) noexcept nogil:
    """The images within reach of the tables, the start included."""
    return 2 * min(w.k, <int>DEEPEST)
