"""The analysis of a result file, one ensemble in memory at a time."""

import math
import os

from mpifvd.analysis.ensemble import Method, analyse_ensemble
from mpifvd.analysis.table import EnsembleAnalysis, RateTable
from mpifvd.errors import InputError
from mpifvd.parameters.defaults import check_threshold
from mpifvd.parameters.reading import Overrides, parse_overrides, validate
from mpifvd.parameters.schema import Parameters
from mpifvd.parameters.values import System
from mpifvd.physics.hamiltonian import false_vacuum_mass
from mpifvd.store.reader import Result, StoredEnsemble, open_result


def analyse(path: str | os.PathLike[str], overrides: Overrides = ()) -> RateTable:
    """The rate table of a result file, finished or not. The file is only read."""
    with open_result(path) as result:
        parameters = with_analysis(result.parameters, overrides)
        return RateTable([analyse_stored(result, e, parameters).rate for e in result.ensembles])


def analyse_stored(
    result: Result, ensemble: StoredEnsemble, parameters: Parameters | None = None
) -> EnsembleAnalysis:
    """One ensemble's rate, decay times and survival, by default with the file's own settings."""
    return analyse_ensemble(
        ensemble["cos_phase"][: ensemble.usable],
        result.time,
        method_for(parameters or result.parameters, ensemble),
        ensemble.settings,
        ensemble.attributes["volume"],
        len(ensemble.done),
        result.attributes.get("cautions", "").splitlines(),
    )


def with_analysis(parameters: Parameters, overrides: Overrides) -> Parameters:
    changes = parse_overrides(overrides)
    if others := [key for key in changes if not key.startswith("analysis.")]:
        raise InputError(
            f"{others[0]} cannot change after the run: only [analysis] settings can. For the "
            "others, run again."
        )
    changed = validate(parameters.settings() | changes)
    check_threshold(changed.analysis, changed.evolution)
    return changed


def method_for(parameters: Parameters, ensemble: StoredEnsemble) -> Method:
    analysis, stop, settings = (
        parameters.analysis,
        parameters.evolution.stop_above,
        ensemble.settings,
    )
    mass = false_vacuum_mass(System(settings["epsilon"], settings["lambda"]))
    oscillation = math.pi / mass if mass else Method.oscillation
    # White noise takes longer to settle into a steady decay.
    default_window = (0.2, 0.01) if settings["state"] == "white" else (0.5, 0.01)
    return Method(
        None if analysis.threshold == "adaptive" else analysis.threshold,
        analysis.crossing_fraction,
        analysis.crossing_window or oscillation,
        oscillation,
        analysis.fit_window or default_window,
        math.inf if stop is False else float(stop),
    )
