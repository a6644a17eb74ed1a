"""A Slurm of two hosts, which share the disk and a network and nothing else.

Each has its own name, address, processes and shared memory. The controller runs on a third, the
login host, where the tests run too.
"""

import os
import shutil
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil
from support import TIMEOUT, execute

ADDRESSES = {"login": "10.0.0.1", "alpha": "10.0.0.2", "beta": "10.0.0.3"}
HOSTS = ("alpha", "beta")

CONFIGURATION = """
ClusterName=trial
SlurmctldHost=login
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
TmpFS={folder}/tmp-%n
SlurmdLogFile={folder}/slurmd-%n.log
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,sched_min_interval=0,batch_sched_delay=0
ReturnToService=2
KillWait=3
# A step waits a minute for an srun that has died, and by default its host is then drained.
UnkillableStepTimeout=600
KillOnBadExit=1
# The templates have to override these two.
JobRequeue=0
JobFileAppend=0
# A test's own clock decides whether a job is late, so that a busy machine does not fail it.
OverTimeLimit=UNLIMITED
MessageTimeout=60
NodeName=alpha,beta CPUs=2 RealMemory=16384 Features=fast
PartitionName=trial Nodes=ALL Default=YES
PartitionName=other Nodes=ALL
"""


def call(*words, **options):
    return execute(list(map(str, words)), check=True, **options).stdout.strip()


def until(condition, what):
    """Wait for a true value, and return it."""
    deadline = time.monotonic() + TIMEOUT
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return value


class Cluster:
    """Nothing is undone here: it all goes with the namespaces that scripts/slurm-trial makes."""

    def __init__(self, folder):
        assert os.environ.get("MPIFVD_IN_NAMESPACES"), "run this with scripts/slurm-trial"
        self.folder = folder
        self._hosts = {}
        for name in [name for name in os.environ if name.startswith(("SLURM", "SBATCH", "SQUEUE"))]:
            del os.environ[name]
        os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
        # No cgroup is used, and this plugin does not look for one.
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        self._make_network()
        key, door = folder / "munge.key", folder / "munge.socket"
        call("mungekey", "--create", "--keyfile", key)
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        self._start("munged", "munged", "--foreground", "--force", f"--socket={door}", *files)
        until(door.exists, "munged")
        self._start("slurmctld", "slurmctld", "-D")
        for host in HOSTS:
            self.boot(host)

    def boot(self, host):
        call("ip", "link", "set", host, "up")
        # A host boots clean. Slurm 22.05 cannot start a step over the PMIx socket of a dead one.
        for path in (self.folder / f"spool-{host}", self.folder / f"tmp-{host}"):
            shutil.rmtree(path, ignore_errors=True)
            path.mkdir()
        start = f"hostname {host} && mount -t tmpfs shm /dev/shm && slurmd -D -b; exit"
        spaces = ["unshare", "--uts", "--ipc", "--pid", "--mount-proc", "--kill-child"]
        self._hosts[host] = self._start(
            host, "ip", "netns", "exec", host, *spaces, "bash", "-c", start
        )
        state = ["sinfo", "--noheader", "--partition=trial", f"--nodes={host}", "--format=%t"]
        daemon = self._hosts[host]
        until(lambda: daemon.poll() is not None or call(*state) == "idle", f"{host} to be idle")
        assert daemon.poll() is None, (self.folder / f"{host}.log").read_text()

    def cut_power(self, host):
        """End everything on a host. The link goes first, so that no peer is told."""
        call("ip", "link", "set", host, "down")
        (first,) = psutil.Process(self._hosts[host].pid).children()
        first.kill()
        self._hosts[host].wait(TIMEOUT)

    def ranks(self, host):
        """The processes of mpifvd on a host."""
        found = []
        for process in psutil.Process(self._hosts[host].pid).children(recursive=True):
            with suppress(psutil.Error):
                if process.cmdline()[1:4:2] == ["-c", "run"]:  # python -c SCRIPT run ...
                    found.append(process)
        return found

    def bytes_sent(self, host):
        return psutil.net_io_counters(pernic=True)[host].bytes_recv

    def print_logs(self):
        print(execute(["scontrol", "show", "job"]).stdout)
        for path in [*self.folder.glob("slurm*.log"), *Path().glob("*.out")]:
            print(f"==> {path}", *path.read_text(errors="replace").splitlines()[-25:], sep="\n")

    def _make_network(self):
        socket.sethostname("login")
        names = self.folder / "hosts"
        lines = [f"{address} {name}\n" for name, address in ADDRESSES.items()]
        names.write_text("".join(["127.0.0.1 localhost\n", *lines]))
        call("mount", "--bind", names, "/etc/hosts")
        call("mount", "--mkdir", "-t", "tmpfs", "netns", "/run/netns")
        commands = [
            "link set lo up",
            "link add switch up type bridge",
            f"address add {ADDRESSES['login']}/24 dev switch",
        ]
        for host in HOSTS:
            commands += [
                f"netns add {host}",
                f"link add {host} master switch type veth peer name eth0 netns {host}",
                f"-n {host} address add {ADDRESSES[host]}/24 dev eth0",
                f"-n {host} link set eth0 up",
                f"-n {host} link set lo up",
            ]
        for words in commands:
            call("ip", *words.split())

    def _start(self, name, *words):
        with open(self.folder / f"{name}.log", "a") as log:
            return subprocess.Popen(
                words, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )
