"""The kernels again, compiled for AVX-512."""

include "_kernels.pyx"
