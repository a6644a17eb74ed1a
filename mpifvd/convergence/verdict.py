"""What a convergence test found, and the verdict that follows from it.

The rate rests on decay times, and trajectories are hardly chaotic before they decay. So the test
that decides is whether the same draw decays at the same time on a finer lattice with a shorter
step. Pointwise errors are a poor guide: they are set by short waves, which hardly matter.

In a bath the refined run follows the same path of the noise, and damping keeps the two together.
They part where one just crosses the barrier and the other just fails to, so the test there is the
ratio of the two rates. The pairs measure it far better than separate ensembles could.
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
"""Two runs agree within this share of the decay time or, with none, of the largest excursion."""
RATE_TOLERANCE = 0.1
"""In a bath, the rate must be within this share of the refined one, by two standard errors."""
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
    """When a trace first rises through the level, between samples. Infinite if it never does."""
    above = np.flatnonzero(trace > level)
    if not above.size or above[0] == 0:
        return math.inf
    before, after = trace[above[0] - 1 : above[0] + 1]
    return float(above[0] - (after - level) / (after - before)) * interval


def discrepancy(trace: Reals, other: Reals, level: float, resting: float = -1.0) -> float:
    """How far two runs of a draw about the value `resting` differ, on the scale of `TOLERANCE`."""
    if not (np.isfinite(trace).all() and np.isfinite(other).all()):
        return math.inf
    times = [passage_time(t, 1.0, level) for t in (trace, other)]
    if math.isfinite(first := min(times)):
        # A run that ended undecayed is known to differ only by the time that it outlived the other.
        return (min(max(times), max(len(trace), len(other)) - 1) - first) / first
    shared = min(len(trace), len(other))
    rise = max(float(np.abs(other.astype(float) - resting).max()), _SMALLEST_RISE)
    return float(np.abs(trace[:shared] - other[:shared]).max()) / rise


@dataclass(frozen=True)
class Draw:
    """One trajectory at the user's settings, and with both lattice and step refined."""

    trajectory: int
    decay_time: float
    refined_decay_time: float
    discrepancy: float
    blame: Literal["step", "lattice"] | None
    """If the draw disagrees, this names the refinement that moved it more."""

    @property
    def agrees(self) -> bool:
        return self.discrepancy <= TOLERANCE


@dataclass(frozen=True)
class EnsembleDraws:
    settings: Mapping[str, Any]
    draws: Sequence[Draw]
    complete: bool = False
    """Whether these are all the trajectories that the ensemble has."""
    in_bath: bool = False
    duration: float = math.inf
    """A draw that did not decay was at risk for this long."""

    @property
    def rate_shift(self) -> tuple[float, float] | None:
        """In a bath, ln of the rate over the refined rate, and its standard error, if known.

        A rate is the decays over the time at risk. The error comes from each pair's share in them.
        """
        times = np.array([(d.decay_time, d.refined_decay_time) for d in self.draws]).reshape(-1, 2)
        decayed, at_risk = np.isfinite(times), np.minimum(times, self.duration)
        decays, exposures = decayed.sum(axis=0), at_risk.sum(axis=0)
        if not (self.in_bath and decays.all() and exposures.all()):
            return None
        own, refined = (decayed / decays - at_risk / exposures).T
        # One more pair that parts is allowed for, so that a short sample cannot claim too much.
        variance = np.sum((own - refined) ** 2) + 2 / decays.prod()
        return math.log(np.divide(*decays / exposures)), math.sqrt(variance)

    @property
    def few_decays(self) -> bool:
        """Whether a bath's draws have too few decays for a verdict, unless nearly all agree."""
        decays = sum(math.isfinite(draw.decay_time) for draw in self.draws)
        return self.in_bath and decays < RATE_TOLERANCE**-2

    @property
    def agreeing(self) -> int:
        return sum(draw.agrees for draw in self.draws)

    @property
    def verdict(self) -> Verdict:
        count = len(self.draws)
        if self.in_bath:
            shift, error = self.rate_shift or (0.0, math.inf)
            if any(math.isinf(draw.discrepancy) for draw in self.draws):  # A field overflowed.
                return "not converged"
            if abs(shift) + 2 * error <= RATE_TOLERANCE:
                return "converged"
            return "not converged" if abs(shift) - 2 * error > RATE_TOLERANCE else "inconclusive"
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
    """This is the order parameter at `space.time`. It and the drifts are the user's settings'."""
    space: Comparison
    step: Comparison
    model: Comparison | None
    """This is None in a bath, which has no second model."""
    atom_number_drift: Reals | None
    """This is |N/N(0) − 1|, where N is the number of atoms. A bath changes it: None."""
    momentum_drift: Reals | None
    """This is |P − P(0)|/N in ħ/ξ, where P is the momentum. A trap or a bath changes it: None."""
    initial_momentum: float
    """This is |P(0)|/N, in ħ/ξ."""

    @property
    def negligible(self) -> bool:
        return all(c.before_decay < NEGLIGIBLE_ERROR for c in (self.space, self.step))

    @property
    def averaging_fails(self) -> bool:
        """One draw's decay can move by chance, so the fields must also part from the start."""
        if not self.model:
            return False
        early = self.model.rms[self.model.time <= _EARLY].max()
        return not (self.model.discrepancy <= TOLERANCE or early <= _EARLY_MODEL_ERROR)


@dataclass(frozen=True)
class Convergence:
    """What `converge` found.

    Attributes:
        method: The study's model, scheme, precision, lattice and step, in words.
        refined_method: The same for the finest runs that it was compared with.
        level: The order parameter that counts as decay. It is inf if nothing can decay.
        pointwise: The errors of one draw in cos φ, site by site, against time in ξ/c.
        ensembles: The decay times, in ξ/c, of the draws that were compared. They are from all
            the ensembles of a short scan, and the extremes of a long one.
        verdict: "converged", "not converged" or "inconclusive".
        reasons: Sentences that say why, and what to do.
    """

    method: str
    refined_method: str
    level: float
    pointwise: Pointwise
    ensembles: Sequence[EnsembleDraws]
    verdict: Verdict
    reasons: Sequence[str]

    @property
    def converged(self) -> bool:
        """Whether the verdict is "converged"."""
        return self.verdict == "converged"


def judge(pointwise: Pointwise, ensembles: Sequence[EnsembleDraws], averaged: bool) -> Verdict:
    verdicts = {ensemble.verdict for ensemble in ensembles}
    broken = not np.isfinite(pointwise.cos_phase).all()
    if broken or "not converged" in verdicts or (averaged and pointwise.averaging_fails):
        return "not converged"
    unanimous = all(draw.agrees for ensemble in ensembles for draw in ensemble.draws)
    exact = pointwise.complete and pointwise.negligible and unanimous
    return "converged" if exact or verdicts == {"converged"} else "inconclusive"
