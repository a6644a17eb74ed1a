"""The table of the theory's estimates."""

from dataclasses import dataclass, field, replace

import numpy as np

from mpifvd.arrays import Field
from mpifvd.errors import InputError
from mpifvd.findings import OK, Finding
from mpifvd.parameters.values import Lattice
from mpifvd.physics.case import Case
from mpifvd.physics.lattice import positions
from mpifvd.semiclassical import rates
from mpifvd.semiclassical.landscape import NoEstimateError
from mpifvd.semiclassical.saddle import Saddle
from mpifvd.tables.columns import Row, Table, column


@dataclass(frozen=True)
class Theory(Row):
    """One ensemble's one-loop estimates. What does not apply is None, and `status` says why.

    Γ is the decay rate of the whole system.

    Attributes:
        settings: The state, temperature, nbar and other settings that can be scanned, by column.
        findings: The parts of `status`, each with a `code` and a `text()`.
    """

    _bubble: tuple[Saddle, Lattice] | None = field(default=None, repr=False, compare=False)
    barrier: float | None = column("free energy of the critical bubble", "gn", printed=True)
    bubble_radius: float | None = column("radius of the critical bubble at half height", "ξ")
    unstable_frequency: float | None = column("rate at which it grows with no bath", "c/ξ")
    growth_rate: float | None = column("rate at which it grows in the bath", "c/ξ")
    crossover_temperature: float | None = column(
        "temperature below which the quantum gas tunnels", "gn", printed=True
    )
    ln_gamma_classical: float | None = column(
        "decay rate of a classical field with this cutoff and damping", "ln(c/ξ)", printed=True
    )
    ln_gamma_thermal: float | None = column(
        "decay rate of the quantum gas above the crossover", "ln(c/ξ)", printed=True
    )
    ln_gamma_tunnelling: float | None = column(
        "decay rate of the quantum gas at zero temperature", "ln(c/ξ)", printed=True
    )
    status: str = column("ok, or why a number is missing, or why not to trust it", default=OK)

    @property
    def field(self) -> Field:
        """The critical bubble ψ at the lattice's centre, shaped (2, *sites) for `Simulation.load`.

        In a trap it is the bubble of the uniform bulk.

        Raises:
            InputError: The row has no critical bubble.
        """
        if not self._bubble:
            raise InputError(f"this row has no critical bubble: {self.status}.")
        saddle, lattice = self._bubble
        axes = np.meshgrid(*positions(lattice), indexing="ij", sparse=True)
        return saddle.profile(np.sqrt(sum(x**2 for x in axes)))


@dataclass(frozen=True, repr=False)
class TheoryTable(Table[Theory]):
    """A sequence with a `Theory` for each ensemble. It prints as `mpifvd theory` does."""

    def _notes(self) -> list[str]:
        lifetime = "These are one-loop estimates. The whole system's lifetime is exp(-ln_gamma)"
        return [f"{lifetime}, in {'s' if self.units else 'xi/c'}.", *super()._notes()]


def theory_of(case: Case) -> Theory:
    """Work out a case's row."""
    classical, thermal, tunnelling = estimates = [
        rates.estimate(rate, case)
        for rate in (rates.classical_rate, rates.thermal_rate, rates.tunnelling_rate)
    ]
    findings = [finding for one in estimates for finding in one.findings]
    if thermal.ln_gamma and tunnelling.ln_gamma and tunnelling.ln_gamma > thermal.ln_gamma:
        findings.append(Finding("near-crossover", "tunnelling is faster than the thermal rate"))
    row = Theory(
        case.columns,
        ln_gamma_classical=classical.ln_gamma,
        ln_gamma_thermal=thermal.ln_gamma,
        ln_gamma_tunnelling=tunnelling.ln_gamma,
    )
    try:
        findings = rates.doubts_of_place(case) + findings
        row = replace(row, crossover_temperature=rates.crossover_temperature(case))
        saddle = rates.saddle_of(case)
    except NoEstimateError as refusal:
        return row.with_findings([refusal.finding, *findings])
    return replace(
        row,
        _bubble=(saddle, case.lattice),
        barrier=case.nbar * saddle.energy,
        bubble_radius=saddle.radius,
        unstable_frequency=rates.growth_rate(saddle, 0.0),
        growth_rate=rates.growth_rate(saddle, case.damping),
    ).with_findings(findings)
