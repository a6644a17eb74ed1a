"""This version beside an earlier one, XMDS2 and the core's peak arithmetic rate, in one run.

    python -m benchmarks.release EARLIER [PART ...]

EARLIER is a folder of source or a git revision. The parts are `fast`, `xmds`, `peak`, `bath` and
`disc`, and by default all of them run. Each version has a process of its own, and they take turns
on one core. Every cost is processor time.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import mpifvd
from benchmarks import xmds
from benchmarks.engines import STUDIES, Settings, on, uniform_gas
from benchmarks.peak import operations_per_unit_time, peak_rate
from benchmarks.tools import FAST_PATH, LONG_STEP, ROOT, header, ratio, rounds, row
from mpifvd.arrays import Field

Ask = Callable[..., float]
"""It takes the name of a timer in `benchmarks.stopwatch` and its arguments."""

ROUNDS = 11
LINE = uniform_gas([1024], duration=1500)
PLANE, BOX = STUDIES["256²"], STUDIES["1024 × 16 × 16"]
DISC = {"lattice.length": [256, 256], "lattice.sites": [256, 256], "trap.shape": "disc"}


@contextmanager
def version(source: Path) -> Iterator[Ask]:
    """Start a stopwatch on the mpifvd in this folder."""
    words = [sys.executable, "-P", str(ROOT / "benchmarks/stopwatch.py")]
    environment = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    pipe = subprocess.PIPE
    with subprocess.Popen(words, stdin=pipe, stdout=pipe, env=environment, text=True) as child:

        def answer() -> str:
            if not (line := child.stdout and child.stdout.readline()):
                raise SystemExit(f"The mpifvd in {source} failed.")
            return line.strip()

        def ask(*request: Any) -> float:
            print(json.dumps(request), file=child.stdin, flush=True)
            return float(answer())

        if Path(answer()) != source:
            raise SystemExit(f"There is no mpifvd in {source}.")
        yield ask


def compare(
    name: str,
    versions: list[Ask],
    top: Callable[[Ask], float],
    bottom: Callable[[Ask], float] = lambda _: 1.0,
    count: int = ROUNDS,
) -> None:
    """Print each version's ratio of two costs, and then the ratio of those."""
    timers = {
        f"{side} {i}": partial(timer, ask)
        for i, ask in enumerate(versions)
        for side, timer in (("top", top), ("bottom", bottom))
    }
    costs = rounds(count, **timers)
    sides = [(costs[f"top {i}"], costs[f"bottom {i}"]) for i in range(2)]
    before, now = (list(np.divide(*pair)) for pair in sides)
    row(name, *(ratio(*pair) for pair in sides), ratio(now, before))


def evolving(settings: Settings, duration: float) -> Callable[[Ask], float]:
    return lambda ask: ask("evolve", settings, duration)


def fast(versions: list[Ask], _: Path) -> None:
    study = FAST_PATH | {"ensemble.trajectories": 16}
    for ask in versions:
        ask("study", study | {"ensemble.trajectories": 1})  # This compiles and imports.
    compare("The fast path, seconds for 16 trajectories", versions, lambda ask: ask("study", study))
    for engine in ("fftw", "fused"):
        timer = partial(lambda line, ask: 1e3 * ask("draw", line, 200), on(engine, LINE))
        compare(f"Drawing and loading a field on 1024 sites, ms, `{engine}`", versions, timer)


