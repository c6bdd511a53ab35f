"""Ask SLURM which jobs it still has. `squeue` works on every cluster; `sacct` needs a database."""

import os
import subprocess

_PATIENCE = 60  # seconds; a busy controller may take many
_GPU_VARIABLES = ("SLURM_GPUS_ON_NODE", "SLURM_JOB_GPUS", "SLURM_STEP_GPUS", "CUDA_VISIBLE_DEVICES")


def queue(user: str) -> dict[str, str] | None:
    """The state of each of a `user`'s unfinished jobs, by its id; None if SLURM does not answer."""
    command = ["squeue", "--noheader", "--array", "--all", f"--user={user}", "--format=%i %T"]
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=_PATIENCE, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return dict(line.partition(" ")[::2] for line in done.stdout.splitlines())


def was_given_a_gpu() -> bool:
    """Whether a scheduler or a launcher has set a GPU aside for this process."""
    if not {"SLURM_JOB_ID", "SUBMITIT_EXECUTOR"} & os.environ.keys():
        return False
    given = {name: os.environ.get(name, "") for name in _GPU_VARIABLES}
    count = given.pop("SLURM_GPUS_ON_NODE")
    return count not in ("", "0") or bool(set(given.values()) - {"", "-1", "NoDevFiles"})
