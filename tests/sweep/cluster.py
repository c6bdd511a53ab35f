"""A SLURM cluster of one node, on loopback, with all of its files in one folder."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

DAEMONS = {
    name: shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    for name in ("munged", "slurmctld", "slurmd")
}
# The node claims more than the machine has, and empty files stand for its GPUs.
SETTINGS = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/ended.txt
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=1
GresTypes=gpu
NodeName=node NodeAddr=127.0.0.1 NodeHostname=localhost CPUs=16 RealMemory=200000 Gres=gpu:4
PartitionName=all Nodes=node Default=YES
"""


def wait_until(condition, seconds=300):
    """The limit is only there so that a fault cannot hang the suite."""
    deadline = time.monotonic() + seconds
    while not (value := condition()) and time.monotonic() < deadline:
        time.sleep(0.3)
    return value


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def running_cluster():
    """Yield the file in which SLURM notes how each job ended. Skips where it cannot run."""
    if not all(DAEMONS.values()) or not shutil.which("sbatch"):
        pytest.skip("needs SLURM and munge, which .ci/system-tools installs")
    if os.geteuid():
        pytest.skip("SLURM's node daemon must run as root")
    with ExitStack() as stack:
        # Not pytest's folder, whose path may be too long for a socket.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        ports = {"controller_port": free_port(), "node_port": free_port()}
        settings = SETTINGS.format(folder=folder, user=getpass.getuser(), **ports)
        (folder / "slurm.conf").write_text(settings)
        (folder / "gres.conf").write_text(f"Name=gpu File={folder}/gpu[0-3] Flags=nvidia_gpu_env\n")
        for number in range(4):
            (folder / f"gpu{number}").touch()
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        stack.enter_context(pytest.MonkeyPatch.context()).setenv(
            "SLURM_CONF", f"{folder}/slurm.conf"
        )
        log = stack.enter_context((folder / "log").open("w"))

        def start(name, *arguments):
            daemon = subprocess.Popen([DAEMONS[name], *arguments], stdout=log, stderr=log)
            stack.callback(daemon.wait)
            stack.callback(daemon.terminate)

        files = (f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed"))
        start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists, 30)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", "node")
        if not wait_until(lambda: slurm("sinfo", "--noheader", "--format=%T") == "idle", 60):
            pytest.skip(f"SLURM did not start here: {(folder / 'log').read_text()[-500:]}")
        stack.callback(wait_until, lambda: not slurm("squeue", "--noheader"), 60)
        stack.callback(slurm, "scancel", "--partition=all")
        yield folder / "ended.txt"
