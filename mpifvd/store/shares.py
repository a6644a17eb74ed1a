"""Reading a share of an ensemble's traces on another rank, which never loads the schema."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from mpifvd.analysis.traces import Question, Summary
from mpifvd.arrays import Array
from mpifvd.errors import InputError
from mpifvd.store.files import reading
from mpifvd.store.zeros import count_path, zeros_in_rows


def read_piece(dataset: h5py.Dataset, rows: Array) -> Array:
    """Read rows that lie close together, given by rising indices."""
    span = np.asarray(dataset[rows[0] : rows[-1] + 1])
    return span if len(span) == len(rows) else span[rows - rows[0]]


class Share(NamedTuple):
    """Some pieces of an ensemble's traces, each given by its rows, and a question for them."""

    path: Path
    stamp: tuple[str, str]
    """The file's `study_id` and `history`. Another node's own disk may have another file there."""
    group: str
    pieces: Sequence[Array]
    question: Question

    def answer(self) -> Summary | None:
        """Return None if this node does not see those rows, done and sound. Rank 0 then looks."""
        try:
            with reading(self.path) as (file, _):
                if (file.attrs["study_id"], file.attrs["history"]) != self.stamp:
                    return None
                group = file[self.group]
                return Summary.joined(self.question(self._read(group, p)) for p in self.pieces)
        except (InputError, KeyError, OSError):
            return None

    def _read(self, group: h5py.Group, rows: Array) -> Array:
        values = read_piece(group["cos_phase"], rows)
        allowed = read_piece(group[count_path("cos_phase")], rows)
        if not read_piece(group["done"], rows).all() or np.any(zeros_in_rows(values) > allowed):
            raise OSError("the rows are not those that were written")
        return values
