"""The side file that holds trajectories in flight between two runs."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import h5py
import numpy as np

from mpifvd.arrays import Array
from mpifvd.store.files import reading, replacing, writing

Checkpoints: TypeAlias = dict[tuple[str, int], dict[str, Array]]
"""The state of each paused trajectory, by its ensemble's identity and its index."""


def checkpoint_path(result: Path) -> Path:
    return result.with_name(result.name + ".checkpoint")


def save_checkpoints(
    result: Path, fingerprint: str, states: Mapping[tuple[str, int], Mapping[str, Array]]
) -> None:
    if not states:
        checkpoint_path(result).unlink(missing_ok=True)
        return
    with replacing(checkpoint_path(result)) as draft, writing(draft, "w") as (file, _):
        file.attrs["fingerprint"] = fingerprint
        for (identity, index), state in states.items():
            group = file.create_group(f"{identity}-{index}")
            for key, values in state.items():
                _store(group, key, np.asarray(values))


def _store(group: h5py.Group, key: str, values: Array) -> None:
    """Store under a checksum: that of the header for a scalar, and that of zlib for an array."""
    if values.ndim and values.size:
        group.create_dataset(key, data=values, compression="gzip", compression_opts=0)
    else:
        compact = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        compact.set_layout(h5py.h5d.COMPACT)
        space = h5py.h5s.create_simple(values.shape)
        kind = h5py.h5t.py_create(values.dtype, logical=True)
        h5py.Dataset(h5py.h5d.create(group.id, key.encode(), kind, space, compact))[...] = values


def _load(dataset: h5py.Dataset) -> Array:
    # HDF5 would fill in zeros for a chunk that a damaged index has lost.
    for chunk in dataset.iter_chunks() if dataset.chunks else ():
        dataset.id.read_direct_chunk(tuple(part.start for part in chunk))
    return np.asarray(dataset[...])


def load_checkpoints(result: Path, *fingerprints: str) -> Checkpoints:
    """The states saved for this very study. Without them, their trajectories only start over."""
    try:
        with reading(checkpoint_path(result)) as (file, _):
            if file.attrs.get("fingerprint") not in fingerprints:
                return {}
            return {
                (name.split("-")[0], int(name.split("-")[1])): {
                    key: _load(group[key]) for key in group
                }
                for name, group in ((name, file[name]) for name in file)
            }
    except (KeyError, OSError, OverflowError, RuntimeError, ValueError):
        return {}
