"""How much the false vacuum's fluctuations grow before it decays.

They lift the order parameter above its value in the false vacuum, by a *height* that is in
proportion to their power. A bubble lifts it too, long before it reaches the threshold, so the
height is taken at the time when the typical trajectory's bubble is born.
"""

from functools import partial

import numpy as np

from mpifvd.analysis.rates import SIGNIFICANCE
from mpifvd.analysis.sample import Sample
from mpifvd.analysis.table import WARMED
from mpifvd.analysis.traces import Summary
from mpifvd.arrays import Reals
from mpifvd.findings import Finding

_WARM, _CALM = 0.3, -0.03
"""A `warming` beyond these is remarked on. A bath settles upward by up to 0.15. Calming is slight
even where it stops decay, since it leaves the short waves, which make most of the height."""
_FEWEST = 4
_LEAST_HEIGHT = 1e-5
"""Single precision cannot follow a smaller height."""


def warming_of(
    sample: Sample, passages: Reals, level: float, resting: float, span: tuple[float, float]
) -> tuple[float | None, list[Finding]]:
    """Return the median relative change of the undecayed trajectories' heights, and any finding.

    Args:
        sample: The trajectories.
        passages: Each finished one of them passed the threshold at this time, or at inf.
        level: The threshold.
        resting: The order parameter has this value in a false vacuum with no fluctuations.
        span: The change counts from the first of these times. Heights are averaged over the
            second, which is their period of oscillation.
    """
    interval = float(sample.time[1])
    start, period = (round(time / interval) for time in span)
    life = np.rint(np.minimum(passages, sample.last_time) / interval).astype(int)
    if not np.any(life > start):
        return None, []
    typical = int(np.quantile(life[life > start], 0.5, method="lower"))
    rises = partial(_rises, level=level, halfway=(resting + level) / 2)
    rise = sample.summarise(rises).columns[0][np.isfinite(passages) & (life > start)]
    end = typical - round(2 * np.median(rise) if len(rise) else 0)
    if (width := min(period, (end - start) // 2)) < 1:
        return None, []
    means = sample.summarise(partial(_means, starts=(start, end - width), width=width)).columns
    early, late = (mean[life >= typical] - resting for mean in means)
    if len(early) < _FEWEST or np.quantile(early, 0.1) < _LEAST_HEIGHT:
        return None, []
    change = late / np.maximum(early, _LEAST_HEIGHT) - 1
    warming = float(np.median(change))
    # By Hoeffding's inequality, chance alone seldom gives one sign so large a majority.
    significant = np.exp(-(np.sum(np.sign(change)) ** 2) / (2 * len(change))) < SIGNIFICANCE
    if not significant or _CALM < warming < _WARM:
        return warming, []
    code, how = (WARMED, "warmed") if warming > 0 else ("calmed", "calmed")
    words = (
        f"{how} by {abs(warming):.0%}: this is a {how} state's rate, and `mpifvd theory` gives the "
        "initial one's"
    )
    return warming, [Finding(code, words)]


def _rises(traces: Reals, level: float, halfway: float) -> Summary:
    """Count the samples of each trace's last climb from `halfway` to its first above `level`."""
    before = ~np.logical_or.accumulate(traces > level, axis=1)
    last_low = np.argmax((before & (traces <= halfway))[:, ::-1], axis=1)
    return Summary((np.maximum(before.sum(axis=1) - (traces.shape[1] - last_low), 0),))


def _means(traces: Reals, starts: tuple[int, ...], width: int) -> Summary:
    """Average each trace over windows of `width` samples."""
    return Summary(tuple(traces[:, i : i + width].sum(axis=1, dtype=float) / width for i in starts))
