"""The split-step Fourier solver. Only this folder imports pyFFTW and Numba.

`schemes` holds the splitting weights. `substeps` turns a scheme and a model into a list of exact
flows, and `program` turns that list into tables. `loop` runs the tables in compiled code, with the
kernels of `kernels`, `gradient` and `radix4`, which are built from `rotations` and `simd`.
A thermal bath has its own local flow, in `bath`, and its random numbers, in `noise`.
`stepper` is the interface to all of it.
"""
