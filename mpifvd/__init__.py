"""Decay rates of an analogue false vacuum, from truncated-Wigner ensembles on MPI ranks.

Names are imported on first use: hundreds of ranks load this from one shared file system. The
imports below, which only a type checker carries out, are the one list of them.
"""

import ast
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpifvd.version import __version__ as __version__

if TYPE_CHECKING:
    from mpifvd.analysis.bubbles import Bubbles as Bubbles
    from mpifvd.analysis.bubbles import Profile as Profile
    from mpifvd.analysis.bubbles import WallSpeeds as WallSpeeds
    from mpifvd.analysis.comparison import RateComparison as RateComparison
    from mpifvd.analysis.comparison import Ratio as Ratio
    from mpifvd.analysis.edges import Edges as Edges
    from mpifvd.analysis.mass import EffectiveMass as EffectiveMass
    from mpifvd.analysis.measured import Measured as Measured
    from mpifvd.analysis.median import Median as Median
    from mpifvd.analysis.shots import ShotFit as ShotFit
    from mpifvd.analysis.shots import Shots as Shots
    from mpifvd.analysis.shots import ShotTable as ShotTable
    from mpifvd.analysis.spectrum import Spectrum as Spectrum
    from mpifvd.analysis.survival import Hazard as Hazard
    from mpifvd.analysis.table import Rate as Rate
    from mpifvd.analysis.table import RateTable as RateTable
    from mpifvd.analysis.table import Slope as Slope
    from mpifvd.analysis.undecayed import Average as Average
    from mpifvd.analysis.violation import Charges as Charges
    from mpifvd.analysis.violation import Violation as Violation
    from mpifvd.convergence.converge import converge as converge
    from mpifvd.convergence.verdict import Comparison as Comparison
    from mpifvd.convergence.verdict import Convergence as Convergence
    from mpifvd.convergence.verdict import Draw as Draw
    from mpifvd.convergence.verdict import EnsembleDraws as EnsembleDraws
    from mpifvd.convergence.verdict import Pointwise as Pointwise
    from mpifvd.errors import InputError as InputError
    from mpifvd.errors import ObservableError as ObservableError
    from mpifvd.errors import StorageError as StorageError
    from mpifvd.errors import StudyWarning as StudyWarning
    from mpifvd.findings import Finding as Finding
    from mpifvd.kinds.rare.repeats import Fluctuation as Fluctuation
    from mpifvd.kinds.rare.repeats import Repeats as Repeats
    from mpifvd.laboratory.experiment import Experiment as Experiment
    from mpifvd.laboratory.experiment import ScanPoint as ScanPoint
    from mpifvd.laboratory.experiment import lab as lab
    from mpifvd.laboratory.feshbach import FieldBudget as FieldBudget
    from mpifvd.parameters.example import example_parameters as example_parameters
    from mpifvd.parameters.reading import load_parameters as load_parameters
    from mpifvd.parameters.schema import Parameters as Parameters
    from mpifvd.parameters.values import Lattice as Lattice
    from mpifvd.parameters.values import Protocol as Protocol
    from mpifvd.parameters.values import System as System
    from mpifvd.ranks.outcome import Outcome as Outcome
    from mpifvd.ranks.run import run as run
    from mpifvd.report.page import make_report as make_report
    from mpifvd.report.plot import plot as plot
    from mpifvd.results.analyse import analyse as analyse
    from mpifvd.results.lab_rates import lab_rates as lab_rates
    from mpifvd.results.measure import charge_exponents as charge_exponents
    from mpifvd.results.measure import compare as compare
    from mpifvd.results.measure import measure as measure
    from mpifvd.results.measurements import Measurements as Measurements
    from mpifvd.results.shots import compare_shots as compare_shots
    from mpifvd.results.status import Status as Status
    from mpifvd.results.status import status as status
    from mpifvd.semiclassical.bounce import Bounce as Bounce
    from mpifvd.semiclassical.instanton import bounce as bounce
    from mpifvd.semiclassical.instanton import bounces as bounces
    from mpifvd.semiclassical.instanton import critical_bubbles as critical_bubbles
    from mpifvd.semiclassical.langer import CriticalBubble as CriticalBubble
    from mpifvd.semiclassical.table import Theory as Theory
    from mpifvd.semiclassical.table import TheoryTable as TheoryTable
    from mpifvd.store.reader import Result as Result
    from mpifvd.store.reader import StoredEnsemble as StoredEnsemble
    from mpifvd.store.reader import open_result as open_result
    from mpifvd.study.camera import image as image
    from mpifvd.study.cost import EnsembleCost as EnsembleCost
    from mpifvd.study.cost import Estimate as Estimate
    from mpifvd.study.cost import FusedOffer as FusedOffer
    from mpifvd.study.cost import estimate as estimate
    from mpifvd.study.resources import Memory as Memory
    from mpifvd.study.simulation import Simulation as Simulation
    from mpifvd.study.theory import theory as theory
    from mpifvd.tables.columns import Column as Column
    from mpifvd.units import LabUnit as LabUnit
    from mpifvd.units import Units as Units


@cache
def _homes() -> dict[str, str]:
    """Return the module of each public name."""
    source = ast.parse(Path(__file__).read_bytes())
    (block,) = (node for node in source.body if isinstance(node, ast.If))
    imports = (node for node in block.body if isinstance(node, ast.ImportFrom))
    return {alias.name: str(node.module) for node in imports for alias in node.names}


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return sorted(_homes())
    if name not in _homes():
        raise AttributeError(f"module 'mpifvd' has no attribute {name!r}")
    return getattr(import_module(_homes()[name]), name)


def __dir__() -> list[str]:
    return [*_homes(), "__version__"]
