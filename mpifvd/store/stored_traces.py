"""Putting the analysis's questions to traces on disk, a piece at a time, on one rank or many."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mpifvd.analysis.traces import Question, Summary, Traces
from mpifvd.arrays import Array
from mpifvd.store.reader import Result, StoredEnsemble
from mpifvd.store.shares import Share, read_piece
from mpifvd.store.sources import Source

PIECE_BYTES = 2**24
_PIECES_IN_A_SHARE = 8
"""A share takes about a second at most, so that a run can stop between two rounds of them."""


class Team(NamedTuple):
    """The processes that read the traces, this one included."""

    size: int
    delegate: Callable[[Sequence[Share]], Iterable[Summary | None]]
    """This gives each of the others a share at once, and returns their answers as they are needed.
    It is called for every round, even one with no share for them, and may raise to give up."""


ALONE = Team(1, lambda _: ())


def traces_of(source: Source, team: Team) -> Traces:
    result, ensemble, parameters = source
    return Traces(
        StoredTraces(result, ensemble, team),
        result.time,
        ensemble.done,
        noise=source.noise,
        shared=parameters.ensemble.shared_noise,
        with_snapshots=parameters.output.snapshots,
    )


class StoredTraces:
    """Call it with a question and the rising indices of some finished trajectories."""

    def __init__(self, result: Result, ensemble: StoredEnsemble, team: Team) -> None:
        self._result, self._ensemble, self._team = result, ensemble, team
        self._dataset = ensemble["cos_phase"]
        self._unchecked = True

    def __call__(self, question: Question, rows: Array) -> Summary:
        if not len(rows):
            return question(self._dataset[:0])
        step = max(1, PIECE_BYTES // (self._dataset.shape[1] * self._dataset.dtype.itemsize))
        pieces = np.split(rows, np.flatnonzero(np.diff(rows // step)) + 1)
        summary = Summary.joined(self._answers(question, pieces))
        # Alone, one look for damage is enough. In a team, this rank has seen only its own shares.
        self._unchecked &= self._team.size > 1 or len(rows) < self._ensemble.done.sum()
        return summary

    def _answers(self, question: Question, pieces: list[Array]) -> Iterator[Summary]:
        result, size = self._result, self._team.size
        stamp = result.attributes["study_id"], result.attributes["history"]
        place = result.path, stamp, self._ensemble.group.name
        each = min(math.ceil(len(pieces) / size), _PIECES_IN_A_SHARE)
        shares = [
            Share(*place, pieces[start : start + each], question)
            for start in range(0, len(pieces), each)
        ]
        for start in range(0, len(shares), size):
            own, *others = shares[start : start + size]
            answers = self._team.delegate(others)
            yield from self._answer_here(own)
            for share, answer in zip(others, answers, strict=True):
                yield from [answer] if answer else self._answer_here(share)

    def _answer_here(self, share: Share) -> Iterator[Summary]:
        for rows in share.pieces:
            if self._unchecked:
                yield share.question(self._ensemble.read("cos_phase", rows))
            else:
                yield share.question(read_piece(self._dataset, rows))
