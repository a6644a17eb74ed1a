"""The extra outputs: what each stores, and how it is measured on a field."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpifvd.arrays import Array, Field
from mpifvd.parameters.values import Ensemble, Lattice
from mpifvd.physics.lattice import wavenumber_squared
from mpifvd.physics.observables import SPECTRA, klein_gordon_charges, mean_phase, power_spectra
from mpifvd.store.layout import TIME_UNIT, Axis, Output
from mpifvd.study.plan import Plan


@dataclass(frozen=True)
class Probe:
    """Every `stride` cycles from t = 0, `measure` gives one frame of each of `outputs`."""

    stride: int
    outputs: tuple[Output, ...]
    measure: Callable[[Field, Ensemble], list[Array]]


def probes_of(plan: Plan) -> list[Probe]:
    extras = plan.extras
    wanted = (
        (extras.snapshot_stride, _snapshots),
        (extras.spectrum_stride, _spectra),
        (extras.charge_stride, _charges),
        (extras.mean_phase_stride, _mean_phase),
    )
    return [make(plan, stride) for stride, make in wanted if stride]


def _frames(plan: Plan, folder: str, stride: int) -> Axis:
    schedule = plan.schedule
    step = stride / schedule.cycles_per_sample * schedule.sample_interval
    count = schedule.last_cycle // stride + 1
    return Axis(f"{folder}/time", count, 0.0, step, TIME_UNIT, "time of each frame")


def _snapshots(plan: Plan, stride: int) -> Probe:
    lattice = plan.lattice
    space = [
        Axis(f"snapshots/{name}", sites, -length / 2, length / sites, "xi", "position")
        for name, length, sites in zip("xy", lattice.lengths, lattice.sites, strict=False)
    ]
    species = Axis("snapshots/species", 2, 1, 1, "1", "which condensate")
    output = Output(
        "snapshots/psi",
        plan.extras.snapshots,
        (_frames(plan, "snapshots", stride), species, *space),
        plan.stepping.complex_type,
        "sqrt(n)",
        "the two fields; the false vacuum is (1, -1); NaN after an early stop",
    )
    return Probe(stride, (output,), lambda psi, _: [psi.copy()])


def spectrum_bins(lattice: Lattice, bins: int) -> tuple[Array, Array]:
    """The bin of each mode, and the modes in each bin. Bin −1 holds k = 0 and the corners.

    The bins are even in ln k up to the Nyquist wavenumber, less those that no mode falls in.
    """
    k = np.sqrt(wavenumber_squared(lattice)).ravel()
    lowest = 2 * math.pi / max(lattice.lengths)
    edges = np.geomspace(lowest * (1 - 1e-9), lattice.nyquist * (1 + 1e-9), bins + 1)
    raw = np.digitize(k, edges)
    used, labels = np.unique(np.where(raw > bins, 0, raw), return_inverse=True)
    return labels - 1, np.bincount(labels, minlength=len(used))[1:]


def _spectra(plan: Plan, stride: int) -> Probe:
    labels, counts = spectrum_bins(plan.lattice, plan.extras.spectrum_bins)

    def binned(values: Array) -> Array:
        return np.asarray(np.bincount(labels + 1, values.ravel())[1:] / counts)

    centres = binned(np.sqrt(wavenumber_squared(plan.lattice)))
    k = Axis("spectra/k", len(counts), 0, 0, "1/xi", "mean |k| of the modes in each bin", centres)
    fields = ("sqrt(nbar/2) (phi1 - phi2)", "sqrt(nbar/8) (n1 - n2)/n")
    outputs = tuple(
        Output(
            f"spectra/{name}",
            plan.trajectories,
            (_frames(plan, "spectra", stride), k),
            "float32",
            "1",
            f"mean over the bin of |f_k|^2 for f = {field}; white noise gives 1/4",
        )
        for name, field in zip(
            SPECTRA, [*fields, *(f.replace("-", "+") for f in fields)], strict=True
        )
    )
    return Probe(
        stride,
        outputs,
        lambda psi, ensemble: list(map(binned, power_spectra(psi, plan.lattice, ensemble.nbar))),
    )


def _charges(plan: Plan, stride: int) -> Probe:
    time, rows = _frames(plan, "charges", stride), plan.trajectories
    direction = Axis("charges/direction", plan.lattice.dimensions, 0, 1, "1", "0 for x, 1 for y")
    energy = "Klein-Gordon energy of the relative phase, above the false vacuum's"
    momentum = "Klein-Gordon momentum of the relative phase"
    outputs = (
        Output("charges/energy", rows, (time,), "float64", "phi0^2 xi^(d-2)", energy),
        Output("charges/momentum", rows, (time, direction), "float64", "phi0^2 xi^(d-2)", momentum),
    )

    def measure(psi: Field, ensemble: Ensemble) -> list[Array]:
        return [np.asarray(c) for c in klein_gordon_charges(psi, plan.lattice, ensemble.system)]

    return Probe(stride, outputs, measure)


def _mean_phase(plan: Plan, stride: int) -> Probe:
    time = _frames(plan, "mean_phase", stride)
    meaning = "argument of the volume average of -psi1 psi2*, which oscillates at the field's mass"
    output = Output("mean_phase/phase", plan.trajectories, (time,), "float32", "rad", meaning)
    return Probe(stride, (output,), lambda psi, _: [np.asarray(mean_phase(psi))])
