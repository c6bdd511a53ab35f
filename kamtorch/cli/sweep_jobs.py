"""The jobs of `kamtorch sweep`: checked before they are submitted, run, and reported."""

import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import submitit
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from kamtorch.cli.console import UsageError, as_usage_error, counted, progress_bar, say
from kamtorch.cli.hydra_command import method_name, require_multirun
from kamtorch.errors import KamtorchError
from kamtorch.sweep import slurm
from kamtorch.sweep.jobs import Job
from kamtorch.sweep.launching import Supervisor, enter_task
from kamtorch.sweep.objective import direction, objective, objective_metrics
from kamtorch.sweep.runner import Run
from kamtorch.sweep.status import record, records

_MOST_NAMED = 10  # skipped paths or failed mixtures on the terminal; the job's files list them all


def run_job(composed: DictConfig) -> float | list[float]:
    """Run one job, here or on a cluster's node, and return its objective."""
    hydra: Any = HydraConfig.get()
    require_multirun(hydra)
    is_submitted = "submitit" in _launcher(hydra)
    task = enter_task() if is_submitted else None
    with as_usage_error():
        whole = _job(composed, hydra)
        job = whole.for_task(*task) if task else whole
    # What `kamtorch status` shows. A wrong call on this machine leaves no trace.
    facts = {"log": str(submitit.JobEnvironment().paths.stderr)} if is_submitted else {}
    try:
        with as_usage_error():
            run = Run([job])
            metrics = _checked(whole, run, hydra, warn=not (is_submitted or hydra.job.get("num")))
            ((_, results),) = run.opened
        folder = results.folder.relative_to(job.output)
        facts |= {"id": folder.parts[0], "folder": folder.as_posix()}
        if run.device.type == "cpu" and slurm.was_given_a_gpu():
            cause = "device=cpu is set" if job.config["device"] == "cpu" else "torch cannot use it"
            facts["warning"] = f"warning: a job was given a GPU, but runs on the CPU: {cause}"
            say(facts["warning"])
        record(job, "started", **facts)
        _finish(job, run)
    except Exception as error:
        kind = "" if isinstance(error, KamtorchError) else f"{type(error).__name__}: "
        if facts:
            record(job, "started", **facts, error=f"{kind}{error}")
        raise
    values = objective(job.output / facts["id"], metrics)
    if _is_tuning(hydra) and job.config["shards"] == 1 and any(map(math.isnan, values)):
        raise KamtorchError(f"the objective {', '.join(metrics)} is undefined in {results.folder}")
    return values if len(values) > 1 else next(iter(values), math.nan)


class SweepSupervisor(Supervisor):
    """Checks jobs on the machine that submits them, and records them for `kamtorch status`."""

    def __init__(self) -> None:
        self.is_first = True
        self.logs: dict[str, Path] = {}  # each submitted job's log, and its output folder
        self.unwatched: list[str] = []

    def check(self, configs: Sequence[DictConfig]) -> None:
        checked = set()
        with as_usage_error():
            for config in configs:
                job = _job(config, config.hydra)
                job.shard(0)
                # This machine need not have the GPU that the jobs will have.
                here = replace(job, config=job.config | {"device": "cpu", "shard": 0})
                if (key := repr(here.config)) not in checked:
                    run = Run([here])
                    _checked(job, run, config.hydra, warn=self.is_first)
                    if (data := repr(job.config["data"])) not in checked:
                        run.try_reading()
                    self.is_first = False
                    checked |= {key, data}

    def submitted(self, config: DictConfig, slurm_id: str | None, log: Path) -> None:
        job = _job(config, config.hydra)
        record(job, "submitted", slurm_id=slurm_id, log=str(log))
        self.logs[str(log)] = job.output
        if not job.config["wait"]:
            self.unwatched.append(str(job.output))

    def ended(self, failures: Sequence[str]) -> None:
        own = (x for output in set(self.logs.values()) for x in records(output))
        warnings = {x["warning"] for x in own if x.get("warning") and x.get("log") in self.logs}
        # Hydra reports the first failure itself.
        for message in (*sorted(warnings), *failures[1:]):
            say(message)
        self.logs.clear()

    def say_unwatched(self) -> None:
        """Say how to follow the jobs that are not waited for."""
        for output in dict.fromkeys(self.unwatched):
            count = counted(self.unwatched.count(output), "job")
            say(f"submitted {count}; follow them with: kamtorch status {shlex.quote(output)}")


