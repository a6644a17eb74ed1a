"""Measuring the ensembles of result files, and comparing them."""

import weakref
from collections.abc import Iterable, Sequence
from contextlib import ExitStack

import numpy as np

from mpifvd.analysis import comparison
from mpifvd.analysis.comparison import RateComparison
from mpifvd.analysis.measured import Measured
from mpifvd.analysis.table import Rate, Slope
from mpifvd.analysis.violation import CHARGES, exponent
from mpifvd.errors import InputError
from mpifvd.kinds import kind_of
from mpifvd.parameters.paths import PathName
from mpifvd.parameters.reading import Overrides
from mpifvd.results.analyse import (
    analyse_sources,
    analyse_stored,
    open_results,
    sources_of,
    with_analysis,
)
from mpifvd.results.measurements import Measurements
from mpifvd.results.pooling import pools_of
from mpifvd.store.reader import Result
from mpifvd.tables.settings import varying


def measure(path: PathName | Iterable[PathName], overrides: Overrides = ()) -> list[Measurements]:
    """Give access to every number that the report shows of each ensemble.

    The files are only read, and may be unfinished. They stay open until the last of the returned
    objects is gone.

    Args:
        path: One result file or several, whose ensembles are pooled as by `analyse`.
        overrides: Changes to the [analysis] settings, such as `{"analysis.threshold": -0.5}`.

    Returns:
        The `Measurements` of each ensemble, in the order of the rows of `analyse`.

    Raises:
        InputError: A file cannot be read, or an override is not a valid [analysis] setting.
    """
    with ExitStack() as stack:
        results = stack.enter_context(open_results(path))
        open_files = _OpenFiles()
        ensembles = measure_results(results, overrides, open_files)
        weakref.finalize(open_files, stack.pop_all().close)
    return ensembles


class _OpenFiles:
    """The files of one call of `measure` stay open for as long as this object is referred to."""


def measure_results(
    results: Sequence[Result], overrides: Overrides = (), open_files: object = None
) -> list[Measurements]:
    """Analyse each ensemble of results that are already open."""
    ensembles = []
    for sources, labels in pools_of(sources_of(results, overrides)):
        first = sources[0]
        try:
            analysis = analyse_sources(sources, labels)
        except (KeyError, OSError) as error:
            raise InputError(f"{first.result.path} is damaged: {error}") from None
        ensembles.append(Measurements(first.result, first.ensemble, analysis, open_files))
    return ensembles


def compare(ensemble: Measurements, reference: Measurements) -> RateComparison:
    """Divide one ensemble's rate and median decay time by another's.

    Trajectories that have the same random numbers, as with `ensemble.shared_noise`, are resampled
    in pairs. The scatter that they share then cancels from the errors.

    Args:
        ensemble: The numerator, from `measure`.
        reference: The denominator, which may come from another file.

    Returns:
        The ratios `gamma` and `median`, each with its `value`, `error` and `p_value`. A ratio is
        NaN if either ensemble has too few decays for it.

    Raises:
        InputError: An ensemble is from a [rare] study.
        TypeError: An argument is not one of the objects that `measure` returns.
    """
    _require_measurements([ensemble, reference])
    for item in (ensemble, reference):
        if reason := kind_of(item.result.parameters).unfair:
            raise InputError(f"{item.result.path} has no rate or median to compare: {reason}")
    return comparison.compare(ensemble.analysis, reference.analysis)


def slope_of(scan: Iterable[Measurements]) -> Slope | None:
    """Return the slope that `analyse` gives ensembles which differ in n̄ alone, if it gives one."""
    return next(iter(comparison.rate_table(ensemble.analysis for ensemble in scan).slopes), None)


def rate_with(ensemble: Measurements, overrides: Overrides) -> Rate:
    """Return the row that the ensemble's own file gives with other [analysis] settings."""
    changed = with_analysis(ensemble.result.parameters, overrides)
    return analyse_stored(ensemble.result, ensemble.stored, changed).rate


def charge_exponents(
    ensembles: Iterable[Measurements], trajectories: int | None = None
) -> dict[str, Measured]:
    """Fit the power of n̄ with which the violation of each Klein-Gordon charge falls.

    Args:
        ensembles: Two or more ensembles from `measure`, which differ in n̄ alone.
        trajectories: How many of each to use. The default is as many as all of them have.

    Returns:
        The exponent and its jackknife error, under "energy", "excitation" and "momentum".

    Raises:
        InputError: The ensembles are not a scan of n̄, or one has no `charges`.
        TypeError: An ensemble is not one of the objects that `measure` returns.
    """
    scan = list(ensembles)
    _require_measurements(scan)
    if (keys := varying([ensemble.settings for ensemble in scan])) != ["nbar"]:
        raise InputError(
            "an exponent needs two or more ensembles that differ in nbar alone, and these differ "
            f"in {', '.join(keys) or 'nothing'}."
        )
    if trajectories is None:
        trajectories = max(1, min(ensemble.stored.usable for ensemble in scan))
    nbar = np.array([ensemble.rate.nbar for ensemble in scan])
    charges = [ensemble.charges(trajectories) for ensemble in scan]
    return {kind: exponent(nbar, [getattr(c, kind) for c in charges]) for kind in CHARGES}


def _require_measurements(given: Iterable[object]) -> None:
    for item in given:
        if not isinstance(item, Measurements):
            kind = type(item).__name__
            raise TypeError(f"expected an ensemble, such as mpifvd.measure(path)[0], not a {kind}.")
