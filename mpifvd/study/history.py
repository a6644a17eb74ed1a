"""The record of the runs behind a result, and of what their last bits depend on.

Each run adds a line of the form `when, where and how | processors | libraries`.
"""

import logging
import platform
import socket
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

from mpifvd.store.files import hdf5_version
from mpifvd.version import __version__

_log = logging.getLogger("mpifvd")

_COMPUTING = ("numpy", "scipy", "numba", "pyFFTW")
"""Another version of one of these libraries may round differently."""
_UNKNOWN = "processor not recorded"
_ANALYSIS = ", analysis only"


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def processor() -> str:
    """The kind of processor that this process runs on."""
    found: dict[str, str] = {}
    with suppress(OSError), Path("/proc/cpuinfo").open(errors="replace") as lines:
        for line in iter(lambda: lines.readline().strip(), ""):  # The first core is enough.
            key, _, value = line.partition(":")
            found[key.strip()] = value.strip()
    # A virtual machine may give several generations one name, and ARM gives no name.
    numbers = ("cpu family", "model", "CPU implementer", "CPU part")
    name = found.get("model name") or found.get("cpu") or platform.processor()
    details = [platform.machine(), *(found[key] for key in numbers if key in found)]
    return " ".join(f"{name} ({' '.join(details)})".replace("|", " ").split())


@cache
def libraries() -> str:
    from importlib import metadata  # Only rank 0 needs it.

    versions = [f"Python {platform.python_version()}", f"HDF5 {hdf5_version()}"]
    for name in (*_COMPUTING, "mpi4py"):
        with suppress(metadata.PackageNotFoundError):  # A system package may go by another name.
            versions.append(f"{name} {metadata.version(name)}")
    return ", ".join(versions)


def new_line(ranks: int, how: str, processors: Sequence[str], *, computes: bool) -> str:
    """This run's line. A run that `computes` nothing only redoes the analysis."""
    run = f"{now()} mpifvd {__version__} on {socket.gethostname()}, {ranks} ranks, {how}"
    return " | ".join([run + _ANALYSIS * (not computes), " and ".join(processors), libraries()])


def lines_of(attributes: Mapping[str, Any]) -> list[str]:
    """A result's lines. Format 1 kept only the last run's libraries, which now join its line."""
    *earlier, last = attributes["history"].split("\n")
    if " | " not in last:
        last = " | ".join([last, _UNKNOWN, attributes.get("libraries", "")])
    return [*earlier, last]


def warn_of_mixing(lines: Sequence[str], processors: Sequence[str]) -> None:
    """Say so if this run is the first to mix its kind of rows with another kind."""
    runs = [line.split(" | ") for line in lines]
    earlier = [run[1:] for run in runs if len(run) == 3 and not run[0].endswith(_ANALYSIS)]
    ours, versions = " and ".join(processors), _computing(libraries())
    changes = [f"the ranks run on {ours}"] if len(processors) > 1 else []
    if earlier:
        if any(cpu in (ours, _UNKNOWN) and _computing(used) == versions for cpu, used in earlier):
            return
        cpu, before = earlier[-1][0], _computing(earlier[-1][1])
        changes = [f"{ours} in place of {cpu}"] if cpu not in (ours, _UNKNOWN) else changes
        changes += [
            f"{name} {versions.get(name, '?')} in place of {before.get(name, '?')}"
            for name in _COMPUTING
            if versions.get(name) != before.get(name)
        ]
    if changes:
        _log.warning(
            "This result will mix processors or libraries: %s. Its statistics are as good, but "
            "another run may not give the same bits. The attribute `history` records each run.",
            "; ".join(changes),
        )


def _computing(libraries: str) -> dict[str, str]:
    versions = dict(entry.partition(" ")[::2] for entry in libraries.split(", "))
    return {name: versions[name] for name in _COMPUTING if name in versions}
