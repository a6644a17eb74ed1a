"""Checking a folder for figures before any work is done."""

import os
from pathlib import Path

from mpifvd.errors import InputError
from mpifvd.parameters.paths import user_path


def figure_folder(name: Path) -> Path:
    """Expand the name, and refuse a folder that can be neither made nor written to."""
    folder = user_path(name)
    nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(f"--output {folder}: {nearest} is not a folder that may be written to.")
    return folder
