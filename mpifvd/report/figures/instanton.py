"""The Klein-Gordon potential, and the instanton that tunnels through it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mpifvd.physics.hamiltonian import false_vacuum_mass, klein_gordon_potential
from mpifvd.physics.klein_gordon import ideal_twin, overlap
from mpifvd.report.ensembles import constants, describe, spread_out
from mpifvd.report.figure import ReportFigure
from mpifvd.report.style import COLOURS, add_legend, new_figure
from mpifvd.results.measurements import Measurements, bounce_if_any

_MOST_SYSTEMS = 4


def figures(found: Sequence[Measurements]) -> Iterator[ReportFigure]:
    distinct = {
        (replace(e.stored.final_system, omega=1.0), e.lattice.dimensions): e
        for e in found
        if false_vacuum_mass(e.stored.final_system)
    }
    shown = spread_out(list(distinct.values()), _MOST_SYSTEMS)
    if not shown:
        return
    figure, (potential, profile) = new_figure(2)
    phase = np.linspace(-0.5, 2.5, 400)
    rows = []
    for ensemble, colour in zip(shown, COLOURS, strict=False):
        twin, dimensions = ideal_twin(ensemble.stored.final_system), ensemble.lattice.dimensions
        name = f"{describe(ensemble.settings, constants(ensemble))}, {dimensions}D"
        weight = overlap(ensemble.stored.final_system) ** 2
        energy = weight * klein_gordon_potential(math.pi * phase, twin)
        potential.plot(phase, energy, color=colour, label=name)
        if bounce := bounce_if_any(ensemble.stored.final_system, dimensions):
            centre = bounce.phase[:1]
            profile.plot(bounce.radius, bounce.phase / math.pi, color=colour)
            height = weight * klein_gordon_potential(centre, twin)
            potential.plot(centre / math.pi, height, "o", c=colour)
            rows.append(
                {
                    "system": name,
                    "action over n̄": bounce.action_per_nbar,
                    "φ/φ₀ at the centre": bounce.central_phase,
                }
            )
    label = r"relative phase $\varphi/\pi\varphi_0$"
    potential.set(xlabel=label, ylabel=r"potential $U/\varphi_0^2$ [1/ξ²]")
    profile.set(xlabel="Euclidean radius [ξ]", ylabel=label, ylim=(0, 1.05), xlim=(0, None))
    if len(shown) > 1:
        add_legend(figure, potential)
    caption = (
        "Left: the Klein-Gordon potential of the relative phase, with true vacua at 0 and 2 and "
        "the false one at 1. Right: the instanton in a uniform cloud, which is also a bubble's "
        "profile at birth; the dot on the left marks its centre. It predicts that ln(Γ/V) falls "
        "with n̄ at the slope of its action over n̄. There is none where a detuning couples the "
        "relative phase to the total one."
    )
    yield ReportFigure("instanton", "The potential and the instanton", caption, figure, rows)
