"""Compare the lifetimes of the paper's gas in three dimensions with the line's, by the cutoff.

Each case is parameters/tube.toml on the lattice that it needs, and runs or resumes in its own file.
Two lines go with it. One has the paper's coupling. The other has the weaker one of the swollen
cloud, so what it still lacks is the transverse modes. Both are flat traps, which give noise to the
uniform relative mode as the tube does.
"""

import argparse
import math
import warnings
from pathlib import Path

import numpy as np

import mpifvd
from mpifvd.physics.potential import transverse_lattice
from mpifvd.report.style import COLOURS, add_legend, new_figure

ROOT = Path(__file__).resolve().parents[1]
TUBE = ROOT / "parameters/tube.toml"
SITES = {1.6: 64, 2.4: 96, 3.217: 128}
"""Each cutoff is half the Nyquist wavenumber of so many sites along the short ring."""
RINGS = {10: (1, 2000.0), 20: (1, 4000.0), 40: (8, 2000.0)}
"""Each density has a ring so many times as long, and this duration. At the highest, even a line
seldom decays on the short one."""
TRAJECTORIES = {10: (96, 64, 64), 20: (48, 48, 48), 40: (16, 16, 16)}
"""The tube has so many at each density and cutoff, since their costs differ a hundredfold."""
KINDS = ("line", "swollen line", "tube")


def measure_case(nbar: int, cutoff: float, scale: float, folder: Path) -> dict:
    """Run the tube and its two lines, and return their measurements by kind."""
    (point,) = mpifvd.lab(nbar=nbar).scan
    frequency, base = round(point.confinement, 6), mpifvd.load_parameters(TUBE)
    (length, *_), (side, sites) = base.lattice.length, transverse_lattice(frequency, cutoff)
    stretch, duration = RINGS[nbar]
    length, columns = stretch * length, stretch * SITES[cutoff]
    tube = {
        "initial.cutoff": cutoff,
        "evolution.duration": duration,
        "ensemble.trajectories": math.ceil(scale * TRAJECTORIES[nbar][list(SITES).index(cutoff)]),
        "lattice.length": [length, side, side],
        "lattice.sites": [columns, sites, sites],
        "trap.transverse_frequency": frequency,
    }
    path = mpifvd.run(TUBE, tube, output=folder / f"tube-{nbar:g}-{cutoff:g}.h5").path
    (found,) = mpifvd.measure(path)
    density = found.stored["trap/background"][0] ** 2
    line = {
        "initial.cutoff": cutoff,
        "lattice.length": length,
        "lattice.sites": columns,
        "trap.shape": "table",
        "trap.file": str(ROOT / "parameters/flat.csv"),
        "initial.nbar": nbar,
        "evolution.duration": 5 * duration,
        "evolution.sample_interval": 2.0,
        "ensemble.trajectories": math.ceil(scale * 256),
        "analysis.threshold": base.analysis.threshold,
    }
    results = {"tube": found}
    for kind, g in (("line", 1.0), ("swollen line", round(np.sum(density**2) / density.sum(), 4))):
        output = folder / f"{kind.replace(' ', '-')}-{nbar:g}-{cutoff:g}.h5"
        path = mpifvd.run(line | {"physics.g11": g, "physics.g22": g}, output=output).path
        (results[kind],) = mpifvd.measure(path)
    return results


def summary(found) -> str:
    """Give the mass, the median life, the decays by t = 1000 and 2000, and the survivors' drift."""
    median, low, high = found.median_decay_time
    text = f"{median:.0f} ({low:.0f} to {high:.0f})"
    if not math.isfinite(median):
        text = f"over {found.time[-1]:.0f}"
    alive = found.decay_time > 2000
    text = f"m = {found.stored['trap/relative/frequency'][0]:.3f}, {text}"
    text += f", {np.sum(found.decay_time <= 1000)} and {np.sum(~alive)} of {len(alive)}"
    if alive.sum() > 2:
        traces, time = found.stored["cos_phase"][...][alive], found.time
        early, late = (traces[:, (time >= t) & (time < t + 200)].mean(axis=1) for t in (0, 1800))
        error = np.std(late - early, ddof=1) / math.sqrt(alive.sum())
        text += f", {np.mean(late - early):+.3f} ± {error:.3f}"
    return text


def draw(cases: dict, picture: Path) -> None:
    densities = sorted({nbar for nbar, _ in cases})
    figure, panels = new_figure(len(densities), sharey=True)
    figure.set_size_inches(7.2, 2.7)
    for axes, nbar in zip(panels, densities, strict=True):
        cutoffs = [cutoff for density, cutoff in cases if density == nbar]
        for kind, colour, marker in zip(KINDS, COLOURS, "os^", strict=False):
            found = [cases[nbar, cutoff][kind] for cutoff in cutoffs]
            time, low, high = np.array([np.fmin(f.median_decay_time, f.time[-1]) for f in found]).T
            longer = [not math.isfinite(f.median_decay_time.high) for f in found]
            errors = [time - low, np.where(longer, 0.4 * time, high - time)]
            axes.errorbar(cutoffs, time, errors, lolims=longer, c=colour, marker=marker, label=kind)
        axes.set(xlabel=r"cutoff  ($1/\xi$)", yscale="log", xticks=cutoffs)
        axes.set_title(rf"$\bar n$ = {nbar:g}", fontsize="medium")
    panels[0].set(ylabel=r"median decay time  ($\xi/c$)")
    add_legend(figure, panels[0])
    figure.savefig(picture, dpi=150)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nbar", type=int, nargs="+", choices=TRAJECTORIES, default=[10, 20, 40])
    parser.add_argument("--cutoff", type=float, nargs="+", choices=SITES, default=list(SITES))
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the trajectories")
    parser.add_argument("--results", type=Path, default=ROOT / "results/transverse")
    parser.add_argument("--picture", type=Path, default=ROOT / "docs/figures/transverse.png")
    options = parser.parse_args(arguments)
    options.results.mkdir(parents=True, exist_ok=True)
    warnings.filterwarnings("ignore", "the trap is shallower|hbar omega_perp is not above")
    cases = {}
    print("nbar | cutoff | " + " | ".join(KINDS))
    for nbar in options.nbar:
        for cutoff in options.cutoff:
            case = measure_case(nbar, cutoff, options.scale, options.results)
            print(nbar, cutoff, *(summary(case[kind]) for kind in KINDS), sep=" | ", flush=True)
            cases[nbar, cutoff] = case
    draw(cases, options.picture)


if __name__ == "__main__":
    main()
