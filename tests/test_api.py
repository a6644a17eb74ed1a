"""The package's public names, and what they give when there is nothing to give."""

import dataclasses
import inspect
import math
import sys
import typing
from unittest.mock import Mock

import numpy as np
from support import SMALL, execute

import mpifvd

INTERNAL = {"Measurements.analysis", "StoredEnsemble.case", "Estimate.study", "Simulation.sampler"}
"""These members serve the package itself."""
EXTRAS = {"pandas": Mock(DataFrame=object), "xarray": Mock(Dataset=object)}


def returned_by(value):
    """Yield each public member's name and type: what it returns, or what it holds."""
    if not isinstance(value, type):
        yield value.__name__, typing.get_type_hints(value).get("return")
        return
    if dataclasses.is_dataclass(value) or issubclass(value, tuple):
        yield from typing.get_type_hints(value).items()
    for name, member in inspect.getmembers(value):
        for wrapped in ("fget", "func", "__func__"):
            member = getattr(member, wrapped, member)
        if inspect.isfunction(member) and member.__module__.startswith("mpifvd"):
            yield name, typing.get_type_hints(member, localns=EXTRAS).get("return")


def ours(hint):
    found = {hint} if isinstance(hint, type) and hint.__module__.startswith("mpifvd") else set()
    return found.union(*map(ours, typing.get_args(hint)))


def test_every_type_that_a_public_name_leads_to_is_exported():
    public = {getattr(mpifvd, name) for name in mpifvd.__all__}
    reached = {
        kind
        for value in public
        for name, hint in returned_by(value)
        if name[0] != "_" and f"{value.__name__}.{name}" not in INTERNAL
        for kind in ours(hint)
    }
    assert reached >= {mpifvd.Finding, mpifvd.Units, mpifvd.Ratio, mpifvd.Result}
    assert not reached - public, "add these to mpifvd/__init__.py"


def test_the_names_are_listed_without_importing_what_they_name():
    script = "import mpifvd, sys; print('run' in mpifvd.__all__, 'numpy' in sys.modules)"
    assert execute([sys.executable, "-c", script], check=True).stdout == "True False\n"


def test_what_is_missing_is_none_alone_and_nan_in_an_array_or_beside_an_error():
    quiet = {"initial.nbar": 1000, "ensemble.trajectories": 1, "evolution.duration": 5}
    outcome = mpifvd.run(SMALL, quiet | {"output.bubbles": True, "output.spectra": True}, mpi=False)
    (ensemble,) = mpifvd.measure(outcome)
    cells = ensemble.rate.record()
    assert cells["gamma"] is cells["median_decay_time"] is ensemble.bubbles().uniformity_p is None
    assert not [cell for cell in cells.values() if isinstance(cell, float) and math.isnan(cell)]
    ratio = mpifvd.compare(ensemble, ensemble).gamma
    for missing in (
        ensemble.median_decay_time.value,
        ensemble.decayed_by(100),
        ensemble.decayed_by([100, 200]),
        ensemble.bubbles().median_time,
        ensemble.spectrum().average.error,
        (ratio.value, ratio.error, ratio.p_value),
    ):
        assert np.isnan(missing).all()
