"""Putting questions to rows on disk, a piece at a time, on one rank or many."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mpifvd.analysis.traces import Question, Summary, Traces
from mpifvd.arrays import Array
from mpifvd.store.reader import StoredEnsemble
from mpifvd.store.rows import pieces_of
from mpifvd.store.shares import Share
from mpifvd.store.sources import Source

_PIECES_IN_A_SHARE = 8
"""A share takes about a second at most, so that a run can stop between two rounds of them."""


class Team(NamedTuple):
    """The processes that read the rows, this one included."""

    size: int
    delegate: Callable[[Sequence[Share]], Iterable[Summary | None]]
    """This gives each of the others a share at once, and returns their answers as they are needed.
    It is called for every round, even one with no share for them, and may raise to give up."""

    def ask(self, ensemble: StoredEnsemble, question: Question, rows: Array) -> Summary:
        """Put a question to the traces of these finished trajectories, by rising index."""
        if not len(rows):
            return question(ensemble["cos_phase"][:0])
        return Summary.joined(self._answers(ensemble, "cos_phase", question, rows))

    def damaged_rows(self, ensemble: StoredEnsemble, output: str) -> Array:
        """Check one output of a finished ensemble."""
        rows = np.arange(len(ensemble[output]))
        return Summary.joined(self._answers(ensemble, output, None, rows)).columns[0]

    def _answers(
        self, ensemble: StoredEnsemble, output: str, question: Question | None, rows: Array
    ) -> Iterator[Summary]:
        def answer_here(share: Share) -> Iterator[Summary]:
            for rows in share.pieces:
                if question:
                    yield question(ensemble.read(output, rows))
                else:
                    yield Summary((ensemble.damaged_rows(output, rows),))

        result, pieces = ensemble.result, pieces_of(ensemble[output], rows)
        stamp = result.attributes["study_id"], result.attributes["history"]
        task = result.path, stamp, ensemble.group.name, output, question
        each = min(math.ceil(len(pieces) / self.size), _PIECES_IN_A_SHARE)
        shares = [Share(*task, pieces[i : i + each]) for i in range(0, len(pieces), each)]
        for start in range(0, len(shares), self.size):
            own, *others = shares[start : start + self.size]
            answers = self.delegate(others)
            yield from answer_here(own)
            for share, answer in zip(others, answers, strict=True):
                yield from [answer] if answer else answer_here(share)


ALONE = Team(1, lambda _: ())


def traces_of(source: Source, team: Team) -> Traces:
    result, ensemble, parameters = source
    return Traces(
        partial(team.ask, ensemble),
        result.time,
        ensemble.done,
        noise=source.noise,
        shared=parameters.ensemble.shared_noise,
        with_snapshots=parameters.output.snapshots,
    )
