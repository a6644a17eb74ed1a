"""The effective mass of the false vacuum against the bare one."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpifvd.analysis.mass import Oscillation, find_oscillation
from mpifvd.physics.bogoliubov import ring_modes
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
from mpifvd.report.style import COLOURS, add_legend, new_figure, shades

_ROUNDING = 1e-3
"""Single precision alone stirs the uniform phase by about a third of this."""


def plates(data: Analysed) -> Iterator[Plate]:
    found = [m for m in members(data) if "mean_phase" in m.stored and m.has_false_vacuum]
    for scan in scans_of("nbar", found)[:MOST_FIGURES]:
        measured = {m: peak for m in spread_out(scan) if (peak := oscillation_of(m))}
        if measured:
            yield _plate(list(measured), list(measured.values()))


def bare_mass(member: Member) -> float:
    """The gap in the linear theory's dispersion relation, which weak noise must reproduce."""
    return float(ring_modes(np.array([1e-5]), member.system).frequency.max())


def oscillation_of(member: Member) -> Oscillation | None:
    time, phase = member.stored["mean_phase/time"][...], member.rows("mean_phase/phase")
    return find_oscillation(phase, member.alive(time), time[1], bare_mass(member))


def lost_in_rounding(member: Member) -> bool:
    single = member.result.parameters.evolution.precision == "single"
    return single and bool(np.nanstd(member.rows("mean_phase/phase")) < _ROUNDING)


def _plate(scan: Sequence[Member], peaks: Sequence[Oscillation]) -> Plate:
    bare = bare_mass(scan[0])
    figure, (spectra, masses) = new_figure(2)
    for peak, name, colour in zip(peaks, names(scan), shades(len(scan)), strict=True):
        spectra.plot(peak.frequencies, peak.power, color=colour, lw=1.2, label=name)
    spectra.axvline(bare, color="black", ls=":", lw=1)
    spectra.set(xlabel=r"frequency $\omega$  ($c/\xi$)", ylabel="power over its peak")
    ratio, error = np.array([(peak.frequency, peak.error) for peak in peaks]).T / bare
    nbar = [member.rate.nbar for member in scan]
    masses.errorbar(nbar, ratio, error, fmt="o", color=COLOURS[0], ms=4, capsize=2)
    masses.axhline(1, color="black", ls=":", lw=1)
    masses.set(xlabel=r"density $\bar n$", ylabel="effective over bare mass", xscale="log")
    add_legend(figure, spectra)
    rows = [
        {
            "ensemble": name,
            "trajectories": peak.trajectories,
            "effective mass": with_error(peak.frequency, peak.error),
            "over the bare mass": with_error(peak.frequency / bare, peak.error / bare),
            "status": "near rounding: use double precision" if lost_in_rounding(member) else "ok",
        }
        for member, name, peak in zip(scan, names(scan), peaks, strict=True)
    ]
    caption = (
        "The uniform part of the relative phase oscillates at the field's mass. Left: its "
        "periodogram, from each trajectory until one oscillation before it decays, if that leaves "
        "two periods. Right: the centre of the peak, with bootstrap errors. Dotted lines mark "
        f"the bare mass, {bare:.4g}, of the linear theory in a uniform cloud. The result is an "
        "average over the run, and over the trajectories that live long enough."
    )
    return Plate("mass", titled("Effective mass", scan), caption, figure, by_column(rows))
