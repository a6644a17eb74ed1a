"""Remake the manual's pictures, and the reports that hold its tables, from parameters/.

Each study runs or resumes in its own folder, and gets a report there. The pictures are copies of
the report's, except that the study "tutorial" runs the code on that page, "primer" runs
scripts/primer.py, and "potassium" runs scripts/dispersion.py. Others come from
scripts/published_survival.py and benchmarks/peer.py.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

import dispersion
import primer
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
WIDEST = 1400

# By study: its runs, each a parameter file with any overrides, and the report's name for each of
# the manual's pictures.
STUDIES = {
    "ripple": (
        [
            "ripple",
            "ripple initial.nbar=80 ensemble.trajectories=96",
            "ripple initial.nbar=40 initial.temperature=[0.06,0.12,0.24] ensemble.trajectories=128",
            "ripple initial.nbar=20 lattice.length=125 lattice.sites=256",
            "ripple initial.nbar=20 lattice.length=2000 lattice.sites=4096 "
            "ensemble.trajectories=96",
            "ripple initial.nbar=[12,24] physics.epsilon=0.01",
            "ripple initial.nbar=[15,35] physics.lambda=1.7 lattice.length=1000 lattice.sites=2048 "
            "ensemble.trajectories=128",
            "plane initial.nbar=8 initial.temperature=0.4 ensemble.trajectories=48 "
            'initial.sampling=["linear","density-phase"] ensemble.shared_noise=true '
            "analysis.threshold=-0.5",
        ],
        {},
    ),
    "box": (
        ["box", "box-ring", "box initial.cutoff=1.6 trap.wall_width=1 ensemble.trajectories=96"],
        {"box-trap": "box-trap", "box-bubbles": "box-trap-bubbles"},
    ),
    "harmonic": (["harmonic"], {"harmonic-bubbles": "harmonic-trap-bubbles"}),
    "disc": (["disc", "disc-bath"], {"disc-bubbles": "disc-bath-trap-bubbles"}),
    "ramp": (
        [
            "ramp physics.lambda=1.414 protocol.time=[0,0]",
            *(f"ramp protocol.time=[0,{end}]" for end in (0, 10, 40)),
            "ramp protocol.time=[160,160]",
        ],
        {},
    ),
    "potassium": ([], {"dispersion": "dispersion"}),
    "cutoff": (["cutoff"], {}),
    "length": (
        [f"length lattice.length={125 * n} lattice.sites={256 * n}" for n in (1, 4, 16)],
        {},
    ),
    "bath": ([f"bath/{path.stem}" for path in sorted(ROOT.glob("parameters/bath/*.toml"))], {}),
    "lifetime": (["lifetime"], {"lifetime": "lifetime"}),
    "plane": (["plane"], {"plane": "plane-plane"}),
    "small-plane": (
        [
            f"plane lattice.length=[64,64] initial.nbar=3.7 ensemble.trajectories=64 {changes}"
            for changes in (
                "lattice.sites=[64,64]",
                "lattice.sites=[96,96] evolution.dt=0.0625",
                "lattice.sites=[64,64] initial.cutoff=1",
                "lattice.sites=[64,64] initial.nbar=4.5 ensemble.shared_noise=true "
                'initial.sampling=["linear","density-phase"] analysis.threshold=-0.5',
            )
        ],
        {},
    ),
    "bubbles": (["bubbles"], {"bubble-profile": "bubbles-bubble-profile", "feshbach": "feshbach"}),
    "rates": (["paper/vacuum", "paper/white", "paper/uncorrelated"], {"rates": "rates"}),
    "rare": (
        [
            "rare",
            "rare initial.sampling=linear rare.repeats=4",
            "rare initial.nbar=10 initial.cutoff=[0.8,1.6] rare.repeats=4",
        ],
        {},
    ),
    "traces": (["paper/traces"], {"bubble": "traces-spacetime"}),
    "spectra": (
        ["paper/spectra", "paper/spectra initial.sampling=density-phase initial.nbar=50"],
        {"warming": "spectra-spectra"},
    ),
    "charges": (["paper/charges"], {"charges": "charges-charges"}),
    "convergence": ([], {"convergence": "convergence"}),
    "primer": ([], {"primer": "primer"}),
    "tutorial": ([], {"tutorial": "tutorial"}),
}


def blocks(page: Path, language: str = "python") -> list[str]:
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def follow_tutorial(folder: Path) -> None:
    """Do in `folder` all that the tutorial says after installing, in its order."""
    folder.mkdir(exist_ok=True)
    page = (ROOT / "docs/tutorial.md").read_text()
    _install, *steps = re.findall(r"```(sh|toml|python)\n(.*?)```", page, re.DOTALL)
    for language, code in steps:
        if language == "toml":
            (folder / code.split()[1]).write_text(code)  # Its first line names the file.
        else:
            interpreter = ["bash", "-ec"] if language == "sh" else [sys.executable, "-c"]
            subprocess.run([*interpreter, code], cwd=folder, check=True)


def mpifvd(*arguments: object, ranks: int = 1, **options) -> None:
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    words = [*launcher, sys.executable, "-m", "mpifvd", *map(str, arguments)]
    if status := subprocess.run(words, **options).returncode:
        sys.exit(status)


def draw(study: str, folder: Path, overrides: list[str], ranks: int) -> None:
    """Run the study, and leave its figures in `folder`/figures."""
    folder.mkdir(parents=True, exist_ok=True)
    changes = [f"--set={override}" for override in overrides]
    if study == "convergence":
        with open(folder / "init.toml", "w") as file:
            mpifvd("init", stdout=file)
        mpifvd("converge", folder / "init.toml", *changes, "--output", folder / "figures")
        return
    if study == "potassium":
        dispersion.main([str(folder / "figures/dispersion.png"), *changes])
        return
    if study == "primer":
        primer.draw(folder / "figures/primer.png")
        return
    if study == "tutorial":
        follow_tutorial(folder / "figures")
        return
    results = []
    for name, *own in map(str.split, STUDIES[study][0]):
        values = (re.sub(r'[]["]', "", override.split("=")[1]) for override in own)
        stem = "-".join([Path(name).name, *values])
        results.append(folder / f"{stem}.h5")
        settings = [*(f"--set={override}" for override in own), *changes]
        parameters = ROOT / "parameters" / f"{name}.toml"
        mpifvd("run", parameters, *settings, "--output", results[-1], ranks=ranks)
    mpifvd("report", *results, "--output", folder)


def shrink(source: Path, target: Path) -> None:
    """Copy a picture at a screen's size and in 256 colours, since the repository keeps it."""
    with Image.open(source) as picture:
        picture.thumbnail((WIDEST, WIDEST))
        picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"by default all of: {', '.join(STUDIES)}")
    parser.add_argument("--ranks", type=int, default=1, help="for each run")
    parser.add_argument("--set", action="append", default=[], help="as for mpifvd run")
    parser.add_argument("--results", type=Path, default=ROOT / "results/figures")
    parser.add_argument("--pictures", type=Path, default=ROOT / "docs/figures")
    options = parser.parse_args(arguments)
    if unknown := [study for study in options.studies if study not in STUDIES]:
        parser.error(f"there is no study {unknown[0]}. Choose from {', '.join(STUDIES)}.")

    options.pictures.mkdir(parents=True, exist_ok=True)
    for study in options.studies or STUDIES:
        folder = options.results / study
        draw(study, folder, options.set, options.ranks)
        for picture, name in STUDIES[study][1].items():
            source = folder / "figures" / f"{name}.png"
            if not source.exists():
                sys.exit(f"{study} gave too little data for {source.name}. Use more trajectories.")
            shrink(source, options.pictures / f"{picture}.png")


if __name__ == "__main__":
    main()
