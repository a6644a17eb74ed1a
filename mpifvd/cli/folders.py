"""Checking a folder for figures before any work is done."""

import os
from pathlib import Path

from mpifvd.errors import InputError


def require_folder(folder: Path) -> None:
    """Refuse a folder that can be neither made nor written to."""
    nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(f"--output {folder}: {nearest} is not a folder that may be written to.")
