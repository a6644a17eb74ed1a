"""The templates against stand-ins for the schedulers. scripts/slurm-trial uses a real one."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT, execute, need

AWKWARD = "my runs/a, b; $(touch hacked) *.toml"

# A submission runs at once. The launcher records its arguments and fails as often as it is told.
STAND_IN = """#!{python}
import json, os, subprocess, sys
name, words = os.path.basename(sys.argv[0]), sys.argv[1:]
with open(os.environ["CALLS"], "a+") as log:
    print(json.dumps([name, *words]), file=log)
    log.seek(0)
    launches = sum(line.startswith('["mpirun"') for line in log)
if name == "mpirun":
    sys.exit(json.loads(os.environ["STATUSES"])[launches - 1])
if name == "squeue":
    print("1-01:59:08 1-02:00:00")
if name == "qstat":
    print("    Resource_List.select = 2:ncpus=\\n\\t2\\n    Resource_List.walltime = 25:59:08")
if name in ("sbatch", "qsub"):
    script = next(i for i, word in enumerate(words) if word.endswith(".sh"))
    sys.exit(subprocess.run(["bash", *words[script:]]).returncode)
"""


def submit(scheduler, statuses):
    Path("bin").mkdir()
    for name in ("mpirun", "squeue", "sbatch", "qstat", "qsub"):
        Path("bin", name).write_text(STAND_IN.format(python=sys.executable))
        Path("bin", name).chmod(0o755)
    Path("my nodes").write_text("a\na\nb\nb\n")
    script = shutil.copy(ROOT / f"jobscripts/{scheduler}.sh", Path("my job.sh").resolve())
    environment = {
        "PATH": f"{Path('bin').resolve()}:{os.environ['PATH']}",
        "CALLS": str(Path("calls").resolve()),
        "STATUSES": json.dumps(statuses),
        "MPIFVD_RESUBMISSIONS": "2",
        "MPIFVD_PARAMETERS": AWKWARD,
        "SLURM_JOB_ID": "7",
        "SLURM_JOB_NAME": "a name",
        "SLURM_NTASKS": "4",
        "PBS_JOBID": "7.server",
        "PBS_O_WORKDIR": os.getcwd(),
        "PBS_NODEFILE": "my nodes",
    }
    done = execute(["bash", script, AWKWARD], env=environment)
    return done.returncode, [json.loads(line) for line in Path("calls").read_text().splitlines()]


@pytest.mark.parametrize("scheduler", ["slurm", "pbs"])
@pytest.mark.parametrize("statuses", [[0], [2], [75, 1], [75, 75, 0], [75, 75, 75]], ids=str)
def test_a_job_submits_itself_again_on_75_only_and_not_for_ever(scheduler, statuses):
    status, calls = submit(scheduler, statuses)
    launches = [call for call in calls if call[0] == "mpirun"]
    assert (status, len(launches)) == (statuses[-1], len(statuses))
    for launch in launches:
        assert (launch[1:3], launch[-1]) == (["-n", "4"], AWKWARD)
        assert "25:57:00" < launch[launch.index("--walltime") + 1] <= "25:58:08"
    for call in calls:
        assert call[0] != "sbatch" or {"--time=1-02:00:00", "--ntasks=4"} <= set(call)
        assert call[0] != "qsub" or {"walltime=25:59:08", "select=2:ncpus=2"} <= set(call)
    assert not Path("hacked").exists()


def test_every_shell_script_passes_shellcheck():
    checker = need(shutil.which("shellcheck"), "shellcheck")
    scripts = [*ROOT.glob("jobscripts/*.sh"), *ROOT.glob("scripts/*"), ROOT / ".ci/run"]
    scripts = [path for path in scripts if path.is_file() and path.suffix != ".py"]
    done = execute([checker, "--external-sources", *scripts], cwd=ROOT)
    assert done.returncode == 0, done.stdout
