"""Compiling the loop through an on-disk cache that many ranks can share.

Numba's own cache sits beside the source, which may be read-only; it misses changes in imported
files; and its index can pair a signature with the wrong code when processes fill it at once.
Here each build has a directory to itself, named by all that goes into it. Racing writers then
rename identical files into place, and a damaged entry costs only a compilation.
"""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from mpifvd.solver.simd import target

Function = Callable[..., Any]


@cache
def compiled_function(function: Function, signature: tuple[Any, ...], nogil: bool) -> Function:
    """Return a function of the solver compiled for these Numba types, from the cache if it can.

    With `nogil` other threads run meanwhile, and it must not call Python.
    """
    directory = _writable_directory(_build_name((function.__name__, *signature, nogil)))
    if directory:
        for _ in range(2):
            previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory)
            try:
                return _compile(function, signature, nogil, on_disk=True)
            except Exception:  # A torn pickle can raise anything; a real fault recurs below.
                shutil.rmtree(directory, ignore_errors=True)
            finally:
                numba.config.CACHE_DIR = previous
    return _compile(function, signature, nogil, on_disk=False)


def _compile(function: Function, signature: Any, nogil: bool, on_disk: bool) -> Function:
    dispatcher = numba.njit([signature], cache=on_disk, error_model="numpy", nogil=nogil)(function)
    # The entry point skips the dispatcher's look at every argument's type.
    entry: Function = dispatcher.overloads[signature].entry_point
    return entry


def _build_name(signature: tuple[Any, ...]) -> str:
    """Return a digest of the signature, the processor, the versions and the solver's source."""
    digest = hashlib.sha256(repr((signature, target(), numba.__version__, sys.version)).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:24]


def _writable_directory(name: str) -> Path | None:
    """Make this build's directory in the user's cache, or else among the temporary files."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("MPIFVD_CACHE_DIR") or Path(home, "mpifvd")
    for root in (Path(chosen), Path(tempfile.gettempdir(), f"mpifvd-{os.getuid()}")):
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds machine code, so another user's directory will not do.
            if root.stat().st_uid == os.getuid():
                (root / name).mkdir(exist_ok=True)
                if os.access(root / name, os.W_OK):
                    return root / name
    return None
