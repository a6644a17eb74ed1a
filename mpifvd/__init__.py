"""Decay rates of an analogue false vacuum, from truncated-Wigner ensembles on MPI ranks.

Names are imported on first use: hundreds of ranks load this from one shared file system.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpifvd.version import __version__ as __version__

if TYPE_CHECKING:
    from mpifvd.analysis.table import Rate as Rate
    from mpifvd.analysis.table import RateTable as RateTable
    from mpifvd.convergence.converge import converge as converge
    from mpifvd.convergence.verdict import Convergence as Convergence
    from mpifvd.errors import InputError as InputError
    from mpifvd.errors import ObservableError as ObservableError
    from mpifvd.errors import StorageError as StorageError
    from mpifvd.errors import StudyWarning as StudyWarning
    from mpifvd.laboratory.experiment import Experiment as Experiment
    from mpifvd.laboratory.experiment import lab as lab
    from mpifvd.parameters.example import example_parameters as example_parameters
    from mpifvd.parameters.reading import load_parameters as load_parameters
    from mpifvd.parameters.schema import Parameters as Parameters
    from mpifvd.ranks.outcome import Outcome as Outcome
    from mpifvd.ranks.run import run as run
    from mpifvd.report.page import make_report as make_report
    from mpifvd.results.analyse import analyse as analyse
    from mpifvd.results.lab_rates import lab_rates as lab_rates
    from mpifvd.results.measure import charge_exponents as charge_exponents
    from mpifvd.results.measure import compare as compare
    from mpifvd.results.measure import measure as measure
    from mpifvd.results.measurements import Measurements as Measurements
    from mpifvd.results.status import status as status
    from mpifvd.semiclassical.bounce import Bounce as Bounce
    from mpifvd.semiclassical.instanton import bounce as bounce
    from mpifvd.semiclassical.instanton import bounces as bounces
    from mpifvd.semiclassical.instanton import critical_bubbles as critical_bubbles
    from mpifvd.semiclassical.langer import CriticalBubble as CriticalBubble
    from mpifvd.store.reader import open_result as open_result
    from mpifvd.study.cost import estimate as estimate
    from mpifvd.study.simulation import Simulation as Simulation

_HOMES = {
    "Bounce": "semiclassical.bounce",
    "Convergence": "convergence.verdict",
    "CriticalBubble": "semiclassical.langer",
    "Experiment": "laboratory.experiment",
    "InputError": "errors",
    "ObservableError": "errors",
    "Measurements": "results.measurements",
    "Outcome": "ranks.outcome",
    "Parameters": "parameters.schema",
    "Rate": "analysis.table",
    "RateTable": "analysis.table",
    "Simulation": "study.simulation",
    "StorageError": "errors",
    "StudyWarning": "errors",
    "analyse": "results.analyse",
    "bounce": "semiclassical.instanton",
    "bounces": "semiclassical.instanton",
    "charge_exponents": "results.measure",
    "compare": "results.measure",
    "converge": "convergence.converge",
    "critical_bubbles": "semiclassical.instanton",
    "estimate": "study.cost",
    "example_parameters": "parameters.example",
    "lab": "laboratory.experiment",
    "lab_rates": "results.lab_rates",
    "load_parameters": "parameters.reading",
    "make_report": "report.page",
    "measure": "results.measure",
    "open_result": "store.reader",
    "run": "ranks.run",
    "status": "results.status",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mpifvd' has no attribute {name!r}")
    return getattr(import_module(f"mpifvd.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
