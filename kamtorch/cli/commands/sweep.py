"""`kamtorch sweep`: evaluate methods on a data set, through Hydra."""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from kamtorch.cli.console import (
    DONE,
    WRONG_CALL,
    as_usage_error,
    counted,
    progress_bar,
    say,
)
from kamtorch.cli.hydra_command import method_name, run_hydra
from kamtorch.errors import KamtorchError

if TYPE_CHECKING:
    from omegaconf import DictConfig

_HELP = """\
usage: kamtorch sweep [-m] [KEY=VALUE]...

Evaluate methods on a data set. With -m, every combination of the values that commas
separate is a job. Run a command again to resume it; `kamtorch table` sums up the results.

settings:
  method=M            a restoring or separating method, or its YAML file; also nothing and oracle
  method=DIR/         instead, what another tool made of the files from export=DIR
  method.PATH=X       any of the method's own settings, such as method.kernel.k=10
  data=D              the open benchmark: concerts, or synthetic-concerts as its quick form
                      to choose settings: held-back; real noises: live
                      to restore: synthetic (the default), corpus, folders, medleydb
                      to separate: synthetic-songs, songs, musdb, musdb-drums, ccmixter
  data.root=DIR       the data set; data.music=DIR and data.noises=DIR for folders
  data.limit=N        only the first N mixtures
  data.snr=DB         the music's level over the noise's (default: 0)
  regions=R           detected (the default), given, everywhere or example
  seed=N              of the mixing (default: 0)
  backend=B           torch (the default) or museval
  output=DIR          where each job gets its folder (default: runs)
  export=DIR          also write the mixtures there, as WAV files
  device=D            auto (the default), cpu, cuda or cuda:N
  batch_size=N        halved if memory runs out (default: 8)
  shards=N shard=I    do the I-th of N shares; -m 'shard=range(N)' does them all
  workers=N           processes that read and mix ahead (default: auto)
  hydra/launcher=L    slurm for a GPU to each job, or submitit_local for all jobs at once

options:
  -m, --multirun      sweep
  --cfg job           print every setting and stop
  --config-dir DIR    also look for method/NAME.yaml and data/NAME.yaml here
  --hydra-help        Hydra's other options

examples:
  kamtorch sweep -m method=nothing,v3,oracle data.limit=4 output=out
  kamtorch sweep -m method=v1,v3 method.kernel.k=10,30 data=corpus data.root=DIR output=out
  kamtorch sweep -m method=nothing,default data=concerts data.root=sets/concerts output=out
  kamtorch sweep -m method=vocals,repet data=musdb data.root=DIR output=out
"""
_MOST_SKIPPED = 10  # paths that are named on the terminal


def main(argv: list[str]) -> int:
    """Run the jobs that these overrides describe."""
    if not argv or {"-h", "--help"} & set(argv):
        print(_HELP, end="", file=sys.stdout if argv else sys.stderr)
        return DONE if argv else WRONG_CALL
    return run_hydra("sweep", argv, _run_job)


def _run_job(composed: "DictConfig") -> None:
    """One job, here or on a cluster's node."""
    from hydra.core.hydra_config import HydraConfig
    from hydra.types import RunMode

    from kamtorch.sweep.jobs import Job
    from kamtorch.sweep.launching import enter_task
    from kamtorch.sweep.runner import Run

    hydra = HydraConfig.get()
    is_submitted = hydra.mode == RunMode.MULTIRUN and "submitit" in hydra.launcher._target_
    task = enter_task() if is_submitted else None
    method = method_name(hydra.runtime.choices["method"])
    with as_usage_error():
        job = Job.of(composed, method, hydra.overrides.task)
        run = Run([job.for_task(*task) if task else job])
    say_skipped(run.dataset.skipped)
    with progress_bar(job.method) as progress:
        (results,) = run.finish(progress)
    for mixture, cause in sorted(results.failures.items()):
        say(f"skipped {mixture}: {cause}")
    say(f"{job.method}: {counted(len(results.rows), 'mixture')} -> {results.folder}")
    if results.failures:
        # Hydra holds this back until the other jobs are done.
        failed = counted(len(results.failures), "mixture")
        raise KamtorchError(f"{failed} failed; see {results.folder / 'failures.csv'}")


def say_skipped(skipped: Mapping[Any, str]) -> None:
    """Name the paths that a data set passed over, each with its cause."""
    for path, cause in sorted(skipped.items())[:_MOST_SKIPPED]:
        say(f"not in the data set: {path}: {cause}")
    if len(skipped) > _MOST_SKIPPED:
        say(f"and {len(skipped) - _MOST_SKIPPED} more; job.json lists them all")
