"""Binned power spectra of the total and relative phase and density."""

import numpy as np

from mpifvd.arrays import Array
from mpifvd.physics.case import Case
from mpifvd.physics.lattice import spectrum_bins, wavenumber_squared
from mpifvd.physics.observables import SPECTRA, power_spectra
from mpifvd.simulation import axes
from mpifvd.simulation.observer import Observer
from mpifvd.simulation.outputs import Axis, Output

_FIELDS = (
    "sqrt(nbar/2) (phi1 - phi2)",
    "sqrt(nbar/8) (n1 - n2)/n",
    "sqrt(nbar/2) (phi1 + phi2)",
    "sqrt(nbar/8) (n1 + n2)/n",
)


def observer(case: Case) -> Observer:
    lattice, options = case.lattice, case.parameters.output
    stride = axes.stride(case, options.spectrum_interval, "spectrum_interval")
    in_phase = case.system.in_phase
    labels, counts = spectrum_bins(lattice, options.spectrum_bins)

    def binned(values: Array) -> Array:
        return np.asarray(np.bincount(labels + 1, values.ravel())[1:] / counts)

    centres = binned(np.sqrt(wavenumber_squared(lattice)))
    k = Axis("spectra/k", centres, "1/xi", "mean |k| of the modes in each bin")
    time = axes.frames(case, "spectra/frame_time", stride)
    outputs = [
        Output(
            f"spectra/{name}",
            rows=case.jobs,
            axes=(time, k),
            dtype="float32",
            unit="1",
            meaning=f"mean over the bin of |f_k|^2 for f = {field}; white noise gives 1/4",
        )
        for name, field in zip(SPECTRA, _FIELDS, strict=True)
    ]
    return Observer(
        stride,
        outputs,
        lambda simulation: [
            binned(power)
            for power in power_spectra(simulation.field, lattice, simulation.case.nbar, in_phase)
        ],
    )
