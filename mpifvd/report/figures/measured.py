"""An experiment's shots on the predicted survival, and each ensemble's likelihood."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpifvd.analysis.shots import RESAMPLES, ShotTable
from mpifvd.report.ensembles import MOST_CURVES, describe
from mpifvd.report.figure import ReportFigure
from mpifvd.report.laboratory_units import IN_USE
from mpifvd.report.style import add_legend, new_figure, shades
from mpifvd.results.measurements import Measurements


def figures(found: Sequence[Measurements], fits: ShotTable) -> Iterator[ReportFigure]:
    best, shots, keys = fits.best, fits.best.measured, fits.varying or ["nbar"]
    least = sorted(row.log_likelihood for row in fits)[-MOST_CURVES:][0]
    shown = [row for row in fits if row.log_likelihood >= least]
    figure, (curves, *ranks) = new_figure(1 + (len(shown) > 1))
    names = [describe(row.settings, keys) for row in shown]
    for place, (row, colour) in enumerate(zip(shown, shades(len(shown)), strict=True)):
        ensemble = next(e for e in found if e.settings == row.settings)
        line = {"color": colour, "label": names[place], "lw": 1.2}
        curves.step(ensemble.time, ensemble.survival, where="post", **line)
        if row is best:
            decayed, error = ensemble.decayed_by(ensemble.time)
            band = 1 - decayed - error, 1 - decayed + error
            curves.fill_between(ensemble.time, *band, step="post", color=colour, alpha=0.25, lw=0)
        for axes in ranks:
            axes.plot(row.log_likelihood - best.log_likelihood, place, "o", color=colour)
    reach = np.abs(shots.interval - shots.survival)
    curves.errorbar(shots.time, shots.survival, reach, fmt="ok", ms=3.5, lw=1, label="measured")
    end = 1.1 * shots.time[-1] or None
    curves.set(xlabel="hold time [ξ/c]", ylabel="survival", xlim=(0, end), ylim=(-0.03, 1.03))
    for axes in ranks:
        axes.set(xlabel="ln(likelihood) less the greatest", yticks=[], ylabel="ensemble")
        axes.invert_yaxis()
    add_legend(figure, curves)
    caption = (
        "The share of the measured shots that had not decayed, with one-sigma binomial (Wilson) "
        "intervals, on the predicted survival. Hold times count from the simulation's start, "
        "before any protocol. A trajectory has decayed from its first passage above the table's "
        f"threshold, which is {best.threshold:g} for the likeliest ensemble, "
        f"{describe(best.settings, keys)}. The band is that curve's sampling error, for which the "
        f"likelihood and χ² allow. χ² should be near {len(shots.time)}, the number of hold times, "
        f"and p is the share of {RESAMPLES + 1} trials that reach it. A small p means a misfit."
    )
    rows = [
        {
            "ensemble": describe(row.settings, keys),
            "threshold": row.threshold,
            "ln(likelihood)": f"{row.log_likelihood:.2f}".replace("-", "−"),
            "χ²": row.chi_squared,
            "p": row.p_value,
            "status": row.record(IN_USE.get())["status"],
        }
        for row in fits
    ]
    yield ReportFigure("measured", "Measured decays", caption, figure, rows)