def with_tuning_defaults(argv: list[str]) -> list[str]:
    """Give Optuna the objective's direction, since it would minimise, and a seed.

    With a seed, a search that is run again proposes the same trials, and so finds their rows.
    """
    given = dict(text.lstrip("+").partition("=")[::2] for text in argv)
    if given.get("hydra/sweeper") != "optuna":
        return argv
    metrics = given.get("objective", "auto").strip("[]").split(",")
    directions = ",".join(direction(metric.strip()) for metric in metrics)
    defaults = {"hydra.sweeper.direction": f"[{directions}]" if metrics[1:] else directions}
    # A stored study goes on by itself, and a grid draws nothing.
    if "hydra.sweeper.storage" not in given and given.get("hydra/sweeper/sampler") != "grid":
        defaults["hydra.sweeper.sampler.seed"] = "0"
    return [*argv, *(f"{key}={value}" for key, value in defaults.items() if key not in given)]


def _job(composed: DictConfig, hydra: Any) -> Job:
    settings = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
    return Job.of(settings, method_name(hydra.runtime.choices["method"]), hydra.overrides.task)


def _launcher(hydra: Any) -> str:
    return hydra.launcher._target_ if hydra.mode.name == "MULTIRUN" else ""


def _is_tuning(hydra: Any) -> bool:
    return not hydra.sweeper._target_.endswith("BasicSweeper")


def _checked(job: Job, run: Run, hydra: Any, warn: bool) -> list[str]:
    """Refuse settings that contradict each other, and return the objective's metrics."""
    metrics, is_tuning = objective_metrics(job.config["objective"], run.columns), _is_tuning(hydra)
    if not job.config["wait"] and (is_tuning or "Slurm" not in _launcher(hydra)):
        raise UsageError("wait=false needs -m hydra/launcher=slurm, and no tuner")
    if not is_tuning:
        return metrics
    if job.config["shards"] != 1:
        raise UsageError(
            "a trial needs all mixtures, so shards must be 1; raise hydra.sweeper.n_jobs"
        )
    if not metrics:
        raise UsageError(f"tuning needs objective=METRIC; give one of {', '.join(run.columns)}")
    if warn and job.config["data"].get("split") == "test":
        say("warning: tuning on the test split makes its figures too good; add data.split=train")
    chosen = getattr(hydra.sweeper.get("direction"), "name", hydra.sweeper.get("direction"))
    if warn and isinstance(chosen, str) and chosen != direction(metrics[0]):
        say(f"warning: the tuner will {chosen} {metrics[0]}, and so look for the worst settings")
    return metrics


def _finish(job: Job, run: Run) -> None:
    say_skipped(run.dataset.skipped)
    with progress_bar(job.method) as progress:
        (results,) = run.finish(progress)
    failures = sorted(results.failures.items())
    for mixture, cause in failures[:_MOST_NAMED]:
        say(f"skipped {mixture}: {cause.removeprefix(f'{mixture}: ')}")
    say(f"{job.method}: {counted(len(results.finished), 'mixture')} -> {results.folder}")
    if failures:
        # Hydra holds this back until the other jobs are done.
        listed = results.folder / "failures.csv"
        raise KamtorchError(f"{counted(len(failures), 'mixture')} failed; see {listed}")


def say_skipped(skipped: Mapping[Any, str]) -> None:
    """Name the paths that a data set passed over, each with its cause."""
    for path, cause in sorted(skipped.items())[:_MOST_NAMED]:
        say(f"not in the data set: {path}: {cause}")
    if len(skipped) > _MOST_NAMED:
        say(f"and {len(skipped) - _MOST_NAMED} more; job.json lists them all")
