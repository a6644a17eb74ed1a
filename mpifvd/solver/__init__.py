"""Splitting schemes, compiled kernels and the stepper. Only this imports pyFFTW and Numba."""
