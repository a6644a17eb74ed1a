"""Whether given fields look like the condensate that the study describes."""

import itertools
from collections.abc import Iterator

import numpy as np

from mpifvd.arrays import Field, Reals
from mpifvd.errors import SettingError
from mpifvd.physics.bogoliubov import ring_background
from mpifvd.physics.case import Case
from mpifvd.physics.lattice import space_axes, wavenumber_squared, wavevectors
from mpifvd.study.plan import Plan

_MEAN_TOLERANCE = 0.03
_FIELD_TOLERANCE = 0.3
_NEAR_NYQUIST = 0.8
_ABSURD_DENSITY = 1e6
"""No step can follow a field this dense, so it has no say in the peak density."""


class Survey:
    """Statistics of the fields, gathered a block at a time.

    Noise adds to the mean of |ψ|², by an amount that depends on how it was drawn. It is taken to
    be at most the power outside the condensate's mode, and at most 1.5 standard deviations of
    the density, which keeps a winding phase or a bubble from passing for noise.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, lattice = plan, plan.lattice
        cloud = plan.cases[0].cloud
        mode = cloud.background.reshape(2, -1) if cloud else np.ones((2, lattice.size))
        self._mode = mode / np.sqrt(np.mean(mode**2, axis=-1, keepdims=True))
        self._densities: list[Reals] = []
        self._noises: list[Reals] = []
        self._profile = np.zeros(lattice.sites)
        self._power = np.zeros(lattice.sites)
        self._uncondensed = 0.0
        self._sane = 0

    def add(self, fields: Field) -> None:
        lattice = self._plan.lattice
        psi = fields.reshape(len(fields), 2, -1)
        with np.errstate(all="ignore"):
            density = np.abs(psi) ** 2
            mean = density.mean(axis=-1)
            outside = mean - np.abs(np.mean(psi * self._mode, axis=-1)) ** 2
            ripple = np.std(density - mean[..., None] * self._mode**2, axis=-1)
            self._densities.append(mean)
            self._noises.append(np.nan_to_num(np.minimum(outside, 1.5 * ripple)))
        sane = mean.max(axis=-1) < _ABSURD_DENSITY
        self._sane += int(sane.sum())
        self._uncondensed += float(outside[sane].sum())
        self._profile += density[sane].sum(axis=(0, 1)).reshape(lattice.sites)
        spectrum = np.fft.fftn(fields[sane], axes=space_axes(lattice), norm="forward")
        self._power += np.sum(np.abs(spectrum) ** 2, axis=(0, 1))

    def peak_density(self) -> float | None:
        """The peak of the mean |ψ₁|² + |ψ₂|², smoothed over a healing length, less the noise."""
        if not self._profile.any():
            return None
        kernel = np.exp(-wavenumber_squared(self._plan.lattice) / 2)
        profile = np.fft.ifftn(np.fft.fftn(self._profile / self._sane) * kernel).real
        excess = profile.mean() - self._expected(self._plan.cases[0]).sum()
        noise = np.quantile(np.concatenate(self._noises).sum(axis=-1), 0.5, method="lower")
        return float(profile.max() - max(0.0, min(excess, noise)))

    def cautions(self, reordered: bool) -> list[str]:
        """`reordered` says that the file's axes are not in the documented order."""
        with np.errstate(all="ignore"):
            checks = (
                self._normalisation(),
                self._place(),
                self._nyquist(),
                self._isotropy(reordered),
            )
            return [caution for check in checks if (caution := next(check, ""))]

    def _expected(self, case: Case) -> Reals:
        """The mean of |ψ|² of each species in the noiseless false vacuum."""
        if cloud := case.cloud:
            return np.asarray(np.mean(cloud.background.reshape(2, -1) ** 2, axis=-1))
        try:
            return ring_background(case.system)[0] ** 2
        except SettingError:  # Species that separate have no uniform state.
            return np.ones(2)

    def _normalisation(self) -> Iterator[str]:
        density, noise = np.concatenate(self._densities), np.concatenate(self._noises)
        for case in self._plan.cases:
            expected = self._expected(case)
            # A coherent state's number of atoms N varies by √N from one field to the next.
            scatter = 1 / np.sqrt(case.nbar * self._plan.lattice.volume * expected)
            tolerance = _MEAN_TOLERANCE + min(3 * scatter.max() / np.sqrt(len(density)), 0.2)
            found, where = density.mean(axis=0), "initial.file"
            if not _strays(found, noise.mean(axis=0), expected, tolerance):
                tolerance = max(_FIELD_TOLERANCE, 5 * scatter.max())
                strays = np.flatnonzero(_strays(density, noise, expected, tolerance))
                if not len(strays):
                    continue
                found, where = density[strays[0]], f"psi[{strays[0]}] of initial.file"
            yield (
                f"the mean |psi|^2 of the two species in {where} is {found[0]:.3g} and "
                f"{found[1]:.3g}, where {expected[0]:.3g} and {expected[1]:.3g} are expected "
                "before noise: check the normalisation, which is psi in units of sqrt(n)"
            )

    def _place(self) -> Iterator[str]:
        for cloud in (case.cloud for case in self._plan.cases if case.cloud):
            expected = np.sum(cloud.background**2, axis=0)
            shared = np.minimum(self._profile / self._profile.sum(), expected / expected.sum())
            if shared.sum() < 0.7:
                yield (
                    f"only {shared.sum():.0%} of the atoms in initial.file lie where the trap's "
                    "cloud does: check the trap, and that x runs from -length/2"
                )

    def _nyquist(self) -> Iterator[str]:
        lattice, total = self._plan.lattice, self._power.sum()
        near = np.zeros(lattice.sites, bool)
        for k, spacing in zip(wavevectors(lattice), lattice.spacings, strict=True):
            near |= np.abs(k) * spacing > _NEAR_NYQUIST * np.pi
        share = self._power[near].sum() / total
        # Weak noise counts too if it reaches this far, but rounding does not.
        if share > np.clip(0.01 * self._uncondensed / total, 1e-8, 1e-3):
            yield (
                f"{100 * share:.2g}% of the power in initial.file lies near the Nyquist "
                "wavenumber, where it aliases: check the order of the axes, or give the fields "
                "on more sites"
            )

    def _isotropy(self, reordered: bool) -> Iterator[str]:
        """On equal numbers of sites, only the fields can show that two axes are swapped."""
        lattice = self._plan.lattice
        sites, lengths, axes = lattice.sites, lattice.lengths, "xyz"[: lattice.dimensions]
        for a, b in itertools.combinations(range(lattice.dimensions), 2):
            if sites[a] != sites[b] or lengths[a] == lengths[b]:
                continue
            first, second = (np.sum(self._power * wavevectors(lattice)[i] ** 2) for i in (a, b))
            with np.errstate(all="ignore"):  # A field can be uniform along either axis.
                as_read = np.log(first / second)
            swapped = as_read + 4 * np.log(lengths[a] / lengths[b])
            pair = f"{axes[a]} and {axes[b]} axes"
            if abs(as_read) > 0.2 and abs(swapped) < abs(as_read) / 3:
                yield (
                    f"the fields of initial.file would be isotropic with their {pair} swapped, "
                    "and are not as read: swap those axes, or the entries of lattice.length"
                )
            elif reordered and not abs(as_read) < abs(swapped) / 3:
                yield (
                    f"the {pair} of initial.file could be swapped, and the fields do not show "
                    f"which is which: save them in the order (trajectories, 2, {', '.join(axes)})"
                )


def _strays(density: Reals, noise: Reals, expected: Reals, tolerance: float) -> Reals:
    """Whether either species has too few atoms, or more than its noise accounts for."""
    fits = (density >= expected * (1 - tolerance)) & (density - noise <= expected * (1 + tolerance))
    return np.asarray(~fits.all(axis=-1))
