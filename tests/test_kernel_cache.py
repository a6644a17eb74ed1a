import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import TIMEOUT

SCRIPT = """
import numpy as np
from numba.core import event
from mpifvd.parameters.values import Lattice, Stepping, System
from mpifvd.solver.stepper import Stepper
with event.install_recorder("numba:compile") as compilations:
    stepper = Stepper(Lattice((8.0,), (8,)), System(), Stepping())
stepper.load(np.arange(16.0).reshape(2, 8) / 9)
print(stepper.advance(3).tobytes().hex(), bool(compilations.buffer))
"""


def start(count=1, **environment):
    """The fields that so many processes compute side by side, and whether any compiled."""
    options = {"env": os.environ | environment, "stdout": subprocess.PIPE, "text": True}
    jobs = [subprocess.Popen([sys.executable, "-c", SCRIPT], **options) for _ in range(count)]
    fields, compiled = zip(
        *(job.communicate(timeout=TIMEOUT)[0].split() for job in jobs), strict=True
    )
    return set(fields), "True" in compiled


@pytest.mark.slow
def test_the_cache_survives_a_crowd_damage_and_an_unwritable_home(tmp_path):
    cache = {"MPIFVD_CACHE_DIR": str(tmp_path / "cache")}
    fields, compiled = start(3, **cache)
    assert (len(fields), compiled) == (1, True)
    assert start(**cache) == (fields, False)

    for path in Path("cache").rglob("*.nb[ci]"):
        os.truncate(path, 100)
    assert start(**cache) == (fields, True)
    assert start(**cache) == (fields, False)

    Path("file").touch()
    assert start(MPIFVD_CACHE_DIR=str(tmp_path / "file/cache"), TMPDIR=str(tmp_path)) == (
        fields,
        True,
    )
    assert list(tmp_path.glob("mpifvd-*/**/*.nbc"))
