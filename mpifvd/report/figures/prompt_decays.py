"""The chance of a prompt decay against n̄, beside the slope of Γ for the same physics."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpifvd.report.ensembles import density_scans, describe, telling
from mpifvd.report.figure import ReportFigure
from mpifvd.report.figures.rates import Scan, instanton_slope, plot_scan
from mpifvd.report.style import COLOURS, MARKERS, add_legend, new_figure
from mpifvd.results.measure import slope_of
from mpifvd.results.measurements import Measurements
from mpifvd.tables.settings import varying


def figures(found: Sequence[Measurements]) -> Iterator[ReportFigure]:
    long = [scan for scan in density_scans(found, "probability") if slope_of(scan)]
    for start in range(0, len(long), len(COLOURS)):
        shown = long[start : start + len(COLOURS)]
        yield _figure(shown, density_scans(found, "gamma"), telling(long))


def _figure(shown: Sequence[Scan], fitted: Sequence[Scan], keys: Sequence[str]) -> ReportFigure:
    figure, (axes,) = new_figure(inches=(4.4, 3.5))
    rows, guides = [], []
    for scan, colour, marker in zip(shown, COLOURS, MARKERS, strict=False):
        label = describe(scan[0].settings, keys)
        fits = (slope_of(other) for other in fitted if _same_physics(other[0], scan[0]))
        gamma = next(filter(None, fits), None)
        slopes = {"fitted Γ": gamma.slope if gamma else None, "instanton": instanton_slope(scan)}
        guides.append((scan[0].rate, scan[-1].rate.nbar, colour, slopes))
        if fit := plot_scan(axes, scan, label, colour, marker):
            rows.append(
                {
                    "series": label,
                    "slope of ln P in n̄": (fit.slope, fit.slope_error),
                    "χ²": round(fit.chi_squared, 1),
                    "degrees of freedom": fit.points - 2,
                    "the fitted Γ's slope": gamma and (gamma.slope, gamma.slope_error),
                    "the instanton's slope": slopes["instanton"],
                }
            )
    axes.set(xlabel=r"density $\bar n$", ylabel="chance $P$ of a prompt decay", yscale="log")
    axes.set_ylim(axes.get_ylim())
    for place, (first, end, colour, slopes) in enumerate(guides):
        nbar = np.linspace(first.nbar, end, 200)
        for (name, slope), style in zip(slopes.items(), ("-.", ":"), strict=True):
            if slope:
                line = (first.probability or 0) * np.exp(slope * (nbar - first.nbar))
                label = "" if place else f"slope of the {name}"
                axes.plot(nbar, line, style, color=colour, lw=1, label=label)
    add_legend(figure, axes)
    caption = (
        "The chance P of passing the threshold within the duration, by subset simulation, with "
        "one-sigma errors from the scatter of the repeats. An open symbol has a remark in its "
        "status. The dashed line is a fit of ln P = a + b n̄. The other lines start from the first "
        "point, with the slope of the bare instanton, and with that of the fitted Γ if the report "
        "also has a plain study of the same physics."
    )
    title = "Prompt decays against density"
    return ReportFigure("prompt-decays", title, caption, figure, rows)


def _same_physics(first: Measurements, second: Measurements) -> bool:
    alike = first.lattice.lengths == second.lattice.lengths
    return alike and set(varying([first.stored.settings, second.stored.settings])) <= {"nbar"}
