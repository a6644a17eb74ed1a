"""The templates against stand-ins for the schedulers. scripts/slurm-trial uses a real one."""

import json
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT, execute, need

AWKWARD = "my runs/a, b; $(touch hacked) *.toml"
TASK = {"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "3"}

# A submission runs at once. Python records its arguments and fails as often as it is told.
STAND_IN = """#!{python} -S
import json, os, subprocess, sys
name, words = os.path.basename(sys.argv[0]), sys.argv[1:]
with open("calls", "a+") as log:
    print(json.dumps([name, *words]), file=log)
    log.seek(0)
    launches = sum(line.startswith('["my-python"') for line in log)
scenario = json.load(open("scenario"))
if name in scenario["broken"]:
    sys.exit(1)
if name == "my-python":
    sys.exit(scenario["statuses"][launches - 1])
if name == "my-mpirun":
    status = subprocess.run(words[2:]).returncode
    # This is srun, which has killed a late rank and reports that instead.
    sys.exit(143 if status and "SLURM_KILL_BAD_EXIT" in os.environ else status)
if name == "squeue" and "SQUEUE_PARTITION" not in os.environ:
    print("1-01:59:08")
if name == "qstat":
    print("    Resource_List.select = 2:ncpus=\\n\\t2\\n    Resource_List.walltime = 25:59:08")
if name == "scontrol":
    os.environ["SLURM_RESTART_COUNT"] = str(launches)
    subprocess.run(["bash", *scenario["command"]])
if name == "qsub":
    named = words[words.index("-v") + 1].split(",")
    kept = {{k: v for k, v in os.environ.items() if k in named or not k.startswith("MPIFVD_")}}
    subprocess.run(["bash", words[-1]], env=kept)
"""
TOOLS = ("my-python", "my-mpirun", "squeue", "scontrol", "qstat", "qsub", "sleep")


def submit(template, statuses, *, arguments=(AWKWARD,), broken=(), first=None, **environment):
    """Run a template. Return how its first job ended, and each stand-in's calls in all jobs."""
    Path("bin").mkdir()
    for name in TOOLS:
        Path("bin", name).write_text(STAND_IN.format(python=sys.executable))
        Path("bin", name).chmod(0o755)
    Path("my nodes").write_text("a\na\nb\nb\n")
    Path("calls").touch()
    for path in ROOT.glob("jobscripts/*.sh"):
        # Like conda's, this environment reads a variable that is not set.
        Path(path.name).write_text(path.read_text().replace("# Load your MPI", ': "$UNSET" #'))
    command = [str(Path(f"{template}.sh").resolve()), *arguments]
    scenario = {"statuses": statuses, "broken": broken, "command": command}
    Path("scenario").write_text(json.dumps(scenario))
    environment = {
        "PATH": f"{Path('bin').resolve()}:{os.environ['PATH']}",
        "MPIFVD_LAUNCHER": "my-mpirun",
        "MPIFVD_PARAMETERS": AWKWARD,
        "MPIFVD_PYTHON": "my-python",
        "MPIFVD_RESUBMISSIONS": "2",
        "SLURM_JOB_ID": "7",
        "SLURM_NTASKS": "4",
        "SQUEUE_PARTITION": "other",
        "PBS_JOBID": "7.server",
        "PBS_O_WORKDIR": os.getcwd(),
        "PBS_NODEFILE": "my nodes",
    } | environment
    done = execute(first or ["bash", *command], env=environment)
    calls = {name: [] for name in TOOLS}
    for name, *words in map(json.loads, Path("calls").read_text().splitlines()):
        calls[name].append(words)
    assert not [*Path().glob("hacked"), *Path().glob(".mpifvd*")]
    return done, calls


@pytest.mark.parametrize("template", ["slurm", "pbs"])
@pytest.mark.parametrize("statuses", [[0], [2], [75, 1], [75, 75, 0], [75, 75, 75]], ids=str)
def test_a_job_goes_on_after_75_only_and_not_for_ever(template, statuses):
    done, calls = submit(template, statuses)
    assert done.returncode == (0 if len(statuses) > 1 else statuses[0])
    assert len(calls["my-python"]) == len(statuses)
    assert ("no resubmissions" in done.stderr) == (statuses[-1] == 75)
    assert all(words[:2] == ["-n", "4"] for words in calls["my-mpirun"])
    for words in calls["my-python"]:
        assert words[-1] == AWKWARD
        assert "25:57:00" < words[words.index("--walltime") + 1] <= "25:58:08"
    assert all(words == ["requeue", "7"] for words in calls["scontrol"])
    assert all({"walltime=25:59:08", "select=2:ncpus=2"} <= set(words) for words in calls["qsub"])


@pytest.mark.parametrize(("template", "tool"), [("slurm", "squeue"), ("pbs", "qstat")])
def test_a_job_that_cannot_learn_its_time_says_so_and_runs(template, tool):
    done, calls = submit(template, [0], broken=[tool])
    assert (done.returncode, f"{tool} did not say" in done.stderr) == (0, True)
    (words,) = calls["my-python"]
    assert "--walltime" not in words


@pytest.mark.parametrize(("template", "tool"), [("slurm", "scontrol"), ("pbs", "qsub")])
def test_a_job_that_may_not_go_on_says_what_to_do(template, tool):
    done, _ = submit(template, [75], broken=[tool])
    assert (done.returncode, "Submit the same command" in done.stderr) == (75, True)


def test_a_task_of_a_pbs_array_does_not_submit_the_array():
    done, calls = submit("pbs", [75], PBS_ARRAY_INDEX="0")
    assert (done.returncode, calls["qsub"]) == (75, [])


def test_the_manuals_qsub_passes_on_every_variable():
    (line,) = re.findall("^qsub .*", (ROOT / "docs/clusters.md").read_text(), re.MULTILINE)
    _, calls = submit("pbs", [75] * 4, first=shlex.split(line))
    assert len(calls["my-mpirun"]) == len(calls["my-python"]) == 3


def test_a_task_of_a_slurm_array_has_its_own_seed_and_file_and_requeues_only_itself():
    _, calls = submit("slurm-array", [75, 0], arguments=["my seeds", AWKWARD], **TASK)
    own = [AWKWARD, "--set", "ensemble.seed=3", "--output=my seeds/seed-3.h5"]
    assert [words[-4:] for words in calls["my-python"]] == [own, own]
    assert calls["scontrol"] == [["requeue", "7_3"]]
    assert Path("my seeds").is_dir()


@pytest.mark.parametrize(
    "line", ["p.toml", "out p.toml --output a.h5", "out p.toml --set ensemble.seed=1"]
)
def test_an_array_refuses_what_it_would_override(line):
    done, calls = submit("slurm-array", [0], arguments=line.split(), **TASK)
    assert (done.returncode, bool(done.stderr), calls["my-python"]) == (2, True, [])


def test_every_shell_script_passes_shellcheck():
    checker = need(shutil.which("shellcheck"), "shellcheck")
    scripts = [*ROOT.glob("jobscripts/*.sh"), *ROOT.glob("scripts/*"), ROOT / ".ci/run"]
    scripts = [path for path in scripts if path.is_file() and path.suffix != ".py"]
    done = execute([checker, "--external-sources", *scripts], cwd=ROOT)
    assert done.returncode == 0, done.stdout
