# A quick sum's value with what is known of its rounding error, and the sizes below which things do not count.

cdef extern from *:
    # A quick sum is kept if its terms' sizes add up to at most this many times its value. They are good
    # to about 2 ulp, which leaves a margin of 5 under the contract.
    const double MOST_CANCELLATION "4e3"
    # What lies this far below a total, in logs, is about 2 ulp of it.
    const double NEGLIGIBLE "35.0"
    # A term this far below the largest, in logs, is 1e-20 of it: under an ulp even after the most cancellation.
    const double VANISHING "46.0"
    const double NORMAL_REACH "9.0"  # deviations, beyond which a normal distribution has 1e-19

cdef struct Estimate:
    vec log
    mask doubtful
    vec exponent, size  # rounding error is below a few ulp of size * exp(exponent)
