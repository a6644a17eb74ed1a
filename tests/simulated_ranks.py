"""Ranks without MPI: on simulated clocks with jobs that only take time, or on threads."""

import heapq
import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from time import monotonic
from types import SimpleNamespace

import numpy as np

from mpifvd.ranks.ledger import Ledger
from mpifvd.ranks.messages import Batch, Report
from mpifvd.ranks.stopping import Stop
from mpifvd.ranks.worker import SLICE_SECONDS, Worker, period_on
from mpifvd.ranks.world import World


class _Rank:
    """A rank's clock, which also stands in for its `Jobs` and for the one `Job` in flight."""

    went_bad, outputs = False, ()

    def __init__(self, seconds, pace):
        self.seconds, self.pace, self.now, self.left = seconds, pace, 0.0, 0.0

    def start(self, task, saved):
        self.left = self.seconds[task.trajectory] * self.pace
        return self

    def cycles_in(self, seconds):
        return seconds

    def advance(self, seconds, overdue):
        taken = min(seconds, self.left)
        self.now, self.left = self.now + taken, self.left - taken
        self.ready = self.finished = not self.left

    def take_pieces(self):
        return []


@dataclass
class Timeline:
    """When each job finished and was flagged, and what that took of rank 0."""

    finished: np.ndarray
    flagged: np.ndarray
    reports: int = 0
    busy: float = 0.0


def simulate(seconds, paces, per_report=0.0, per_job=0.0, delay=0.0, slice_seconds=SLICE_SECONDS):
    """Run jobs of so many seconds, each multiplied by its rank's pace.

    Rank 0 serves the reports in turn, and takes `per_report` and `per_job` seconds for each. That
    is apart from the ranks in `paces`. An answer takes `delay` more to arrive.
    """
    count, size, seconds = len(seconds), len(paces), list(seconds)
    ranks = [_Rank(seconds, pace) for pace in paces]
    workers = [
        Worker(rank, Stop(), index, period_on(size), clock=lambda rank=rank: rank.now)
        for index, rank in enumerate(ranks)
    ]
    ledger = Ledger(((0, index) for index in range(count)), count, size)
    timeline = Timeline(np.full(count, np.inf), np.full(count, np.inf))
    events, order, stepping, free = [], itertools.count(), set(), 0.0

    def at(time, index, event=None):
        heapq.heappush(events, (time, next(order), index, event))

    def hand_out(time, report=None):
        for index, numbers in ledger.hand_out(report):
            at(time, index, Batch({number: ledger.tasks[number] for number in numbers}, {}))

    hand_out(0.0)
    while events:
        time, _, index, event = heapq.heappop(events)
        rank, worker = ranks[index], workers[index]
        if isinstance(event, Report):
            cost = per_report + per_job * len(event.finished)
            free, timeline.busy = max(free, time) + cost, timeline.busy + cost
            timeline.reports += 1
            timeline.flagged[[trajectory for _, trajectory in ledger.enter(event)]] = free
            hand_out(free + delay, event)
        elif event:
            rank.now = max(rank.now, time)
            worker.obey(event)
            if index not in stepping:
                stepping.add(index)
                at(rank.now, index)
        elif worker.idle:
            stepping.remove(index)
        else:
            if report := worker.step(slice_seconds):
                timeline.finished[report.finished] = rank.now
                at(rank.now, index, report)
            at(rank.now, index)
    return timeline


class _Communicator:
    """As in MPI, the send of a large message is not complete until the message is received."""

    def __init__(self, rank, mailboxes, delay):
        self._rank, self._mailboxes, self._delay = rank, mailboxes, delay
        self.Get_rank, self.Get_size = lambda: rank, lambda: len(mailboxes)
        self._deadline = monotonic() + 60

    def isend(self, message, rank):
        data, arrival = pickle.dumps(message), monotonic() + self._delay
        letter = SimpleNamespace(source=self._rank, data=data, arrival=arrival, read=False)
        self._mailboxes[rank].append(letter)
        return SimpleNamespace(Test=lambda: self._alive() and (letter.read or len(data) < 1024))

    def iprobe(self, source=None):
        letters = (one for one in list(self._mailboxes[self._rank]) if source in (None, one.source))
        return self._alive() and next((one for one in letters if one.arrival <= monotonic()), None)

    def recv(self, source=None):
        letter = self.iprobe(source)
        self._mailboxes[self._rank].remove(letter)
        letter.read = True
        return pickle.loads(letter.data)

    def _alive(self):
        assert monotonic() < self._deadline, f"rank {self._rank} is in a deadlock"
        return True


def on_threads(size, program, delay=0.0):
    """What `program(world)` returns on each rank. A message takes `delay` seconds to arrive."""
    mailboxes = [[] for _ in range(size)]
    worlds = [World(_Communicator(rank, mailboxes, delay)) for rank in range(size)]
    with ThreadPoolExecutor(size) as pool:
        return list(pool.map(program, worlds))
