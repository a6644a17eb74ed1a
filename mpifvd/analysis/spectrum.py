"""A power spectrum over time, beside the linear theory's."""

import math
from dataclasses import dataclass

import numpy as np

from mpifvd.analysis.measured import Measured
from mpifvd.analysis.undecayed import Average, masked_average
from mpifvd.arrays import Array, Reals
from mpifvd.errors import InputError
from mpifvd.parameters.values import Lattice
from mpifvd.physics.case import Case
from mpifvd.physics.initial import expected_spectra
from mpifvd.physics.lattice import spectrum_bins, wavenumber_squared


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One power spectrum of an ensemble, in the bins of wavenumber that lie below the cutoff.

    Power has the unit of the stored spectra, which is ħ²/m for a phase.

    Attributes:
        k: The wavenumber of each bin, in 1/ξ.
        time: The times of the spectra, in ξ/c.
        modes: The number of lattice modes in each bin.
        power: Each trajectory's power, shaped (trajectories, times, bins).
        undecayed: Whether each trajectory counts at each time, which it does until one
            oscillation of ⟨cos⟩ before it decays.
        theory: The linear theory's power in each bin. It is None in a trap, and for fields from
            a file.
    """

    k: Reals
    time: Reals
    modes: Array
    power: Reals
    undecayed: Array
    theory: Reals | None

    @property
    def average(self) -> Average:
        """The power of the undecayed trajectories, shaped (times, bins)."""
        return masked_average(self.power, self.undecayed)

    @property
    def initial(self) -> Average:
        """The power of all the initial fields, in each bin."""
        return masked_average(self.power[:, 0], np.ones(len(self.power), bool))

    @property
    def initial_over_theory(self) -> Measured:
        """The initial power over the linear theory's, as a mean over the bins."""
        if self.theory is None or not len(self.k):
            return Measured(math.nan, math.nan)
        ratio = np.mean(self.power[:, 0] / self.theory, axis=1)
        average = masked_average(ratio, np.ones(len(ratio), bool))
        return Measured(float(average.mean), float(average.error))

    def band(self, low: float = 0.0, high: float = math.inf) -> Average:
        """Follow the power in a band of wavenumbers over time.

        Args:
            low: The least wavenumber of a bin in the band, in 1/ξ.
            high: The wavenumber, in 1/ξ, below which the band ends.

        Returns:
            The undecayed trajectories' power at each time, over the linear theory's or, where
            there is none, over the initial power. A stationary state stays at 1.

        Raises:
            InputError: The band starts with no power.
        """
        start = self.average.mean[0] if self.theory is None else self.theory
        weight = self.modes * ((self.k >= low) & (self.k < high))
        if not weight @ start > 0:
            raise InputError(
                f"no bin from k = {low:g} to {high:g} starts with any power. Choose a band that "
                "holds some of the spectrum's `k`."
            )
        return masked_average(self.power @ weight / (weight @ start), self.undecayed)


def bins_below(cutoff: float, lattice: Lattice, bins: int) -> Array:
    """Mark the bins in which no mode has a wavenumber above the cutoff."""
    labels, counts = spectrum_bins(lattice, bins)
    k = np.sqrt(wavenumber_squared(lattice)).ravel()
    return ~np.isin(np.arange(len(counts)), labels[k > cutoff])


def binned_theory(case: Case, bins: int) -> Reals:
    """Return the linear theory's four spectra, averaged over the modes of each bin."""
    labels, counts = spectrum_bins(case.lattice, bins)
    k = np.sqrt(wavenumber_squared(case.lattice)).ravel()
    seeded = (labels >= 0) & (k <= case.cutoff)
    spectra = expected_spectra(k[seeded], case)
    return np.array([np.bincount(labels[seeded], row, len(counts)) / counts for row in spectra])
