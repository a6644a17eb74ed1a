"""What a camera records of a field: a read-out pulse, the optics, the pixels and shot noise."""

import hashlib
import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import fourier_gaussian

from mpifvd.arrays import Reals
from mpifvd.errors import InputError
from mpifvd.parameters.laboratory import code_number, scales_in
from mpifvd.parameters.quantities import Quantity, as_text, has_unit
from mpifvd.parameters.reading import Settings, load_parameters
from mpifvd.parameters.schema import Parameters
from mpifvd.physics.case import Case, cases_of
from mpifvd.study.simulation import Simulation


def image(
    psi: ArrayLike,
    settings: Settings | Simulation | None = None,
    *,
    pulse: float = 0.0,
    pulse_phase: float = math.pi / 2,
    resolution: Quantity = 0.0,
    pixel: Quantity = None,
    counts_per_atom: float | None = None,
    seed: int = 0,
) -> Reals:
    """Photograph a field. The result depends on the arguments alone, so it can be an observable.

    Args:
        psi: The two condensates, shaped (2, *sites), as `Simulation.field` has them.
        settings: The field's `Simulation`, which is fastest, or its settings, with one density.
        pulse: The area of a short pulse before the picture, in radians.
        pulse_phase: The azimuth of the pulse's axis. By default a pulse of π/2 puts the antiphase
            false vacuum in species 1, and the true vacuum in species 2.
        resolution: The standard deviation of the optics' Gaussian blur, in ξ or as a quantity.
        pixel: The side of a pixel, likewise. By default each site is one.
        counts_per_atom: The camera detects so many photons from each atom, with their Poisson
            noise. By default there is none. The atoms' own shot noise is already in the field.
        seed: The noise follows from this and from the field.

    Returns:
        The atoms of each species in each whole pixel, from the lattice's first site, shaped
        (2, *pixels). A box is seen along its last axis.

    Raises:
        InputError: The field does not fit the lattice, or an argument is out of range.
    """
    case = _case(settings)
    parameters, lattice, field = case.parameters, case.lattice, np.asarray(psi)
    if field.shape != (2, *lattice.sites) or field.dtype.kind not in "iufc":
        raise InputError(
            f"psi must be numbers of the shape {(2, *lattice.sites)}, by the settings."
        )
    if not np.isfinite(field).all():
        raise InputError("psi holds NaN or infinity, as a snapshot does after an early stop.")
    angle, azimuth = _number(pulse, "pulse", -1e9), _number(pulse_phase, "pulse_phase", -1e9)
    stay, flip = math.cos(angle / 2), -1j * math.sin(angle / 2) * np.exp(1j * azimuth)
    turned = np.tensordot([[stay, -flip.conjugate()], [flip, stay]], field, 1)
    atoms = case.nbar * math.prod(lattice.spacings) * np.abs(turned) ** 2
    atoms, spacings = atoms.sum(axis=3) if atoms.ndim == 4 else atoms, lattice.spacings[:2]
    if blur := _length(resolution, "resolution", parameters):
        widths = [0, *(blur / spacing for spacing in spacings)]
        atoms = np.fft.ifftn(fourier_gaussian(np.fft.fftn(atoms), widths)).real.clip(0)
    if pixel is not None:
        side = _length(pixel, "pixel", parameters)
        if not max(spacings) / 16 <= side <= min(lattice.lengths[:2]):
            raise InputError(f"pixel = {pixel} must be from a sixteenth of a site to the lattice.")
        for axis, spacing in enumerate(spacings, 1):
            atoms = np.apply_along_axis(_binned, axis, atoms, side / spacing)
    if counts_per_atom is None:
        return np.asarray(atoms)
    counts = _number(counts_per_atom, "counts_per_atom", 1e-9)
    if not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"seed = {seed!r} must be a whole number, from 0.")
    digest = hashlib.sha256(field.astype(np.complex64).tobytes()).digest()
    return np.asarray(np.random.default_rng([seed, *digest]).poisson(counts * atoms) / counts)


def _case(settings: Settings | Simulation | None) -> Case:
    if isinstance(settings, Simulation):
        return settings.case
    parameters = settings if isinstance(settings, Parameters) else load_parameters(settings or {})
    first, *others = cases_of(parameters)
    if any(other.nbar != first.nbar for other in others):
        raise InputError("an image counts atoms, so it needs one initial.nbar and initial.filling.")
    if first.trap and first.filling != 1:
        raise InputError("a trap's density depends on initial.filling. Give image a Simulation.")
    return first


def _binned(atoms: Reals, sites_per_pixel: float) -> Reals:
    """Sum a row of sites into pixels. A site on a border is shared between the two."""
    edges = sites_per_pixel * np.arange(math.floor(len(atoms) / sites_per_pixel + 1e-9) + 1)
    below = np.interp(edges, np.arange(len(atoms) + 1), np.cumsum([0, *atoms]))
    return np.asarray(np.diff(below).clip(0))


def _length(given: Quantity, name: str, parameters: Parameters) -> float:
    if has_unit(text := as_text(given)):
        if not (scales := scales_in(parameters.laboratory)):
            raise InputError(f'{name} = "{text}" has a unit, which needs [laboratory].')
        given = code_number(text, "ξ", scales, name)
    return _number(given, name, 0)


def _number(given: Any, name: str, least: float) -> float:
    if not (isinstance(given, Real) and least <= float(given) <= 1e9):
        raise InputError(f"{name} = {given!r} must be a number from {least:g} to 1e9.")
    return float(given)
