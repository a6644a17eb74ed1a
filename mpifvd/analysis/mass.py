"""The effective mass: the frequency at which the uniform part of the phase oscillates."""

import math
from dataclasses import dataclass

import numpy as np

from mpifvd.arrays import Array, Reals
from mpifvd.parameters.values import System
from mpifvd.physics.bogoliubov import ring_modes

_FEWEST_PERIODS = 2
_REACH = 2.0
"""The search runs up to this many times the expected frequency."""
_RESAMPLES = 200
_ROUNDING = 1e-3
"""Single precision alone stirs the uniform phase by about a third of this many radians."""


@dataclass(frozen=True, eq=False)
class EffectiveMass:
    """The effective mass, which is the peak in the mean periodogram of the uniform phase.

    Attributes:
        frequency: The peak's centre, as an angular frequency in c/ξ.
        error: Its bootstrap error, which is NaN for a single trajectory.
        trajectories: How many trajectories lived long enough to count.
        frequencies: The angular frequencies of the periodogram, in c/ξ.
        power: The mean periodogram, with its peak at 1.
        bare: The mass of the linear theory in a uniform cloud, in c/ξ.
        near_rounding: Whether the oscillation is so weak that it needs double precision.
    """

    frequency: float
    error: float
    trajectories: int
    frequencies: Reals
    power: Reals
    bare: float
    near_rounding: bool


def bare_mass(system: System) -> float:
    """Return the gap in the linear theory's dispersion relation, in c/ξ."""
    return float(ring_modes(np.array([1e-5]), system).frequency.max())


def find_oscillation(
    signals: Reals, alive: Array, interval: float, expected: float, single: bool = False
) -> EffectiveMass | None:
    """Find the centre of the peak in the mean periodogram, with a bootstrap error.

    Each row of `signals` is used for as long as it is `alive`, if that is at least two periods
    of the `expected` frequency. The result is None if no row is, or if samples are too far apart.
    `single` says that the signals were computed in single precision.
    """
    if _REACH * expected * interval > math.pi:
        return None
    lives = np.cumprod(alive & np.isfinite(signals), axis=1).sum(axis=1)
    long_enough = np.flatnonzero(lives * interval * expected >= _FEWEST_PERIODS * 2 * math.pi)
    if not len(long_enough):
        return None
    padded = 16 * int(lives.max())
    frequencies = 2 * math.pi * np.fft.rfftfreq(padded, interval)
    frequencies = frequencies[frequencies <= _REACH * expected]
    powers = np.empty((len(long_enough), len(frequencies)))
    for power, row in zip(powers, long_enough, strict=True):
        signal = signals[row, : lives[row]].astype(float)
        taper = np.hanning(len(signal))
        tapered = taper * (signal - np.average(signal, weights=taper))
        power[:] = np.abs(np.fft.rfft(tapered, padded)[: len(frequencies)]) ** 2 / len(signal)
    total = powers.sum(axis=0)
    if not total.any():
        return None
    count = len(powers)
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    resampled = [_centre(frequencies, power) for power in draws @ powers if power.any()]
    error = float(np.std(resampled, ddof=1)) if count > 1 else math.nan
    centre, weak = _centre(frequencies, total), single and bool(np.nanstd(signals) < _ROUNDING)
    return EffectiveMass(centre, error, count, frequencies, total / total.max(), expected, weak)


def _centre(frequencies: Reals, power: Reals) -> float:
    """Return the centroid of the power above half the maximum, which is steadier than its place."""
    return float(np.average(frequencies, weights=np.maximum(power - power.max() / 2, 0)))
