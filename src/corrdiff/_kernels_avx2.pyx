"""The kernels again, compiled for AVX2."""

include "_kernels.pyx"
