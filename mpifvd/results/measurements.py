"""Everything that the report shows of one ensemble, as numbers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpifvd.analysis.bubbles import Bubbles
from mpifvd.analysis.edges import EDGE_RADII, Edges, edge_share
from mpifvd.analysis.ensemble import Analysis
from mpifvd.analysis.mass import EffectiveMass, bare_mass, find_oscillation
from mpifvd.analysis.measured import Measured
from mpifvd.analysis.median import Median, median_lifetime
from mpifvd.analysis.spectrum import Spectrum, binned_theory, bins_below
from mpifvd.analysis.survival import Hazard, hazard
from mpifvd.analysis.table import Rate
from mpifvd.analysis.undecayed import undecayed
from mpifvd.analysis.violation import Charges, violation
from mpifvd.arrays import Array, Reals, unmasked
from mpifvd.errors import InputError
from mpifvd.kinds.rare.analysis import RareAnalysis
from mpifvd.kinds.rare.repeats import Fluctuation, Repeats
from mpifvd.parameters.expansion import lattice_of
from mpifvd.parameters.values import Lattice, System
from mpifvd.physics.bogoliubov import require_false_vacuum
from mpifvd.physics.bubbles import critical_radius, typical_wall_speed, wide_axes
from mpifvd.physics.case import Case
from mpifvd.physics.hamiltonian import klein_gordon_potential
from mpifvd.physics.klein_gordon import mixes_with_total_sound, overlap
from mpifvd.physics.lattice import positions, spectrum_bins
from mpifvd.physics.observables import SPECTRA
from mpifvd.semiclassical.bounce import Bounce, find_bounce
from mpifvd.store.reader import Result, StoredEnsemble

_DECAYS_PER_BIN = 16
_MOST_BINS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """One ensemble, as `measure` returns it.

    The rate, the survival and Γ(t) rest on all the files that were pooled. The rest comes from
    the first of them, and from its trajectories before the first unfinished one. A [rare] study
    keeps one decay of each repeat, so its spectra, charges and bubbles are those of decays alone.

    Attributes:
        result: That file, as `open_result` gives it.
        stored: The ensemble's datasets in that file.
    """

    result: Result
    stored: StoredEnsemble
    analysis: Analysis
    """The intermediate steps. They serve the package itself, and may change."""
    _open_files: object = None

    def __repr__(self) -> str:
        return (
            f"<Measurements of {self.rate.trajectories} trajectories in {self.result.path.name}: "
            + ", ".join(f"{key}={value}" for key, value in self.settings.items())
            + ">"
        )

    @property
    def rate(self) -> Rate:
        """The ensemble's row of the rate table."""
        return self.analysis.rate

    @property
    def settings(self) -> Mapping[str, Any]:
        """The settings that can be scanned, under their names in the rate table."""
        return self.rate.settings

    @property
    def time(self) -> Reals:
        """The times at which the order parameter was sampled, in ξ/c."""
        return self.analysis.time

    @property
    def survival(self) -> Reals:
        """The chance of not having decayed by each `time`. It is NaN where none was watched."""
        return self.analysis.survival

    @property
    def decay_time(self) -> Reals:
        """Each trajectory's decay time in ξ/c: inf if it survived, NaN if unfinished or bad."""
        return self.analysis.decay_time

    @property
    def median_decay_time(self) -> Median:
        """The time by which half have decayed, in ξ/c, with its one-sigma interval."""
        return median_lifetime(self.survival, self.time, self.rate.trajectories)

    @property
    def lattice(self) -> Lattice:
        """The box: its `lengths` in ξ, and its numbers of `sites`."""
        return lattice_of(self.result.parameters)

    @property
    def trapped(self) -> bool:
        """Whether the cloud is in a trap."""
        return self.result.parameters.trap.is_used

    @property
    def wide_axes(self) -> list[int]:
        """The axes along which the gas has room for a bubble's walls: one in a thin tube."""
        return wide_axes(self.lattice, self.stored.final_system, self.stored.case.density)

    @property
    def bounce(self) -> Bounce | None:
        """The instanton. It needs a false vacuum, no trap, no thin axis, and little detuning."""
        if self.trapped or len(self.wide_axes) < self.lattice.dimensions:
            return None
        return bounce_if_any(self.stored.final_system, self.lattice.dimensions)

    def decayed_by(self, time: ArrayLike) -> Measured:
        """Measure the share that have decayed by a time, which is NaN if none was watched so long.

        The error is Peto's, S √((1 − S)/n) for the survival S and n trajectories still at risk. In
        a finished file that is the binomial error.

        Args:
            time: The time from the start, in ξ/c. The last sample up to it counts. For an array
                of times, the value and the error are arrays of its shape.

        Raises:
            InputError: A time is negative, or is not a number.
        """
        times = np.asarray(unmasked(time))
        if times.dtype.kind not in "iuf" or not (times >= 0).all():
            raise InputError(f"time must be a number from 0, and is {time!r}.")
        survival, at_risk = survivors(self, times)
        found = 1 - survival, survival * np.sqrt((1 - survival) / np.maximum(1, at_risk))
        return Measured(*(found if times.ndim else map(float, found)))

    def observable(self, name: str) -> Array:
        """Read the values of one of the `observables` that `run` was given.

        Args:
            name: Its name in that mapping.

        Returns:
            The values, shaped (trajectories, `time`, …). They are NaN after an early stop.

        Raises:
            InputError: The run had no observable of this name.
        """
        prefix = "observables/"
        names = [path.removeprefix(prefix) for path in self.stored.outputs if prefix in path]
        if name not in names:
            raise InputError(
                f"{self.result.path} has no observable {name!r}. Choose from {names}, or pass it "
                "to mpifvd.run(observables=...)."
            )
        return self._rows("observables", name)

    def hazard(self, bins: int | None = None) -> Hazard:
        """Measure the decay rate against time, Γ(t), which is flat for exponential decay.

        Args:
            bins: The most time bins, which hold equally many decays. By default there is one
                for every 16 decays, up to 12.

        Raises:
            InputError: `bins` is not a positive whole number.
        """
        if bins is None:
            bins = max(1, min(_MOST_BINS, self.rate.decayed // _DECAYS_PER_BIN))
        _require_count("bins", bins)
        return hazard(self.analysis.lifetimes, start=0.0, end=self.time[-1], bins=bins)

    def spectrum(self, kind: str = "relative_phase") -> Spectrum:
        """Measure a power spectrum over time.

        In a trap the phase outside the cloud is noise, which swamps a spectrum of the phase.

        Args:
            kind: "relative_phase", "relative_density", "total_phase" or "total_density".

        Raises:
            InputError: The kind is unknown, or the run did not set `output.spectra`.
        """
        if kind not in SPECTRA:
            raise InputError(f"there is no spectrum {kind!r}. Choose from {', '.join(SPECTRA)}.")
        power, time = self._rows("spectra", kind), self.stored["spectra/time"][...]
        bins, waves = self.result.parameters.output.spectrum_bins, plane_wave_state(self)
        seeded = bins_below(waves.cutoff if waves else math.inf, self.lattice, bins)
        theory = binned_theory(waves, bins) if waves else None
        return Spectrum(
            k=self.stored["spectra/k"][...][seeded],
            time=time,
            modes=spectrum_bins(self.lattice, bins)[1][seeded],
            power=power[..., seeded],
            undecayed=self._undecayed(time, margin=self.analysis.method.oscillation),
            theory=None if theory is None else theory[SPECTRA.index(kind), seeded],
        )

    def charges(self, trajectories: int | None = None) -> Charges:
        """Measure how far the Klein-Gordon energy and momentum are from being conserved.

        Args:
            trajectories: Use only so many of the first. By default all are used.

        Raises:
            InputError: The run did not set `output.charges`, has a trap, or has fewer
                trajectories.
        """
        excitation = self._rows("charges", "energy")[..., None]
        if self.trapped:
            raise InputError("the Klein-Gordon charges need a uniform cloud, and this is a trap.")
        if trajectories is not None:
            _require_count("trajectories", trajectories, most=len(excitation))
        time, first = self.stored["charges/time"][...], slice(trajectories)
        alive = self._undecayed(time, margin=0.0)[first]
        system = self.stored.final_system
        plateau = klein_gordon_potential(np.array(math.pi), system) * overlap(system)
        return Charges(
            time=time,
            energy=violation(excitation[first] + plateau * self.lattice.volume, alive),
            excitation=violation(excitation[first], alive),
            momentum=violation(self._rows("charges", "momentum")[first], alive),
        )

    def effective_mass(self) -> EffectiveMass:
        """Measure the frequency at which the uniform part of the relative phase oscillates.

        Each trajectory counts from the end of any protocol until one oscillation of ⟨cos⟩ before it
        decays, if that leaves two periods.

        Raises:
            InputError: The run did not set `output.mean_phase`, there is no false vacuum, or no
                trajectory shows two periods.
        """
        phase, time = self._rows("mean_phase", "phase"), self.stored["mean_phase/time"][...]
        steady = np.s_[:, self.analysis.method.first_sample(time) :]
        require_false_vacuum(self.stored.final_system)
        bare = bare_mass(self.stored.final_system)
        alive = self._undecayed(time, margin=self.analysis.method.oscillation)
        phase, alive = phase[steady], alive[steady]
        single = self.result.parameters.evolution.precision == "single"
        peak = find_oscillation(phase, alive, time[1], bare, single) if alive.any() else None
        if peak is None:
            raise InputError(
                f"no trajectory shows two periods of the mass, {4 * math.pi / bare:.3g} in all, "
                "with four samples in each. Raise evolution.duration or initial.nbar, or lower "
                "evolution.sample_interval."
            )
        return peak

    def bubbles(self) -> Bubbles:
        """Gather the first bubble of each trajectory that has one.

        Raises:
            InputError: The run did not set `output.bubbles`.
        """
        time = self._rows("bubbles", "time")
        born = np.isfinite(time)
        return Bubbles(
            trajectories=len(time),
            time=time[born],
            position=self._rows("bubbles", "position")[born],
            wall_speed=self._rows("bubbles", "wall_speed")[born],
            radius=self._rows("bubbles", "radius")[born],
            profile=self._rows("bubbles", "profile")[born],
            age=self.stored["bubbles/age"][...],
            distance=self.stored["bubbles/distance"][...],
            lengths=self.lattice.lengths,
            sound_speed=typical_wall_speed(self.stored.final_system),
            wide_axes=self.wide_axes,
        )

    def edges(self) -> Edges:
        """Measure how near to the edge of a trapped cloud the first bubbles form.

        Raises:
            InputError: There is no trap or no bubble, or the run did not set `output.bubbles`.
        """
        if (density := self.stored.case.density) is None:
            raise InputError(f"{self.result.path} has no trap, so its cloud has no edge.")
        places = self.bubbles().position[:, self.wide_axes]
        if not len(places):
            raise InputError("no bubble formed. Raise evolution.duration, or lower initial.nbar.")
        # A bubble fills the thin axes, so their walls are no edges.
        thin = tuple(set(range(self.lattice.dimensions)) - set(self.wide_axes))
        x = [positions(self.lattice)[axis] for axis in self.wide_axes]
        reach = EDGE_RADII * critical_radius(self.stored.final_system, dimensions=1)
        return edge_share(places, x, density.mean(axis=thin), reach)

    def repeats(self) -> Repeats:
        """Gather the levels and acceptance rates of a rare-event estimate's finished repeats.

        Raises:
            InputError: The study has no [rare].
        """
        return self._rare().repeats

    def typical_fluctuation(self) -> Fluctuation:
        """Average the prompt decays of a rare-event estimate about their bubbles' birthplaces.

        Raises:
            InputError: The study has no [rare].
        """
        return self._rare().typical_fluctuation()

    def _rare(self) -> RareAnalysis:
        if not isinstance(self.analysis, RareAnalysis):
            raise InputError(f"{self.result.path} is not a [rare] study.")
        return self.analysis

    def _rows(self, output: str, name: str) -> Reals:
        """Read a dataset of an output, for the trajectories before the first unfinished one."""
        if output not in self.stored:
            raise InputError(
                f"{self.result.path} holds no {output}. Run the study into a new file with "
                f"output.{output} = true."
            )
        if not self.stored.usable:
            raise InputError(
                f"the first trajectory of this ensemble in {self.result.path} is not finished. "
                "Let the run go on, and call measure again."
            )
        rows: Reals = self.stored.read(f"{output}/{name}", slice(self.stored.usable))
        return rows

    def _undecayed(self, time: Reals, margin: float) -> Array:
        return undecayed(self.decay_time[: self.stored.usable], time, margin)


def survivors(ensemble: Measurements, times: Reals) -> tuple[Reals, Array]:
    """Return the survival at any times, and how many trajectories are still at risk then."""
    time, lives = ensemble.time, ensemble.analysis.lifetimes
    sample = np.searchsorted(time, times * (1 + 1e-12), side="right") - 1
    survival = ensemble.survival[sample]
    unwatched = (times >= time[-1] + time[1]) & (survival > 0)
    # A censored trajectory is still at risk at its last sample, and a decayed one is not.
    last = np.sort(np.searchsorted(time, lives.end) - lives.decayed)
    return np.where(unwatched, np.nan, survival), len(last) - np.searchsorted(last, sample)


def plane_wave_state(ensemble: Measurements) -> Case | None:
    """Return the case if its fields were drawn from plane waves, whose linear theory is known."""
    case = None if ensemble.trapped else ensemble.stored.case
    return case if case and case.is_sampled else None


@lru_cache(64)
def bounce_if_any(system: System, dimensions: int) -> Bounce | None:
    """Return the instanton of a uniform cloud, or None if the Klein-Gordon limit gives none."""
    if mixes_with_total_sound(system):
        return None
    try:
        return find_bounce(system, dimensions)
    except InputError:
        return None


def _require_count(name: str, value: object, most: float = math.inf) -> None:
    if not (isinstance(value, int | np.integer) and 1 <= int(value) <= most):
        limit = "of at least 1" if math.isinf(most) else f"from 1 to {most}"
        raise InputError(f"{name} must be a whole number {limit}, and is {value!r}.")
