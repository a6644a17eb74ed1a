"""Writes the ring's equations for XMDS2 (xmds.org), compiles them and runs the program."""

import os
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import h5py
import jinja2
import numpy as np

from mpifvd.arrays import Field
from mpifvd.parameters.values import Precision, System
from mpifvd.physics.hamiltonian import drive_amplitude, drive_barrier

LENGTH = 500.0
SYSTEM = System()
_TEMPLATE = Path(__file__).with_name("ring.xmds.jinja")
_SUM_AND_DIFFERENCE = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


@dataclass(frozen=True)
class Method:
    """One way to ask XMDS2 for an answer. The kinetic term is always an IP operator."""

    form: Literal["driven", "rotating", "averaged"]
    """The driven equations as written, the same in the drive's frame, or the averaged ones."""
    algorithm: str
    steps: int
    """Between two samples, about one unit of time. An adaptive algorithm starts from this."""
    sites: int
    """Along each axis."""
    precision: Precision = "double"
    home: Literal["x", "k"] = "k"
    """The space in which the integrator keeps the field."""
    apart: bool = True
    """Whether each species has its own array, or the two are interleaved."""
    iterations: int = 0
    """Of the semi-implicit algorithm, SI."""
    tolerance: float = 0.0
    """Of the adaptive algorithms, ARK45 and ARK89."""

    def __str__(self) -> str:
        name = f"{self.algorithm} ×{self.iterations}" if self.iterations else self.algorithm
        step = f"tolerance {self.tolerance:g}" if self.tolerance else f"dt = 1/{self.steps}"
        layout = "" if self.apart else ", interleaved"
        return f"{name} in {self.home}, {step}, {self.sites} sites, {self.precision}{layout}"


class Program:
    """A compiled simulation that samples ⟨cos⟩ so many times, `interval` apart."""

    def __init__(
        self,
        method: Method,
        interval: float,
        samples: int,
        scratch: Path,
        lengths: tuple[float, ...] = (LENGTH,),
    ) -> None:
        self._method, self._scratch, self._axes = (
            method,
            scratch,
            dict(zip("xy", lengths, strict=False)),
        )
        self._folder = Path(tempfile.mkdtemp(dir=scratch))
        template = jinja2.Template(_TEMPLATE.read_text(), undefined=jinja2.StrictUndefined)
        script = template.render(
            method=method,
            interval=interval,
            samples=samples,
            axes=self._axes,
            volume=np.prod(lengths),
            system=SYSTEM,
            delta=drive_barrier(SYSTEM),
            amplitude=drive_amplitude(SYSTEM),
        )
        (self._folder / "ring.xmds").write_text(script)
        self._compile()

    def run(self, psi: Field, samples: int, above: float) -> tuple[int, float]:
        """Take so many samples, or stop at one above a level: the samples and seconds taken.

        The program's own clock leaves out its start, its input and FFTW's planning.
        """
        (self._folder / "end.h5").unlink(missing_ok=True)
        a, b = self._change_frame(psi)
        with h5py.File(self._folder / "start.h5", "w") as file:
            for name, length in self._axes.items():
                file[name] = np.arange(len(a)) * (length / len(a))
            file.update(aR=a.real, aI=a.imag, bR=b.real, bI=b.imag)
        # Wisdom is kept under HOME. The user's own may have been timed on a busy machine.
        printed = self._call(
            ["./ring", f"--wanted={samples}", f"--above={above}"], HOME=str(self._scratch)
        )
        count, taken = printed.partition("finished:")[2].split()[:2]
        return int(count), float(taken)

    def last_field(self) -> Field:
        """ψ after a run that reached the last sample."""
        with h5py.File(self._folder / "end.h5") as file:
            parts = [file[f"1/{name}R"][...] + 1j * file[f"1/{name}I"][...] for name in "ab"]
        return self._change_frame(np.array(parts))

    def _change_frame(self, psi: Field) -> Field:
        """To the program's variables or back, at a whole number of periods."""
        return _SUM_AND_DIFFERENCE @ psi if self._method.form == "rotating" else psi

    def _compile(self) -> None:
        xmds2 = shutil.which("xmds2")
        if not xmds2:
            raise SystemExit("This benchmark needs XMDS2. On Debian: apt install xmds2")
        self._call([xmds2, "ring.xmds"])

    def _call(self, words: list[str], **environment: str) -> str:
        done = subprocess.run(
            words, cwd=self._folder, env=os.environ | environment, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"{words[0]} failed for {self._method}:\n{done.stdout}{done.stderr}")
        return done.stdout
