"""Statistics of an ensemble's first bubbles, from the rows under `bubbles/`."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import chisquare

from mpifvd.analysis.measured import Measured
from mpifvd.analysis.median import median_with_error
from mpifvd.arrays import Array, Reals
from mpifvd.semiclassical.bounce import Bounce

_EXPECTED_PER_CELL = 5
_MOST_CELLS = 16


class WallSpeeds(NamedTuple):
    """The bubbles' median `radius` in ξ, and their walls' median `speed` and its `error`.

    There is one entry for each interval between ages. Speeds are over the speed of sound.
    """

    radius: Reals
    speed: Reals
    error: Reals


class Profile(NamedTuple):
    """The mean relative `phase` φ/φ₀ at each distance, and its standard `error`, in radians."""

    phase: Reals
    error: Reals


@dataclass(frozen=True, eq=False)
class Bubbles:
    """The first bubble of each trajectory that has one.

    Attributes:
        trajectories: How many trajectories were searched.
        time: When each bubble's core first passed cos = 0, in ξ/c.
        position: Where it did so, in ξ, shaped (bubbles, dimensions).
        wall_speed: Each bubble's late wall speed, in c.
        radius: Its radius at cos = 0, in ξ, shaped (bubbles, ages).
        profile: Its phase φ/φ₀ in radians, shaped (bubbles, ages, distances).
        age: The times since birth at which a bubble is measured, in ξ/c.
        distance: The distances from its centre at which its phase is measured, in ξ.
        lengths: The sides of the box, in ξ.
        sound_speed: The relative phase's speed of sound, the analogue of light's, in c. In a
            ferromagnet it is √|gₛ|, and a profile's phase is the arccosine of the order parameter.
        wide_axes: The axes along which bubbles have walls. They fill the others.
    """

    trajectories: int
    time: Reals
    position: Reals
    wall_speed: Reals
    radius: Reals
    profile: Reals
    age: Reals
    distance: Reals
    lengths: tuple[float, ...]
    sound_speed: float
    wide_axes: list[int]

    @property
    def median_time(self) -> Measured:
        """The median time of birth, in ξ/c."""
        median, error = median_with_error(self.time)
        # Births are timed to a frame, and ties would otherwise shrink the error to nothing.
        return Measured(median, max(error, float(self.age[1]) / 2))

    @property
    def uniformity_p(self) -> float | None:
        """The p-value of an even spread over the box. It is None for too few bubbles."""
        lengths = tuple(self.lengths[axis] for axis in self.wide_axes)
        return uniformity_p_value(self.position[:, self.wide_axes], lengths)

    @property
    def median_wall_speed(self) -> Measured:
        """The median late wall speed, over the speed of sound."""
        return median_with_error(self.wall_speed / self.sound_speed)

    @property
    def growth(self) -> WallSpeeds:
        """The speed of the walls against the radius, as the bubbles grow."""
        radius, speed, error = growth_curve(self.radius, self.age)
        return WallSpeeds(radius, speed / self.sound_speed, error / self.sound_speed)

    def mean_profile(self, radius: float | None = None) -> Profile:
        """Average the phase over the bubbles, at each `distance` from their centres.

        Args:
            radius: Take each bubble at the age when its radius is nearest to this, in ξ. By
                default each is taken at birth.
        """
        ages = 0 if radius is None else age_of_radius(self.radius, radius)
        return Profile(*stacked_profile(self.profile[np.arange(len(self.profile)), ages]))

    def instanton_radius(self, bounce: Bounce) -> float | None:
        """Return the bounce's radius at cos = 0 in ξ, or None if most bubbles are born larger."""
        radius = float(np.interp(math.pi / 2, bounce.phase, bounce.radius))
        return radius if 2 * np.sum(self.radius[:, 0] < radius) > len(self.radius) else None


def uniformity_p_value(places: Reals, lengths: tuple[float, ...]) -> float | None:
    """Pearson's test that `places`, shaped (bubbles, dimensions), fill the box evenly.

    None if there are too few to fill two cells along each axis.
    """
    cells = min(_MOST_CELLS, len(places) // _EXPECTED_PER_CELL)
    per_axis = math.floor(cells ** (1 / len(lengths)) + 1e-9)
    if per_axis < 2:
        return None
    counts, _ = np.histogramdd(places, per_axis, [(-side / 2, side / 2) for side in lengths])
    return float(chisquare(counts.ravel()).pvalue)


def growth_curve(radius: Reals, age: Reals) -> Reals:
    """Median radius, median dR/dt and its error between successive ages, shaped (3, intervals).

    An interval that fewer than half of the bubbles live through is left out: those that do are
    the slow ones.
    """
    speeds, middles = np.diff(radius) / np.diff(age), (radius[:, 1:] + radius[:, :-1]) / 2
    rows = [
        (median_with_error(middle)[0], *median_with_error(speed))
        for middle, speed in zip(middles.T, speeds.T, strict=True)
        if 2 * np.isfinite(speed).sum() >= len(speed) > 0
    ]
    return np.array(rows).reshape(-1, 3).T


def age_of_radius(radius: Reals, wanted: float) -> Array:
    """For each bubble, the index of the age at which its radius is nearest to the one wanted."""
    return np.asarray(np.argmin(np.nan_to_num(np.abs(radius - wanted), nan=np.inf), axis=1))


def stacked_profile(profiles: Reals) -> tuple[Reals, Reals]:
    """The circular mean of phases shaped (bubbles, distances), and its standard error.

    The mean is in [−π/2, 3π/2). Both are NaN where fewer than two bubbles have a value.
    """
    known = np.isfinite(profiles)
    count = np.where(known.sum(axis=0) > 1, known.sum(axis=0), np.nan)
    turns = np.exp(1j * np.where(known, profiles, 0).astype(float)) * known
    total = turns.sum(axis=0)
    mean = np.angle(total)
    across = np.sum((turns * np.exp(-1j * mean)).imag ** 2, axis=0)
    error = np.sqrt(across * count / (count - 1)) / (np.abs(total) + 1e-300)
    return np.where(np.isnan(count), np.nan, (mean + np.pi / 2) % (2 * np.pi) - np.pi / 2), error
