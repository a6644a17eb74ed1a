"""Whether the rate depends on the share of trajectories that may cross the threshold downward."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpifvd.report.ensembles import names, spread_out, titled
from mpifvd.report.figure import ReportFigure
from mpifvd.report.style import COLOURS, add_legend, new_figure
from mpifvd.results.measure import rate_with
from mpifvd.results.measurements import Measurements

_FACTORS = (0.5, 2.0)
_MOST_ENSEMBLES = 18


def figures(ensembles: Sequence[Measurements]) -> Iterator[ReportFigure]:
    analysis = ensembles[0].result.parameters.analysis
    usual = analysis.crossing_fraction
    # Where even the larger fraction is less than one trajectory, nothing can change.
    found = [e for e in ensembles if e.rate.gamma and 2 * usual * e.rate.trajectories >= 1]
    if analysis.threshold != "adaptive" or usual >= 0.5 or not found:
        return
    found = spread_out(found, _MOST_ENSEMBLES)
    gamma, error = np.array([(e.rate.gamma, e.rate.gamma_error) for e in found]).T
    places = np.arange(len(found))
    figure, (axes,) = new_figure(inches=(4.5, 2.8))
    axes.use_sticky_edges = False
    axes.barh(places, 200 * error / gamma, left=-100 * error / gamma, color="0.88")
    rows = [
        {
            "ensemble": name,
            "Γ [c/ξ]": (value, sigma),
            "its error (%)": round(100 * sigma / value, 1),
            "threshold": ensemble.rate.threshold,
        }
        for name, ensemble, value, sigma in zip(names(found), found, gamma, error, strict=True)
    ]
    for factor, colour, marker in zip(_FACTORS, COLOURS, "ox", strict=False):
        rates = [rate_with(e, {"analysis.crossing_fraction": factor * usual}) for e in found]
        change = 100 * (np.array([rate.gamma for rate in rates], float) / gamma - 1)
        share = f"{100 * factor * usual:g}%"
        axes.plot(change, places, marker, color=colour, ms=5, label=share)
        for row, rate, percent in zip(rows, rates, change, strict=True):
            row[f"threshold at {share}"] = rate.threshold
            row[f"change of Γ at {share} (%)"] = round(percent, 1)
    axes.axvline(0, color="black", lw=0.6)
    axes.set_yticks(places, names(found), fontsize="small")
    axes.set(xlabel=r"change of $\Gamma$ [%]", ylabel="ensemble", ylim=(len(found) - 0.4, -0.6))
    add_legend(figure, axes)
    caption = (
        f"The threshold is the lowest level that at most {100 * usual:g}% of the trajectories "
        "cross downward within one crossing window. The symbols show how Γ moves if that "
        "fraction is halved or doubled. Grey bars are Γ's own one-sigma error."
    )
    title = titled("Sensitivity to the threshold", found)
    yield ReportFigure("sensitivity", title, caption, figure, rows)
