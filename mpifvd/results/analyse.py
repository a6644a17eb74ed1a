"""The analysis of result files, which holds only a piece of the traces at a time."""

import os
import resource
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

from mpifvd.analysis.comparison import rate_table
from mpifvd.analysis.ensemble import Analysis
from mpifvd.analysis.ripple import false_ripple
from mpifvd.analysis.table import RateTable
from mpifvd.errors import InputError
from mpifvd.findings import Finding
from mpifvd.kinds import kind_of
from mpifvd.parameters.defaults import check_threshold
from mpifvd.parameters.laboratory import units_of
from mpifvd.parameters.paths import PathName, user_path
from mpifvd.parameters.reading import Overrides, parse_overrides, validate
from mpifvd.parameters.schema import Parameters
from mpifvd.physics.stability import instabilities
from mpifvd.results.pooling import pools_of
from mpifvd.store.reader import Result, StoredEnsemble, open_result
from mpifvd.store.sources import Source
from mpifvd.store.stored_traces import ALONE, Team


def analyse(path: PathName | Iterable[PathName], overrides: Overrides = ()) -> RateTable:
    """Measure the decay rates in result files, which are only read and may be unfinished.

    Ensembles that differ only in their seed, size or duration are pooled into one row, in which
    no draw counts twice.

    Args:
        path: One result file or several.
        overrides: Changes to the [analysis] settings, such as `{"analysis.threshold": -0.5}`.

    Returns:
        A table with a `Rate` for each ensemble, in code units (Γ in c/ξ, times in ξ/c).

    Raises:
        InputError: A file cannot be read, or an override is not a valid [analysis] setting.
    """
    with open_results(path) as results:
        return analyse_results(results, overrides)


@contextmanager
def open_results(paths: PathName | Iterable[PathName]) -> Iterator[list[Result]]:
    """Open one result or several, each of them once however it is named."""
    given = paths if isinstance(paths, Iterable) and not isinstance(paths, str | bytes) else [paths]
    distinct = {os.path.realpath(path): path for path in map(user_path, given)}
    if not distinct:
        raise InputError("name at least one result file.")
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < (needed := len(distinct) + 128):  # A job array can leave thousands of files.
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    with ExitStack() as stack:
        yield [stack.enter_context(open_result(path)) for path in distinct.values()]


def analyse_results(results: Sequence[Result], overrides: Overrides = ()) -> RateTable:
    """Make the rate table of results that are already open."""
    return rate_table(analyse_sources(*pool) for pool in pools_of(sources_of(results, overrides)))


def sources_of(results: Sequence[Result], overrides: Overrides) -> list[Source]:
    """List the ensembles of the results, each with its file's parameters after the overrides."""
    changes = parse_overrides(overrides)
    return [
        Source(result, ensemble, parameters)
        for result in results
        for parameters in [with_analysis(result.parameters, changes)]
        for ensemble in result.ensembles
    ]


def analyse_stored(
    result: Result,
    ensemble: StoredEnsemble,
    parameters: Parameters | None = None,
    team: Team = ALONE,
) -> Analysis:
    """Analyse one stored ensemble, by default with the file's own settings."""
    return analyse_sources([Source(result, ensemble, parameters or result.parameters)], team=team)


def analyse_sources(
    sources: Sequence[Source], labels: Mapping[str, Any] | None = None, team: Team = ALONE
) -> Analysis:
    """Analyse together stored ensembles that are samples of one distribution."""
    _, first, parameters = sources[0]
    found = kind_of(parameters).analyse(sources, labels or first.settings, team)
    cautions = [caution for source in sources for caution in cautions_of(source)]
    ripple = false_ripple(sources[0].case, found.rate.quoted)
    rate = found.rate.with_findings([*cautions, *found.rate.findings, *ripple])
    return replace(found, rate=rate, units=units_of(parameters))


def with_analysis(parameters: Parameters, overrides: Overrides) -> Parameters:
    """Apply overrides to a stored study's parameters, and refuse any outside [analysis]."""
    changes = parse_overrides(overrides)
    if others := [key for key in changes if not key.startswith("analysis.")]:
        raise InputError(
            f"{others[0]} cannot change after the run: only [analysis] settings can. For the "
            "others, run again."
        )
    changed = validate(parameters.settings() | changes)
    check_threshold(changed.analysis, changed.evolution)
    return changed


def cautions_of(source: Source) -> list[Finding]:
    """List the doubts that the run stored, and the instabilities that the file itself shows."""
    stored = source.result.attributes.get("cautions", "").splitlines()
    return [*(Finding("doubtful-input", words) for words in stored), *instabilities(source.case)]
