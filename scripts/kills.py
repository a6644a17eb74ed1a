"""Kill runs with SIGKILL, and require that each resumes to the bits of an unbroken run.

Usage: python scripts/kills.py [--kills 1000] [--minutes M] [--ranks N] [--seed 0]
Without --ranks the runs are forked from this process, which spares their imports. With it they
start under mpirun, and use parallel HDF5 if h5py has it. With --each, runs of the named kinds are
killed just before each write, sync and rename in turn, and not at random times.
"""

import argparse
import itertools
import os
import random
import shutil
import signal
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import h5py

import mpifvd
from mpifvd.ranks import worker
from mpifvd.store import files, writer
from mpifvd.study.jobs import Jobs

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import support

RESULT = "result.h5"
PLAIN = {
    "lattice.length": 16,
    "lattice.sites": 32,
    "initial.nbar": 3,
    "evolution.duration": 20,
    "output.snapshots": 1,
}
RARE = {"rare.repeats": 1, "ensemble.trajectories": 20, "analysis.threshold": -0.3}
KINDS = ("new", "resumed", "grown", "analysed", "damaged", "checkpointed", "rare", "format-2")


def run(settings, **options):
    return mpifvd.run(settings, output=RESULT, **{"mpi": False} | options)


def prepare(kind, count):
    """Leave in this folder what a run of this kind starts from, and return its settings."""
    settings = PLAIN | {"ensemble.trajectories": count}
    if kind == "format-2":
        with mpifvd.open_result(shutil.copy(support.FORMAT_2, RESULT)) as result:
            return result.parameters.settings() | {"analysis.threshold": -0.2}
    if kind == "checkpointed":
        saving = {"output.checkpoint_interval": 1e-6, "evolution.stop_above": False}
        return settings | saving | {"ensemble.trajectories": max(1, count // 10)}
    if kind in ("new", "rare"):
        return settings | RARE | {"output.snapshots": 0} if kind == "rare" else settings
    run(settings)
    with h5py.File(RESULT, "r+") as file:
        file["ensembles/000"].attrs["note"] = "mine"
        if kind == "resumed":
            file["ensembles/000/done"][count // 2 :] = 0
            file["ensembles/000/cos_phase"][count // 2 :] = 0
        if kind == "damaged":
            file["ensembles/000/cos_phase"][count // 2 :, 1] *= -1
    changes = {
        "grown": {"ensemble.trajectories": count + count // 2},
        "analysed": {"analysis.threshold": -0.2},
    }
    return settings | changes.get(kind, {})


class Trial:
    """One kind of run: the folder that it starts from, and the end that it reaches unbroken."""

    def __init__(self, kind, count, folder):
        self.kind, self._folder = kind, folder / kind
        (self._folder / "start").mkdir(parents=True)
        os.chdir(self._folder / "start")
        self.computes = kind not in ("analysed", "format-2")
        self.settings = prepare(kind, count)
        self._done = support.count_done(RESULT) - (count - count // 2) * (kind == "damaged")
        self.enter("unbroken")
        started = time.monotonic()
        self._expected = run(self.settings).path
        self.seconds = time.monotonic() - started

    def enter(self, name="killed"):
        shutil.rmtree(self._folder / name, ignore_errors=True)
        os.chdir(shutil.copytree(self._folder / "start", self._folder / name))

    def require_recovery(self):
        """Check what the kill has left, resume, and say how far the killed run had come."""
        done, total = support.count_done(RESULT), support.count_done(self._expected)
        assert done >= self._done, "a finished row was lost"
        if done >= 0 and self.kind != "damaged":
            with mpifvd.open_result(RESULT):
                pass
        stage = (
            "mid-run"
            if max(self._done, 0) < done < total
            else "all done"
            if done == total
            else "start"
        )
        stage += " with a checkpoint" * os.path.exists(f"{RESULT}.checkpoint")
        with warnings.catch_warnings():
            if self.kind != "damaged":  # A run would mend a wrong row, and so hide it.
                warnings.filterwarnings("error", ".*is damaged")
            run(self.settings)
        support.assert_identical(RESULT, self._expected)
        table = Path("result.rates.csv")
        assert table.read_text() == self._expected.with_name(table.name).read_text()
        assert sorted(os.listdir()) == [RESULT, table.name], os.listdir()
        with h5py.File(RESULT) as file, h5py.File(self._expected) as expected:
            assert file.attrs.keys() == expected.attrs.keys()
            assert file["ensembles/000"].attrs.keys() == expected["ensembles/000"].attrs.keys()
        return stage


def hurry(kind):
    """Slow the jobs, and report and flag at once, so that a short run writes as a long one does."""
    worker._SHORTEST_PERIOD = 0 if kind == "checkpointed" else 0.005
    writer._SYNC_SHARE = 1
    start = Jobs.start
    Jobs.start = lambda *arguments: time.sleep(0.005) or start(*arguments)
    if kind == "checkpointed":
        Jobs.cycles_in = lambda *_: 110


def die_before(moment, seed):
    """Kill this process before that write, sync or rename. HDF5's writes to a draft are sampled."""
    counter, sample = itertools.count(), random.Random(seed)

    def watched(function):
        def call(*arguments, **options):
            draft = str(getattr(arguments[0], "name", "")).endswith(".partial")
            counts = function is not write or not draft or sample.random() < 0.005
            if counts and next(counter) == moment:
                os.kill(os.getpid(), signal.SIGKILL)
            return function(*arguments, **options)

        return call

    write = files.GuardedFile.write
    files.GuardedFile.write, os.pwrite, os.fsync, os.replace = map(
        watched, (write, os.pwrite, os.fsync, os.replace)
    )
    writer.FlagWriter.commit_if_due = lambda self: self.waiting and self.commit()


def killed_fork(trial, delay=None, moment=None, seed=0):
    """Return whether the kill came before the run's end."""
    if not (child := os.fork()):
        try:
            hurry(trial.kind)
            if moment is not None:
                die_before(moment, seed)
            run(trial.settings)
            os._exit(0)
        except BaseException:
            sys.excepthook(*sys.exc_info())
            os._exit(1)
    if delay is not None:
        time.sleep(delay)
        os.kill(child, signal.SIGKILL)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL), "the run failed"
    return bool(status)


def killed_ranks(trial, delay, ranks, writers, share):
    """The delay counts from rank 0's first write, or from when this share of the jobs has ended."""
    code = f"""
import sys
sys.path.insert(0, {str(Path(__file__).parent)!r})
import kills
from mpifvd.study.result_file import ResultFile
def announced(self, ranks, how, processors, begin=ResultFile.begin):
    print(how, flush=True)
    begin(self, ranks, how, processors)
ResultFile.begin = announced
from mpifvd.study.plan import Task
from mpifvd.study.prepare import outline
# A rank that is still loading the solver would hold back every flag.
kills.Jobs(outline({trial.settings!r}, stored=False).plan).start(Task(0, 0)).advance(1)
kills.hurry({trial.kind!r})
def progress(done, total, said=[]):
    if done >= {share} * total and not said:
        said.append(print("reached", flush=True))
kills.run({trial.settings!r}, mpi=True, progress=progress)
"""
    with support.running([*support.mpirun(ranks), sys.executable, "-c", code]) as job:
        how = job.stdout.readline().strip()
        assert how, job.stderr.read()
        if share:
            job.stdout.readline()
        time.sleep(delay)
        running = os.path.exists(f"{RESULT}.lock")
    writers.add(how)
    return running


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--minutes", type=float, default=float("inf"), help="stop after so long")
    parser.add_argument("--ranks", type=int, default=0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--each", nargs="+", choices=KINDS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", mpifvd.StudyWarning)
    chance, kills, writers = random.Random(options.seed), Counter(), set()
    end = time.monotonic() + 60 * options.minutes
    with tempfile.TemporaryDirectory() as folder:
        trials = [Trial(k, 2 if options.each else 30, Path(folder)) for k in options.each or KINDS]
        for trial in trials if options.each else ():
            for moment in itertools.count():
                trial.enter()
                if not killed_fork(trial, moment=moment, seed=options.seed):
                    break
                kills[trial.kind, trial.require_recovery()] += 1
        while not options.each and kills.total() < options.kills and time.monotonic() < end:
            trial = chance.choice(trials)
            trial.enter()
            # Ranks spend most of so short a run on starting, so most kills wait for their jobs.
            share = max(0, chance.uniform(-0.3, 1)) * bool(options.ranks) * trial.computes
            delay = chance.uniform(0, 0.02 if share else 1.5 * trial.seconds + 0.1)
            if (
                killed_ranks(trial, delay, options.ranks, writers, share)
                if options.ranks
                else killed_fork(trial, delay)
            ):
                kills[trial.kind, trial.require_recovery()] += 1
    for (kind, stage), count in sorted(kills.items()):
        print(f"{kind}, {stage}: {count}")
    print(
        f"{kills.total()} kills ({'; '.join(writers) or 'one process'}) resumed to the same bits."
    )


if __name__ == "__main__":
    main()
