"""The split-step Fourier solver. Only this folder imports pyFFTW and Numba.

`schemes` holds the splitting weights. `substeps` turns a scheme and a model into a list of exact
flows, and `program` turns that list into tables. `loop` runs the tables in compiled code, with the
kernels of `kernels` and `gradient`, which are built from `rotations` and `simd`.
A thermal bath has its own local flow, in `bath`, and its random numbers, in `noise`.

An engine supplies only a `workspace` and a transform. `fftw_engine` calls FFTW, with the help of
`radix4` on long lines. `fused_engine` has a transform of its own, in `passes` and `butterflies`.

`stepper` is the interface to all of it. `series` lends the engines to a trap's sampler.
"""
