"""The side file that holds trajectories in flight between two runs."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

from mpifvd.arrays import Array
from mpifvd.errors import InputError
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
            file.create_group(f"{identity}-{index}").update(state)


def load_checkpoints(result: Path, fingerprint: str) -> Checkpoints:
    """The states saved for this very study. Without them, their trajectories only start over."""
    try:
        with reading(checkpoint_path(result)) as file:
            if file.attrs.get("fingerprint") != fingerprint:
                return {}
            return {
                (name.split("-")[0], int(name.split("-")[1])): {
                    key: dataset[...] for key, dataset in group.items()
                }
                for name, group in file.items()
            }
    except (InputError, OSError, KeyError):
        return {}
