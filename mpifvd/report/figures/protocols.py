"""Each protocol, and the decays that follow it, from all the files."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpifvd.kinds import kind_of
from mpifvd.report.ensembles import names, quoted, spread_out
from mpifvd.report.figure import ReportFigure
from mpifvd.report.style import add_legend, new_figure, shades
from mpifvd.results.measurements import Measurements

_AXES = {"epsilon": r"$\epsilon$", "lambda_": r"$\lambda$", "detuning": r"$\Delta$ [gn/ħ]"}
_EARLY_OSCILLATIONS = 2
"""The table's early decays come within this many oscillations after the last change."""


def figures(found: Sequence[Measurements]) -> Iterator[ReportFigure]:
    fair = [e for e in found if not kind_of(e.result.parameters).unfair]
    if shown := spread_out([e for e in fair if e.stored.protocol and e.rate.trajectories]):
        yield _figure(shown)


def _figure(found: Sequence[Measurements]) -> ReportFigure:
    protocols = [protocol for ensemble in found if (protocol := ensemble.stored.protocol)]
    given = [ensemble.result.parameters.protocol for ensemble in found]
    changed = [key for key in _AXES if any(getattr(section, key) for section in given)]
    if any(section.final_detuning for section in given) and "detuning" not in changed:
        changed.append("detuning")
    figure, (*panels, decays) = new_figure(len(changed) + 1)
    last_end = max(protocol.end for protocol in protocols)
    margin = 0.15 * max(1.0, last_end)
    rows, latest = [], margin
    series = zip(found, protocols, names(found), shades(len(found)), strict=True)
    for ensemble, protocol, name, colour in series:
        for axes, key in zip(panels, changed, strict=True):
            start, knots = getattr(ensemble.stored.system, key), getattr(protocol, key)
            time = (-margin, 0, *np.minimum(protocol.time, protocol.end), last_end + margin)
            axes.plot(time, (start, start, *knots, knots[-1]), color=colour, lw=1.2)
            axes.set(xlabel="time $t$ [ξ/c]", ylabel=_AXES[key])
        since = ensemble.time - protocol.end
        decays.step(since, 1 - ensemble.survival, where="post", color=colour, lw=1.2, label=name)
        early = _EARLY_OSCILLATIONS * ensemble.analysis.method.oscillation
        latest = max(latest, min(2.5 * early, since[-1]))
        rows.append(
            {
                "ensemble": name,
                "last change [ξ/c]": protocol.end,
                "decayed by then": ensemble.decayed_by(protocol.end),
                "early time [ξ/c]": protocol.end + early,
                "decayed by that": ensemble.decayed_by(protocol.end + early),
                "Γ [c/ξ]": quoted(ensemble.rate),
            }
        )
    fewest = 0.7 / max(ensemble.rate.trajectories for ensemble in found)
    decays.set(xlabel="time from the last change [ξ/c]", ylabel="share decayed")
    decays.set(xlim=(-latest / 5, latest), ylim=(fewest, 1.3))
    decays.set_yscale("log")
    add_legend(figure, decays)
    caption = (
        "The values left of t = 0 are those of the initial state. The last panel has the share of "
        "the trajectories that have decayed. The table's early time is two oscillations "
        "after the protocol's last change, and Γ is measured after that change alone."
    )
    return ReportFigure("protocols", "Protocols", caption, figure, rows)
