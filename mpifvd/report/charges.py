"""The violation of the Klein-Gordon energy and momentum, against time and n̄."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpifvd.analysis.violation import Violation, exponent, violation
from mpifvd.physics.hamiltonian import klein_gordon_potential
from mpifvd.report.cells import by_column, with_error
from mpifvd.report.members import (
    MOST_FIGURES,
    Member,
    members,
    names,
    scans_of,
    spread_out,
    titled,
)
from mpifvd.report.plate import Analysed, Plate
from mpifvd.report.style import COLOURS, MARKERS, add_legend, new_figure, shades

_ENERGY, _EXCITATION, _MOMENTUM = "|ΔH| / H", "|ΔH| / (H − H_fv)", "|ΔP| / |P|"
_SYMBOLS = {
    _ENERGY: r"$|\Delta H|\,/\,H$",
    _EXCITATION: r"$|\Delta H|\,/\,(H - H_\mathrm{fv})$",
    _MOMENTUM: r"$|\Delta P|\,/\,|P|$",
}


def plates(data: Analysed) -> Iterator[Plate]:
    # The Klein-Gordon field lives on a uniform background.
    found = [m for m in members(data) if "charges" in m.stored and not m.trapped]
    for scan in scans_of("nbar", (m for m in found if m.rate.trajectories))[:MOST_FIGURES]:
        scan = spread_out(scan)
        common = min(member.stored.usable for member in scan)
        measured = {member: violations(member, common) for member in scan}
        scan = [m for m in scan if all(0 < v.overall < math.inf for v in measured[m].values())]
        if scan:
            yield _plate(scan, [measured[member] for member in scan])


def violations(member: Member, trajectories: int) -> dict[str, Violation]:
    """Of the first so many trajectories, until each decays."""
    alive = member.alive(member.stored["charges/time"][...], with_margin=False)[:trajectories]
    excitation = member.stored["charges/energy"][:trajectories][..., None]
    plateau = klein_gordon_potential(np.array(math.pi), member.system) * member.lattice.volume
    return {
        _ENERGY: violation(excitation + plateau, alive),
        _EXCITATION: violation(excitation, alive),
        _MOMENTUM: violation(member.stored["charges/momentum"][:trajectories], alive),
    }


def _growth(found: Violation) -> float:
    quarter = max(1, (len(found.in_time) - 1) // 4)
    early, late = found.in_time[1 : 1 + quarter].mean(), found.in_time[-quarter:].mean()
    return round(float(late / early), 2) if early else math.nan


def _plate(scan: Sequence[Member], measured: Sequence[dict[str, Violation]]) -> Plate:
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
    nbar = np.array([member.rate.nbar for member in scan])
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
    return Plate("charges", titled("Klein-Gordon charges", scan), caption, figure, table)
