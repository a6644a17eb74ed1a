"""Will the gas decay? The theory's lifetime against n̄ and temperature, beside simulated ones."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpifvd.arrays import Reals
from mpifvd.findings import status_text
from mpifvd.physics.case import Case
from mpifvd.report.ensembles import constants, describe, names, spread_out, theory
from mpifvd.report.figure import ReportFigure
from mpifvd.report.laboratory_units import IN_USE, amount
from mpifvd.report.style import COLOURS, new_figure
from mpifvd.results.measurements import Measurements
from mpifvd.semiclassical.rates import crossover_temperature, estimate, gas_rate, saddle_of

_DECADES = 12, 40
"""The axis of lifetimes spans at least and at most this many."""
_FAINT = {"low-barrier", "large-loop", "near-crossover"}


def figures(found: Sequence[Measurements]) -> Iterator[ReportFigure]:
    """Draw the system that has the most ensembles, if the theory has a rate for any of them."""
    systems = defaultdict(list)
    for ensemble in found:
        case = ensemble.stored.case
        systems[case.final_system, case.lattice.lengths, case.trap, case.cutoff].append(ensemble)
    group = max(systems.values(), key=len, default=[])
    cases = [ensemble.stored.case for ensemble in group]
    estimates = [estimate(gas_rate, case) for case in cases]
    decades = [None if e.ln_gamma is None else -e.ln_gamma / math.log(10) for e in estimates]
    if not (known := [value for value in decades if value is not None]):
        return
    case, crossover = cases[0], crossover_temperature(cases[0])
    densest, hottest = max(e.rate.nbar for e in group), max(c.temperature for c in cases)
    barrier = densest * case.density_factor * saddle_of(case).energy
    hottest = max(1.2 * hottest, min(barrier / 4, 10 * crossover))
    figure, (by_density, by_heat) = new_figure(2, inches=(4.0, 3.3), sharey=True)
    _draw(by_density, group, "nbar", "temperature", np.linspace(0, 1.2 * densest, 121)[1:])
    _draw(by_heat, group, "temperature", "nbar", np.linspace(0, max(hottest, 2 * crossover), 241))
    by_heat.axvline(crossover, color="0.5", ls="--", lw=0.8, label="crossover")
    by_heat.legend(frameon=False, fontsize="small", loc="upper right")
    by_heat.locator_params(axis="x", nbins=5)
    by_heat.set(xlabel=r"temperature $\bar T$ [gn]")
    top = 10 ** np.clip(1.1 * max(known), *_DECADES)
    by_density.set(xlabel=r"density $\bar n$", ylabel="lifetime [ξ/c]", ylim=(0.1, top))
    rows = [
        {
            "ensemble": name,
            "simulated [ξ/c]": _simulated(ensemble),
            "the theory's [ξ/c]": 10**value if value is not None and value < 300 else None,
            "log₁₀ of their ratio": value and value - math.log10(_simulated(ensemble)),
            "the theory's status": status_text(one.findings, IN_USE.get()),
        }
        for name, ensemble, value, one in zip(names(group), group, decades, estimates, strict=True)
    ]
    caption = (
        "Lines are one-loop estimates of the quantum gas's lifetime 1/Γ, with nothing fitted: by "
        "tunnelling at zero temperature, and by thermal activation above the crossover. They are "
        "dotted where the theory fails. Points are the simulated median decay times, or in a bath "
        "one over the hazard. Truncated Wigner's half quanta warm the long waves, so it can "
        "decay far sooner than the gas. For a file's other systems, run `mpifvd theory`."
    )
    title = f"Will the gas decay? ({describe(group[0].settings, constants(group[0]))})"
    yield ReportFigure("lifetime", title, caption, figure, rows)


def _simulated(ensemble: Measurements) -> float:
    rate = ensemble.rate
    if rate.quoted == "hazard":
        return 1 / rate.hazard if rate.hazard else math.nan
    return rate.median_decay_time or math.nan


def _draw(axes: Any, group: Sequence[Measurements], key: str, other: str, x: Reals) -> None:
    """Draw the lifetime against `key`, with a colour for each of a few values of the `other`."""
    ordered = sorted(group, key=lambda ensemble: ensemble.settings[other])
    chosen = spread_out(list({e.settings[other]: e for e in ordered}.values()), 5)
    for ensemble, colour in zip(chosen, COLOURS, strict=False):
        value, case = ensemble.settings[other], ensemble.stored.case
        label = f"n̄ = {value:g}" if other == "nbar" else f"T̄ = {amount(value, 'gn')}"
        lifetime, trusted = np.transpose([_theory(case, **{key: one}) for one in x])
        axes.semilogy(x, lifetime, ":", color=colour, lw=1)
        axes.plot(x, np.where(trusted, lifetime, np.nan), color=colour, label=label)
        points = [(e.settings[key], _simulated(e)) for e in group if e.settings[other] == value]
        axes.plot(*np.transpose(points), "o", color=colour, ms=4, mfc="white", clip_on=False)
    axes.plot([], "o", color="0.3", ms=4, mfc="white", label="simulated")
    axes.set_xlim(0, x[-1])
    axes.legend(frameon=False, fontsize="small", loc="upper left")


def _theory(case: Case, **changes: Any) -> tuple[float, bool]:
    ln_gamma, findings = theory(gas_rate, case, **changes)
    lifetime = math.exp(np.clip(-ln_gamma, -200, 200))
    return lifetime, not any(finding.code in _FAINT for finding in findings)
