"""Reading a share of an ensemble's rows on another rank."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import h5py

from mpifvd.analysis.traces import Question, Summary
from mpifvd.arrays import Array
from mpifvd.errors import InputError
from mpifvd.store.files import reading
from mpifvd.store.rows import damaged_rows, read_rows


class Share(NamedTuple):
    """Some pieces of an output, each given by its rows, and a question for them."""

    path: Path
    stamp: tuple[str, str]
    """The file's `study_id` and `history`. Another node's own disk may have another file there."""
    group: str
    output: str
    question: Question | None
    """Without a question, the answer's one column lists the damaged rows."""
    pieces: Sequence[Array]

    def answer(self) -> Summary | None:
        """Return None if this node does not see those rows, done and sound. Rank 0 then looks."""
        try:
            with reading(self.path) as file:
                if (file.attrs["study_id"], file.attrs["history"]) == self.stamp:
                    return Summary.joined(self._ask(file[self.group], p) for p in self.pieces)
        except (InputError, KeyError, OSError):
            pass
        return None

    def _ask(self, group: h5py.Group, rows: Array) -> Summary:
        values = read_rows(group[self.output], rows) if self.question else None
        damaged = damaged_rows(group, self.output, rows, values)
        if len(damaged) or not read_rows(group["done"], rows).all():
            raise OSError("the rows are not those that were written")
        return Summary((damaged,)) if values is None or not self.question else self.question(values)
