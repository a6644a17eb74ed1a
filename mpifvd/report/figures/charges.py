"""The violation of the Klein-Gordon energy and momentum, against time and n̄."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpifvd.analysis.violation import CHARGES, Charges
from mpifvd.report.ensembles import MOST_FIGURES, names, scans_of, spread_out, titled
from mpifvd.report.figure import ReportFigure
from mpifvd.report.style import COLOURS, MARKERS, add_legend, new_figure, shades
from mpifvd.results.measure import charge_exponents
from mpifvd.results.measurements import Measurements

_COLUMNS = {"energy": "|ΔH| / H", "excitation": "|ΔH| / (H − H_fv)", "momentum": "|ΔP| / |P|"}
_SYMBOLS = {
    "energy": r"$|\Delta H|\,/\,H$",
    "excitation": r"$|\Delta H|\,/\,(H - H_\mathrm{fv})$",
    "momentum": r"$|\Delta P|\,/\,|P|$",
}


def figures(ensembles: Sequence[Measurements]) -> Iterator[ReportFigure]:
    # The Klein-Gordon field lives on a uniform background.
    found = [e for e in ensembles if "charges" in e.stored and not e.trapped]
    usable = [e for e in found if e.rate.trajectories and e.stored.usable]
    for scan in scans_of("nbar", usable)[:MOST_FIGURES]:
        scan = spread_out(scan)
        common = min(ensemble.stored.usable for ensemble in scan)
        measured = {ensemble: ensemble.charges(common) for ensemble in scan}
        if scan := [ensemble for ensemble in scan if _fits_log_axes(measured[ensemble])]:
            yield _figure(scan, [measured[ensemble] for ensemble in scan], common)


def _fits_log_axes(charges: Charges) -> bool:
    return all(0 < getattr(charges, kind).overall < math.inf for kind in CHARGES)


def _row(name: str, charges: Charges) -> dict[str, Any]:
    violations = {column: getattr(charges, kind) for kind, column in _COLUMNS.items()}
    return {
        "ensemble": name,
        **{column: (v.overall, v.error) for column, v in violations.items()},
        "growth of ΔH": round(charges.energy.growth, 2),
        "growth of ΔP": round(charges.momentum.growth, 2),
    }


def _figure(
    scan: Sequence[Measurements], measured: Sequence[Charges], trajectories: int
) -> ReportFigure:
    figure, (energy, momentum, scaling) = new_figure(3)
    for axes, kind in ((energy, "energy"), (momentum, "momentum")):
        for found, name, colour in zip(measured, names(scan), shades(len(scan)), strict=True):
            axes.plot(found.time, getattr(found, kind).in_time, color=colour, lw=1, label=name)
        axes.set(xlabel="time $t$ [ξ/c]", ylabel=_SYMBOLS[kind], yscale="log")
    rows = list(map(_row, names(scan), measured))
    nbar = np.array([ensemble.rate.nbar for ensemble in scan])
    upper = slice(min(len(scan) // 2, len(scan) - 2), None)
    powers = charge_exponents(scan[upper], trajectories) if len(scan) > 1 else {}
    exponents: dict[str, Any] = {"ensemble": f"exponent, from {names(scan)[upper][0]}"}
    for kind, colour, marker in zip(CHARGES, COLOURS, MARKERS, strict=False):
        column = [getattr(found, kind) for found in measured]
        value, error = np.array([(v.overall, v.error) for v in column]).T
        scaling.errorbar(nbar, value, error, fmt=marker, color=colour, ms=4, label=_SYMBOLS[kind])
        if powers:
            power, power_error = powers[kind]
            height = np.exp(np.mean(np.log(value[upper] / nbar[upper] ** power)))
            scaling.plot(nbar[upper], height * nbar[upper] ** power, "--", color=colour, lw=1)
            exponents[_COLUMNS[kind]] = (power, power_error)
    scaling.set(xlabel=r"density $\bar n$", ylabel="violation", xscale="log", yscale="log")
    scaling.legend(frameon=False, fontsize="small", loc="lower left")
    add_legend(figure, energy)
    caption = (
        "The change since t = 0 of the relative phase's Klein-Gordon energy H and momentum P, "
        "over their initial size: root mean squares over the undecayed trajectories, and in the "
        "last panel over time too, with jackknife errors. Dashed lines are power laws through the "
        "upper half of the densities. H is measured from the true vacuum, so it includes the "
        "constant energy H_fv of the false one; H − H_fv is the energy of the fluctuations alone. "
        "Growth is the violation in the last quarter of the run over that in the first."
    )
    rows += [exponents] * (len(scan) > 1)
    return ReportFigure("charges", titled("Klein-Gordon charges", scan), caption, figure, rows)
