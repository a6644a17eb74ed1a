"""The processor time and the memory of `mpifvd theory`, its start included.

Usage: python -m benchmarks.theory
"""

import os
import subprocess
import sys

from benchmarks.tools import header, row

LINE = ["initial.nbar=20", "initial.temperature=0.06"]
PLANE = [
    *("physics.epsilon=0.04", "physics.lambda=1.2", "initial.cutoff=1", "bath.damping=0.05"),
    *("initial.nbar=10", "initial.temperature=1.4"),
]
SCAN = ["initial.nbar=[10,20,30,40,50,60,70,80]", "initial.temperature=[0.03,0.06,0.12,0.24]"]
CASES = {
    "the paper's line": (3, LINE),
    "that line, 32 ensembles": (3, SCAN),
    "a line of 2²² sites": (3, [*LINE, "lattice.length=1e6", f"lattice.sites={2**22}"]),
    "a plane of 64²": (10, [*PLANE, "lattice.length=[64,64]", "lattice.sites=[64,64]"]),
    "a plane of 4096²": (10, [*PLANE, "lattice.length=[4096,4096]", "lattice.sites=[4096,4096]"]),
}


def main() -> None:
    header("system", "seconds", "MB", "bound, with 1 GB", "within it")
    for name, (bound, settings) in CASES.items():
        words = [sys.executable, "-m", "mpifvd", "theory", *(f"--set={one}" for one in settings)]
        _, status, used = os.wait4(subprocess.Popen(words, stdout=subprocess.DEVNULL).pid, 0)
        seconds, megabytes = used.ru_utime + used.ru_stime, used.ru_maxrss / 1024
        within = status == 0 and seconds <= bound and megabytes <= 1000
        row(name, f"{seconds:.1f}", f"{megabytes:.0f}", f"{bound} s", "yes" if within else "no")


if __name__ == "__main__":
    main()
