"""Setting an experiment's decays beside the simulated ones."""

from collections.abc import Iterable, Sequence

import numpy as np

from mpifvd.analysis.shots import ShotFit, Shots, ShotTable, judge
from mpifvd.analysis.table import UNCLEAR_THRESHOLD
from mpifvd.errors import InputError
from mpifvd.findings import Amount, Finding
from mpifvd.inputs.shots import read_shots
from mpifvd.kinds import kind_of
from mpifvd.parameters.paths import PathName, user_path
from mpifvd.parameters.reading import Overrides
from mpifvd.results.measure import measure
from mpifvd.results.measurements import Measurements, survivors


def compare_shots(
    path: PathName | Iterable[PathName], measured: PathName, overrides: Overrides = ()
) -> ShotTable:
    """Judge how well each ensemble's survival accounts for an experiment's shots.

    Args:
        path: One result file or several, whose ensembles are pooled as by `analyse`.
        measured: A CSV of hold times, shots and decays. Its times count from t = 0.
        overrides: Changes to the [analysis] settings, such as the threshold of a decay.

    Returns:
        Each ensemble's likelihood and goodness of fit, which allow for its own sampling error.

    Raises:
        InputError: A file cannot be read, or the ensembles were not followed to any hold time.
    """
    return fit_shots(measure(path, overrides), measured)


def fit_shots(ensembles: Sequence[Measurements], measured: PathName) -> ShotTable:
    """Compare at the hold times that all the ensembles reach, so that likelihoods can be ranked."""
    usable = [
        e for e in ensembles if e.rate.trajectories and not kind_of(e.result.parameters).unfair
    ]
    if not usable:
        raise InputError("measured shots need finished trajectories of a study without [rare].")
    units, *others = {ensemble.analysis.units for ensemble in usable}
    if others:
        raise InputError("the results differ in their units. Compare the shots with one at a time.")
    given = read_shots(user_path(measured), units)
    known = np.isfinite([survivors(e, given.time)[0] for e in usable]).all(axis=0)
    findings = []
    if not known.all():
        words = (
            "the shots from t = ",
            Amount(given.time[~known][0]),
            " are left out, since some ensemble was not followed so long: check the unit of the "
            "hold times, finish the run, or raise evolution.duration",
        )
        findings.append(Finding("shots-past-end", *words))
        if not known.any():
            raise InputError(f"{measured} cannot be compared: {findings[0].text(units)}.")
    shots = Shots(given.time[known], given.shots[known], given.decays[known])
    rows = []
    for ensemble in usable:
        rate, (survival, at_risk) = ensemble.rate, survivors(ensemble, shots.time)
        numbers = judge(shots, survival, at_risk, rate.trajectories)
        row = ShotFit(rate.settings, shots, survival, rate.trajectories, rate.threshold, *numbers)
        unclear = [finding for finding in rate.findings if finding.code == UNCLEAR_THRESHOLD]
        rows.append(row.with_findings(findings + unclear))
    return ShotTable(rows, units=units)