def against_xmds(versions: list[Ask], folder: Path) -> None:
    """On the line both codes have the cheapest settings that `benchmarks.peer` found.

    In the plane both take dt = 1/16 with a method of second order, near the limit of stability.
    XMDS2 is 1.6 times slower there with the field kept in k, and 1.8 with the species interleaved.
    """
    for name, settings, steps, samples in (
        ("on 256² sites, with no engine set", PLANE, 16, 10),
        ("on a line, `fused`", on("fused", LINE | LONG_STEP), 12, 1500),
    ):
        simulation = mpifvd.Simulation(settings)
        start, lattice = simulation.draw(), simulation.case.lattice
        method = xmds.Method("averaged", "SI", steps, lattice.sites[0], "single", "x", iterations=2)
        program = xmds.Program(method, 1.0, samples, folder, lattice.lengths)

        timers = partial(_xmds_cost, program, start, samples), evolving(settings, samples)
        compare(f"XMDS2's cost over ours {name}", versions, *timers, count=9)
        if lattice.dimensions == 2:
            simulation.advance(samples)
            apart, moved = (np.std(simulation.field - f) for f in (program.last_field(), start))
            row("The two fields' distance, over how far they moved", "", f"{apart / moved:.1g}", "")


def _xmds_cost(program: xmds.Program, start: Field, samples: int, _: Ask) -> float:
    reached, seconds = program.run(start, samples, above=2.0)
    return seconds / reached


def peak(versions: list[Ask], _: Path) -> None:
    rate = peak_rate("float32")
    for name, settings, duration in (
        ("on a line", LINE, 1500),
        ("in a plane", PLANE, 15),
        ("in a box", BOX, 2),
    ):

        def least(_: Ask, operations: float = operations_per_unit_time(settings)) -> float:
            return 100 * operations / rate()

        steps = evolving(on("fused", settings), duration)
        compare(f"A fused step's share of the peak {name}, %", versions, least, steps)
    row("The peak, Gflop/s", "", f"{np.median([rate() for _ in range(9)]) / 1e9:.0f}", "")


def bath(versions: list[Ask], _: Path) -> None:
    """The cutoff is the highest that a bath allows, so the noise costs as much as it can."""
    warm = {"initial.nbar": 100, "initial.temperature": 0.3, "initial.state": "classical"}
    for name, sites in (
        ("on a line", [1024]),
        ("in a plane", [256, 256]),
        ("in a box", [64, 64, 64]),
    ):
        plain = on("fused", uniform_gas(sites, duration=1500, dt=1 / 32) | warm)
        duration = 2**19 / math.prod(sites)
        timers = evolving(plain | {"bath.damping": 0.03}, duration), evolving(plain, duration)
        compare(f"A bath's fused step over a plain one {name}", versions, *timers)


def disc(versions: list[Ask], _: Path) -> None:
    settings = on("fused", DISC | {"initial.cutoff": 1.57})

    def life(ask: Ask) -> float:
        return 300 * ask("evolve", settings, 60)

    for ask in versions:
        life(ask)
    row("Peak memory with a 256² disc, MB", *(f"{ask('megabytes'):.0f}" for ask in versions), "")
    timers = (lambda ask: ask("draw", settings, 1)), life
    compare("A draw in it, over evolving it to t = 300 with `fused`", versions, *timers, count=5)
    compare("Preparing it, over the same", versions, lambda ask: ask("prepare", settings), life, 2)


PARTS = {"fast": fast, "xmds": against_xmds, "peak": peak, "bath": bath, "disc": disc}


def source_of(earlier: str, folder: Path) -> Path:
    """Return the folder of this name, or else unpack the revision."""
    if Path(earlier, "mpifvd").is_dir():
        return Path(earlier).resolve()
    packed = subprocess.run(["git", "archive", earlier, "mpifvd"], cwd=ROOT, capture_output=True)
    if packed.returncode:
        raise SystemExit(f"{earlier} is neither a folder that holds mpifvd nor a git revision.")
    subprocess.run(["tar", "-x"], input=packed.stdout, cwd=folder, check=True)
    return folder.resolve()


def main(earlier: str, parts: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        sources = source_of(earlier, Path(name)), ROOT.resolve()
        header("what", "before", "now", "now over before")
        for part in parts or PARTS:
            with ExitStack() as stack:
                PARTS[part]([stack.enter_context(version(one)) for one in sources], Path(name))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("earlier")
    parser.add_argument("parts", nargs="*", metavar="PART")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    main(options.earlier, options.parts)
