"""What a convergence test found, and the verdict that follows from it.

The rate rests on decay times, and trajectories are hardly chaotic before they decay. So the test
that decides is whether the same draw decays at the same time on a finer lattice with a shorter
step. Pointwise errors are a poor guide: they are set by short waves, which hardly matter.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.special import bdtrc

from mpifvd.arrays import Reals

Verdict: TypeAlias = Literal["converged", "not converged", "inconclusive"]

TOLERANCE = 0.02
"""On a decay time or, where neither run decays, on the rise of ⟨cos⟩ above −1."""
SHARE_TO_AGREE = 2 / 3
FEWEST_DRAWS = 4
NEGLIGIBLE_ERROR = 1e-4
"""A pointwise error this small needs no further draws."""
_SENSITIVE_SHARE = 0.25
"""Draws that only just decay, or that live very long, disagree even at good settings."""
_SIGNIFICANCE = 0.02
_SMALLEST_RISE = 1e-3
_EARLY = 20.0
_EARLY_MODEL_ERROR = 2e-3


def passage_time(trace: Reals, interval: float, level: float) -> float:
    """When ⟨cos⟩ first rises through the level, between samples. Infinite if it never does."""
    above = np.flatnonzero(trace > level)
    if not above.size or above[0] == 0:
        return math.inf
    before, after = trace[above[0] - 1 : above[0] + 1]
    return float(above[0] - (after - level) / (after - before)) * interval


def discrepancy(trace: Reals, other: Reals, level: float) -> float:
    """How far two runs of one draw differ, on the scale of `TOLERANCE`."""
    if not (np.isfinite(trace).all() and np.isfinite(other).all()):
        return math.inf
    times = [passage_time(t, 1.0, level) for t in (trace, other)]
    if math.isfinite(first := min(times)):
        # A run that ended undecayed is known to differ only by the time that it outlived the other.
        return (min(max(times), max(len(trace), len(other)) - 1) - first) / first
    shared = min(len(trace), len(other))
    rise = max(float(other.max()) + 1, _SMALLEST_RISE)
    return float(np.abs(trace[:shared] - other[:shared]).max()) / rise


@dataclass(frozen=True)
class Draw:
    """One trajectory at the user's settings, and with both lattice and step refined."""

    trajectory: int
    decay_time: float
    refined_decay_time: float
    discrepancy: float
    blame: Literal["step", "lattice"] | None
    """Which of the two moved it more, if it disagrees."""

    @property
    def agrees(self) -> bool:
        return self.discrepancy <= TOLERANCE


@dataclass(frozen=True)
class EnsembleDraws:
    settings: Mapping[str, Any]
    draws: Sequence[Draw]
    complete: bool = False
    """Whether these are all the trajectories that the ensemble has."""

    @property
    def agreeing(self) -> int:
        return sum(draw.agrees for draw in self.draws)

    @property
    def verdict(self) -> Verdict:
        count = len(self.draws)
        if self.agreeing >= SHARE_TO_AGREE * count:
            return "converged" if count >= FEWEST_DRAWS or self.complete else "inconclusive"
        chance = bdtrc(count - self.agreeing - 1, count, _SENSITIVE_SHARE)
        return "not converged" if chance < _SIGNIFICANCE or self.complete else "inconclusive"


@dataclass(frozen=True)
class Comparison:
    """The difference in cos(φ/φ₀) between two runs of one draw, over the sites that hold atoms."""

    description: str
    time: Reals
    largest: Reals
    rms: Reals
    decay_time: float
    discrepancy: float

    @property
    def before_decay(self) -> float:
        return float(self.largest[self.time <= self.decay_time].max())

    @property
    def after_decay(self) -> float | None:
        later = self.largest[self.time > self.decay_time]
        return float(later.max()) if later.size else None


@dataclass(frozen=True)
class Pointwise:
    """One draw, followed site by site."""

    settings: Mapping[str, Any]
    trajectory: int
    complete: bool
    """Whether it was followed to its decay, or for the whole duration."""
    cos_phase: Reals
    """⟨cos⟩ at `space.time`, at the user's settings, as are the two charges."""
    space: Comparison
    step: Comparison
    model: Comparison
    atom_number_drift: Reals
    """|N/N(0) − 1|."""
    momentum_drift: Reals | None
    """|P − P(0)|/N, in ħ/ξ. None in a trap, which does not conserve it."""
    initial_momentum: float
    """|P(0)|/N."""

    @property
    def negligible(self) -> bool:
        return all(c.before_decay < NEGLIGIBLE_ERROR for c in (self.space, self.step))

    @property
    def averaging_fails(self) -> bool:
        """One draw's decay can move by chance, so the fields must also part from the start."""
        early = self.model.rms[self.model.time <= _EARLY].max()
        return not (self.model.discrepancy <= TOLERANCE or early <= _EARLY_MODEL_ERROR)


@dataclass(frozen=True)
class Convergence:
    method: str
    refined_method: str
    level: float
    """The ⟨cos⟩ that counts as decay."""
    pointwise: Pointwise
    ensembles: Sequence[EnsembleDraws]
    """Those that were tested: all of a short scan, and the extremes of a long one."""
    verdict: Verdict
    reasons: Sequence[str]
    """Why, and what to do."""

    @property
    def converged(self) -> bool:
        return self.verdict == "converged"


def judge(pointwise: Pointwise, ensembles: Sequence[EnsembleDraws], averaged: bool) -> Verdict:
    verdicts = {ensemble.verdict for ensemble in ensembles}
    broken = not np.isfinite(pointwise.cos_phase).all()
    if broken or "not converged" in verdicts or (averaged and pointwise.averaging_fails):
        return "not converged"
    unanimous = all(draw.agrees for ensemble in ensembles for draw in ensemble.draws)
    exact = pointwise.complete and pointwise.negligible and unanimous
    return "converged" if exact or verdicts == {"converged"} else "inconclusive"
