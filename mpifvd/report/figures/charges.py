"""The violation of the Klein-Gordon energy and momentum, against time and n̄."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpifvd.analysis.violation import Violation, exponent, violation
from mpifvd.physics.hamiltonian import klein_gordon_potential
from mpifvd.report.cells import by_column, with_error
from mpifvd.report.ensembles import MOST_FIGURES, names, scans_of, spread_out, titled
from mpifvd.report.figure import ReportFigure
from mpifvd.report.style import COLOURS, MARKERS, add_legend, new_figure, shades
from mpifvd.results.measurements import Measurements

_ENERGY, _EXCITATION, _MOMENTUM = "|ΔH| / H", "|ΔH| / (H − H_fv)", "|ΔP| / |P|"
_SYMBOLS = {
    _ENERGY: r"$|\Delta H|\,/\,H$",
    _EXCITATION: r"$|\Delta H|\,/\,(H - H_\mathrm{fv})$",
    _MOMENTUM: r"$|\Delta P|\,/\,|P|$",
}


def figures(ensembles: Sequence[Measurements]) -> Iterator[ReportFigure]:
    # The Klein-Gordon field lives on a uniform background.
    found = [e for e in ensembles if "charges" in e.stored and not e.trapped]
    for scan in scans_of("nbar", (e for e in found if e.rate.trajectories))[:MOST_FIGURES]:
        scan = spread_out(scan)
        common = min(ensemble.stored.usable for ensemble in scan)
        measured = {ensemble: violations(ensemble, common) for ensemble in scan}
        scan = [e for e in scan if all(0 < v.overall < math.inf for v in measured[e].values())]
        if scan:
            yield _figure(scan, [measured[ensemble] for ensemble in scan])


def violations(ensemble: Measurements, trajectories: int) -> dict[str, Violation]:
    """Of the first so many trajectories, until each decays."""
    alive = ensemble.alive(ensemble.stored["charges/time"][...], with_margin=False)[:trajectories]
    excitation = ensemble.stored["charges/energy"][:trajectories][..., None]
    plateau = klein_gordon_potential(np.array(math.pi), ensemble.system) * ensemble.lattice.volume
    return {
        _ENERGY: violation(excitation + plateau, alive),
        _EXCITATION: violation(excitation, alive),
        _MOMENTUM: violation(ensemble.stored["charges/momentum"][:trajectories], alive),
    }


def _growth(found: Violation) -> float:
    quarter = max(1, (len(found.in_time) - 1) // 4)
    early, late = found.in_time[1 : 1 + quarter].mean(), found.in_time[-quarter:].mean()
    return round(float(late / early), 2) if early else math.nan


def _figure(scan: Sequence[Measurements], measured: Sequence[dict[str, Violation]]) -> ReportFigure:
    figure, (energy, momentum, scaling) = new_figure(3)
    time = scan[0].stored["charges/time"][...]
    for axes, kind in ((energy, _ENERGY), (momentum, _MOMENTUM)):
        for found, name, colour in zip(measured, names(scan), shades(len(scan)), strict=True):
            axes.plot(time, found[kind].in_time, color=colour, lw=1, label=name)
        axes.set(xlabel=r"time $t$  ($\xi/c$)", ylabel=_SYMBOLS[kind], yscale="log")
    rows: list[dict[str, Any]] = [
        {"ensemble": name}
        | {kind: with_error(v.overall, v.error) for kind, v in found.items()}
        | {"growth of ΔH": _growth(found[_ENERGY]), "growth of ΔP": _growth(found[_MOMENTUM])}
        for name, found in zip(names(scan), measured, strict=True)
    ]
    nbar = np.array([ensemble.rate.nbar for ensemble in scan])
    upper = slice(min(len(scan) // 2, len(scan) - 2), None)
    exponents = {"ensemble": f"exponent, from {names(scan)[upper][0]}"}
    for kind, colour, marker in zip(_SYMBOLS, COLOURS, MARKERS, strict=False):
        column = [found[kind] for found in measured]
        value, error = np.array([(v.overall, v.error) for v in column]).T
        scaling.errorbar(nbar, value, error, fmt=marker, color=colour, ms=4, label=_SYMBOLS[kind])
        if len(scan) > 1:
            power, power_error = exponent(nbar[upper], column[upper])
            height = np.exp(np.mean(np.log(value[upper] / nbar[upper] ** power)))
            scaling.plot(nbar[upper], height * nbar[upper] ** power, "--", color=colour, lw=1)
            exponents[kind] = with_error(power, power_error)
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
    table = by_column(rows + [exponents] * (len(scan) > 1))
    return ReportFigure("charges", titled("Klein-Gordon charges", scan), caption, figure, table)
