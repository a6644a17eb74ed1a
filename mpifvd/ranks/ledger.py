"""Rank 0's account of which jobs each rank holds, and of which may be flagged as done.

The analysis of an unfinished file takes a gap among the flags for a job that is still alive. A job
that only waits in a batch would pass for a long life, and lower the rate. So no job is flagged
until every earlier one has either finished or proved long. That holds back a few periods' work.
"""

import heapq
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeAlias

from mpifvd.ranks.messages import Report

_Task: TypeAlias = tuple[int, int]
"""This has the fields of a `Task`."""


class Ledger:
    """Hands out `count` tasks in their order, to so many ranks."""

    def __init__(self, tasks: Iterable[_Task], count: int, ranks: int) -> None:
        self._fresh = enumerate(tasks)
        self._returned: list[int] = []
        self._unassigned, self._ranks = count, ranks
        self.tasks: dict[int, _Task] = {}
        """The task of each job that has been handed out and has not finished, by its number."""
        self.held: dict[int, int] = {}
        """The number of jobs that each busy rank holds."""
        self._idle = [0, *range(ranks - 1, 0, -1)]
        """The last is the first to get work. Rank 0 has other things to do."""
        self.long: dict[int, int] = {}
        """The rank of each long job in flight."""
        self._front = 0
        """Every job of a lower number has finished or has proved long."""
        self._beyond: dict[int, _Task | None] = {}
        """These later jobs have too. The long ones have None in place of their task."""

    def hand_out(self, report: Report | None = None) -> Iterator[tuple[int, list[int]]]:
        """Yield ranks with the numbers of their next jobs, once this report has been entered."""
        while self._idle and self._unassigned:
            yield self._idle[-1], self._batch(self._idle.pop(), capacity=1)
        if report:
            if numbers := self._batch(report.rank, report.capacity):
                yield report.rank, numbers
            elif report.rank not in self.held:
                self._idle.append(report.rank)

    def _batch(self, rank: int, capacity: int) -> list[int]:
        """Fill a rank to its capacity, or give it one job if it has none.

        No rank gets more than half of an even share of what is left, so that all end together.
        """
        held = self.held.get(rank, 0)
        wanted = max(1, min(capacity, self._unassigned // (2 * self._ranks))) - held
        count = max(0, min(wanted, self._unassigned))
        numbers = [heapq.heappop(self._returned) for _ in range(min(count, len(self._returned)))]
        fresh = dict(islice(self._fresh, count - len(numbers)))
        self.tasks |= fresh
        if count:
            self.held[rank] = held + count
            self._unassigned -= count
        return [*numbers, *fresh]

    def enter(self, report: Report) -> list[_Task]:
        """Take in a report, and return the tasks that may now be flagged."""
        self.held[report.rank] -= len(report.finished) + len(report.returned)
        if not self.held[report.rank]:
            del self.held[report.rank]
        for number in report.returned:
            heapq.heappush(self._returned, number)
            self.long.pop(number, None)
        self._unassigned += len(report.returned)
        if report.long is not None:
            self.long[report.long], self._beyond[report.long] = report.rank, None
        ready = []
        for number in report.finished:
            self.long.pop(number, None)
            if number < self._front:
                ready.append(self.tasks.pop(number))
            else:
                self._beyond[number] = self.tasks.pop(number)
        while self._front in self._beyond:
            if task := self._beyond.pop(self._front):
                ready.append(task)
            self._front += 1
        return ready
