"""Subset simulation: the chance of a rare event, as a product of chances that are not rare.

The event depends on a vector z of independent unit normals, and a score says how near z comes to
it. Of N samples the best tenth is kept, and the best score left out is the next level. Markov
chains from the kept samples then draw N new ones above that level, by the moves

    z′ = √(1 − s²) z + s ξ,

where ξ is a fresh vector of normals. Such a move leaves the Gaussian law unchanged in any number of
dimensions, so it is accepted whenever its score is above the level. The step s is tuned toward 35%
acceptance. Once a tenth of the samples show the event, its chance is the product of the fractions
kept. The method is that of S.-K. Au and J. L. Beck, Probab. Eng. Mech. 16, 263 (2001).
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from mpifvd.arrays import Array, Reals

EVENT = math.inf
"""A sample that shows the event has this score, so every level holds the whole event."""
MOST_LEVELS = 64
COLUMNS = ("level", "fraction", "acceptance", "step")
"""These are the columns of `Subset.history`."""

_ACCEPTANCE = 0.35
_FIRST_STEP = 0.6


class Subset:
    """One estimate. Until it has `finished`, score its `proposal` and `tell` it that score.

    It holds only a fifth of the samples' vectors: the chains' states, and the best so far.

    Args:
        samples: The number N of samples at each level.
        normals: A function from the number of a proposal to its own vector of unit normals.
    """

    def __init__(self, samples: int, normals: Callable[[int], Reals]) -> None:
        self._normals, self._keep = normals, samples // 10
        self.told, self.failed, self.finished = 0, 0, False
        self.history: Reals = np.empty((0, len(COLUMNS)))
        """A row for each level, with the fraction of the samples that are above it, and the
        acceptance and the last step of the chains that drew those samples."""
        self._scores = np.zeros(samples)
        self._best = np.zeros((self._keep, len(normals(0))), np.float32)
        self._best_places = np.arange(self._keep)
        self._chains, self._chain_scores = self._best[:0], self._scores[:0]
        self._accepted = np.zeros(samples, bool)
        self._step = _FIRST_STEP
        self._proposal: Array | None = None

    @property
    def proposal(self) -> Array:
        """The vector that is to be scored next."""
        if self._proposal is None:
            z = self._normals(self.told)
            if len(self._chains):
                state = self._chains[self.told % len(self._scores) % len(self._chains)]
                z = math.sqrt(1 - self._step**2) * state + self._step * z
            self._proposal = z.astype(np.float32)
        return self._proposal

    def tell(self, score: float) -> None:
        """Take the proposal's score. NaN counts as the worst, and as `failed`."""
        place, z = self.told % len(self._scores), self.proposal
        if math.isnan(score):
            score, self.failed = -math.inf, self.failed + 1
        self.told, self._proposal = self.told + 1, None
        if len(self._chains):
            z, score = self._move(place, z, score)
        self._scores[place] = score
        slot = place if place < self._keep else np.argmin(self._scores[self._best_places])
        if place < self._keep or score > self._scores[self._best_places[slot]]:
            self._best[slot], self._best_places[slot] = z, place
        if place + 1 == len(self._scores):
            self._raise_level()

    @property
    def probability(self) -> float:
        """The estimate, once finished. It is 0 if no sample has shown the event."""
        return float(np.prod(self.history[:, COLUMNS.index("fraction")]))

    @property
    def events(self) -> Array:
        """Vectors of the last level that show the event, once finished. Some may be the same."""
        return self._chains

    def save(self) -> dict[str, Array]:
        """All that `restore` needs to go on bit for bit."""
        return {name: np.array(getattr(self, name)) for name in _STATE}

    def restore(self, state: Mapping[str, Array]) -> None:
        for name in _STATE:
            setattr(self, name, np.array(state[name]) if state[name].ndim else state[name].item())
        self._proposal = None

    def _move(self, place: int, z: Array, score: float) -> tuple[Array, float]:
        """The next sample of the chain whose turn it is: the proposal, or its old state again."""
        chain = place % len(self._chains)
        self._accepted[place] = score > self.history[-1, COLUMNS.index("level")]
        if self._accepted[place]:
            self._chains[chain], self._chain_scores[chain] = z, score
        if (place + 1) % self._keep == 0:
            recent = float(self._accepted[place + 1 - self._keep : place + 1].mean())
            self._step = min(1.0, self._step * math.exp(recent - _ACCEPTANCE))
        return self._chains[chain], float(self._chain_scores[chain])

    def _raise_level(self) -> None:
        scores = self._scores
        level = float(np.sort(scores)[-self._keep - 1])
        # If the best samples all have one score, none is above it, and no chain can start.
        stuck = level == scores.max() or len(self.history) + 1 == MOST_LEVELS
        self.finished = bool(stuck or np.sum(scores == EVENT) >= self._keep)
        kept = scores == EVENT if self.finished else scores > level
        moves = (self._accepted.mean(), self._step) if len(self._chains) else (math.nan,) * 2
        row = (EVENT if self.finished else level, kept.mean(), *moves)
        self.history = np.vstack([self.history, row])
        # The first chains may get one move more, so their order must not depend on their scores.
        slots = np.argsort(self._best_places)
        slots = slots[kept[self._best_places[slots]]]
        self._chains, self._chain_scores = self._best[slots], scores[self._best_places[slots]]


_STATE = (
    *("told", "finished", "failed", "history", "_scores", "_accepted", "_step"),
    *("_best", "_best_places", "_chains", "_chain_scores"),
)
