"""Draw the primer's picture: the potential, the instanton, and a few trajectories."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mpifvd
from mpifvd.report.style import COLOURS

FALSE, TRUE = COLOURS[:2]
PHASE_TICKS = [0, np.pi], ["0", "π"]
STUDY = {
    "lattice.length": 250,
    "lattice.sites": 512,
    "initial.nbar": 20,
    "initial.sampling": "density-phase",
}


def potential(axes: Axes) -> None:
    theta = np.linspace(-0.3 * np.pi, 2 * np.pi, 300)
    for squared, style, label in ((0, ":", "λ = 0"), (2, "-", "λ = √2")):
        energy = 1 - np.cos(theta) + squared * np.sin(theta) ** 2 / 2
        axes.plot(theta, energy, style, color="black", label=label)
    for phase, height, colour, name in ((0, 0, TRUE, "true"), (np.pi, 2, FALSE, "false")):
        axes.plot(phase, height, "o", color=colour)
        axes.text(phase, 1.4 * height - 0.3, name, color=colour, ha="center", va="center")
    axes.set(title="Two vacua", xlabel="relative phase θ", ylabel="$U/4ε$", ylim=(-0.6, 2.8))
    axes.set_xticks([0, np.pi, 2 * np.pi], ["0", "π", "2π"])
    axes.legend(frameon=False, loc="lower center", handlelength=1.2, bbox_to_anchor=(0.56, 0))


def instanton(axes: Axes) -> None:
    bounce = mpifvd.bounce()
    x = np.linspace(-55, 55, 300)
    axes.plot(x, np.interp(np.abs(x), bounce.radius, bounce.phase), color="black")
    for phase, colour, name in ((0, TRUE, "true"), (np.pi, FALSE, "false")):
        axes.axhline(phase, color=colour, linewidth=1)
        axes.text(0, phase + 0.08, name, color=colour, ha="center", va="bottom")
    axes.set(title="The instanton", xlabel="position [ξ]", ylabel="θ", ylim=(-0.3, 3.7))
    axes.set_yticks(*PHASE_TICKS)


def trajectories(axes: Axes) -> None:
    simulation = mpifvd.Simulation(STUDY)
    for index in range(6):
        simulation.draw(index)
        simulation.advance(700.0)
        axes.plot(simulation.trace, color="black", alpha=0.3 + 0.12 * index, linewidth=0.8)
    axes.axhline(-0.5, color=TRUE, linestyle="--", linewidth=1)
    axes.text(0, -0.45, "decay", color=TRUE, va="bottom")
    axes.set(title="Truncated Wigner", xlabel="time [ξ/c]", ylabel="⟨cos⟩", yticks=[-1, 0, 1])


def draw(path: Path) -> None:
    figure = Figure(figsize=(7.5, 2.6), layout="constrained")
    for panel, axes in zip(
        (potential, instanton, trajectories), figure.subplots(1, 3), strict=True
    ):
        panel(axes)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=180)
