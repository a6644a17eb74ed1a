"""A user's own initial fields: dataset `psi`, shaped (trajectories, 2, *sites)."""

import hashlib
from pathlib import Path

import h5py
import numpy as np

from mpifvd.arrays import Field
from mpifvd.errors import InputError, SettingError
from mpifvd.store.files import reading


def count_fields(path: Path, sites: tuple[int, ...]) -> int:
    """The number of fields in the file, once its shape and type are known to be right."""
    try:
        with reading(path) as file:
            psi = file.get("psi")
            if not isinstance(psi, h5py.Dataset):
                raise InputError(f'{path} has no dataset "psi". It holds {list(file)[:8]}.')
            if psi.dtype.kind not in "cfiu":
                raise InputError(f"{path}: psi must hold complex numbers, not {psi.dtype}.")
            if not psi.shape or psi.shape[1:] != (2, *sites) or psi.shape[0] == 0:
                expected = ", ".join(map(str, sites))
                raise InputError(
                    f"{path}: psi has shape {psi.shape}, but lattice.sites needs "
                    f"(trajectories, 2, {expected}). Change one of them."
                )
            return int(psi.shape[0])
    except InputError as error:
        raise SettingError("initial.file", f"cannot be used: {error}") from None


def digest_fields(path: Path, count: int) -> str:
    """A digest of the first `count` fields, which must be finite."""
    digest = hashlib.sha256()
    with reading(path) as file:
        psi = file["psi"]
        for index in range(count):
            field = np.ascontiguousarray(psi[index], "<c16")
            if not np.isfinite(field).all():
                raise SettingError(
                    "initial.file",
                    f"cannot be used: {path} has NaN or infinity in psi[{index}]. Remove or mend "
                    "that field.",
                )
            digest.update(field.tobytes())
    return digest.hexdigest()


def read_field(path: Path, index: int) -> Field:
    with reading(path) as file:
        return np.asarray(file["psi"][index], complex)
