"""Supervise the jobs that submitit launches: check them, give them GPUs, and see how they end."""

import getpass
import math
import os
import re
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import submitit
import torch
from hydra.core.utils import JobReturn, JobStatus, env_override
from omegaconf import DictConfig
from submitit.core.utils import FailedJobError

from kamtorch.errors import KamtorchError
from kamtorch.sweep import slurm
from kamtorch.sweep.loading import usable_cores

_SWEEP_PID = "KAMTORCH_SWEEP_PID"
_GRACE = 1.0  # seconds for a job to remove its scratch files, before it is asked again
_MOST_REQUESTS = 30  # enough for a job that is still importing torch
_QUEUE_INTERVALS = (2.0, 60.0)  # seconds between calls of squeue, at first and at most


class Task(NamedTuple):
    """One of the `size` processes of a job, and its place among those on its node."""

    rank: int = 0
    size: int = 1
    local_rank: int = 0


class Supervisor:
    """What a command does around the launch of its jobs. By default it does nothing."""

    def check(self, configs: Sequence[DictConfig]) -> None:
        """Raise a `KamtorchError` if the jobs of these `configs` should not be submitted."""

    def submitted(self, config: DictConfig, slurm_id: str | None, log: Path) -> None:
        """The job of a `config` is on its way."""

    def ended(self, failures: Sequence[str]) -> None:
        """All jobs have ended, and these are the `failures`."""


@contextmanager
def supervised_launchers(supervisor: Supervisor | None = None) -> Iterator[None]:
    """Within this block, Hydra's submitit launchers use `_Executor`, which tells the `supervisor`.

    They keep their executor and its jobs to themselves, and Hydra refuses a launcher from any
    package but `hydra_plugins`, so there is no other way in.
    """
    original = submitit.AutoExecutor
    submitit.AutoExecutor = _Executor  # type: ignore[misc]
    _Executor.supervisor = supervisor or Supervisor()
    try:
        yield
    finally:
        submitit.AutoExecutor = original  # type: ignore[misc]


def enter_task() -> Task:
    """To be called first in a process that submitit has launched."""
    job = submitit.JobEnvironment()
    # On SLURM, SIGTERM announces a pre-emption, which submitit must live to see.
    if job.cluster == "local":
        signal.signal(signal.SIGTERM, _leave)
        threading.Thread(target=_end_with, args=[int(os.environ[_SWEEP_PID])], daemon=True).start()
    return Task(job.global_rank, job.num_tasks, job.local_rank)


def given_gpus() -> list[str]:
    """This process's GPUs, as `CUDA_VISIBLE_DEVICES` names them: by number or by UUID."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    if visible is None:
        return [str(number) for number in range(torch.cuda.device_count())]
    return [name.strip() for name in visible.split(",") if name.strip()]


def gpus_of_job(number: int, count: int, given: Sequence[str]) -> list[str]:
    """Jobs take `count` GPUs in turn, and share them once all are taken."""
    count = min(count, len(given))
    return [given[(number * count + place) % len(given)] for place in range(count)]


@dataclass
class _FailingLoudly:
    """Hydra's launcher, which returns a job's exception, made to raise it.

    The scheduler then sees a failure, and the log has the traceback.
    """

    launcher: Callable[..., JobReturn]

    def __call__(self, *arguments: Any) -> JobReturn:
        outcome = self.launcher(*arguments)
        outcome.return_value  # noqa: B018 (reading it raises what the job raised)
        return outcome

    def checkpoint(self, *arguments: Any) -> submitit.helpers.DelayedSubmission:
        """What submitit queues again when the time is up. The job resumes from its own files."""
        return submitit.helpers.DelayedSubmission(self, *arguments)


class _Outcome(NamedTuple):
    """Stands for a job before Hydra, which takes the first of its results."""

    returned: JobReturn
    failure: str = ""

    @staticmethod
    def of(job: submitit.Job[JobReturn]) -> "_Outcome":
        """Of a job that has ended."""
        try:
            # Asking a task that left no result would wait for the scheduler's accounting.
            returns = [x.result() for x in _tasks(job) if x.paths.result_pickle.exists()]
            if len(returns) < job.num_tasks:
                raise FailedJobError("it was cancelled, killed or out of memory")
            # Of several tasks, only one that ends after the others knows the whole job's value.
            return _Outcome(max(returns, key=lambda x: _is_known(x.return_value)))
        except FailedJobError as error:
            # The last line of the job's traceback, which submitit puts between rules.
            cause = (str(error).split("-" * 22)[1:] or [str(error)])[0].strip().splitlines()[-1]
            cause = re.sub(r"^kamtorch[\w.]*Error: ", "", cause)
            logs = [task.paths.stderr for task in _tasks(job)]
            failure = f"job {job.job_id} failed: {cause}; see {' and '.join(map(str, logs))}"
            error_of_ours = KamtorchError(failure)
            return _Outcome(
                JobReturn(status=JobStatus.FAILED, _return_value=error_of_ours), failure
            )

    def results(self) -> list[JobReturn]:
        return [self.returned]


class _Executor(submitit.AutoExecutor):
    supervisor = Supervisor()

    def update_parameters(self, **settings: Any) -> None:
        gpus, tasks = settings.get("gpus_per_node"), settings.get("tasks_per_node") or 1
        if self.cluster == "local":
            self.given = given_gpus()
            gpus = self.gpus_each = min(tasks if gpus is None else gpus, len(self.given))
        # A process works on one GPU, so a job needs as many tasks to use them all.
        self.tasks = max(tasks, gpus or 0)
        super().update_parameters(**settings | {"tasks_per_node": self.tasks})

    def map_array(self, fn: Any, *iterable: Iterable[Any]) -> list[Any]:
        """Launch the jobs of Hydra's launcher `fn`, and wait for all unless the config says not."""
        calls, loader = list(zip(*iterable, strict=True)), fn.hydra_context.config_loader
        configs = [loader.load_sweep_config(fn.config, overrides) for overrides, *_ in calls]
        self.supervisor.check(configs)
        jobs: list[submitit.Job[JobReturn]] = []
        try:
            if self.cluster == "local":
                for number, arguments in enumerate(calls):
                    with self._local_share(number, len(calls)):
                        jobs.append(self.submit(_FailingLoudly(fn), *arguments))
            else:
                jobs += super().map_array(_FailingLoudly(fn), *zip(*calls, strict=True))
            for config, job in zip(configs, jobs, strict=True):
                slurm_id = job.job_id if self.cluster == "slurm" else None
                self.supervisor.submitted(config, slurm_id, _tasks(job)[0].paths.stderr)
            if not fn.config.get("wait", True):
                return [_Outcome(JobReturn(status=JobStatus.COMPLETED)) for _ in jobs]
            self._wait(jobs)
        except BaseException as stop:
            if self.cluster == "local":
                _terminate(jobs)
            elif stop.args != (signal.SIGHUP,):  # a lost terminal leaves the jobs queued
                for job in jobs:
                    job.cancel(check=False)
            raise
        outcomes = [_Outcome.of(job) for job in jobs]
        self.supervisor.ended([outcome.failure for outcome in outcomes if outcome.failure])
        return outcomes

    def _wait(self, jobs: Sequence[submitit.Job[JobReturn]]) -> None:
        """Until each job has its result or has left the queue, as a cancelled one does."""
        if self.cluster == "local":
            for job in jobs:
                job.wait()
            return
        interval, asked = _QUEUE_INTERVALS[0], time.monotonic()
        absent: set[str] = set()
        while jobs := [job for job in jobs if not _has_results(job)]:
            time.sleep(_GRACE)
            if time.monotonic() - asked >= interval:
                if (queue := slurm.queue(getpass.getuser())) is not None:
                    # Absent twice, so that a network drive has had time to show the result.
                    jobs = [job for job in jobs if job.job_id in queue or job.job_id not in absent]
                    absent = {job.job_id for job in jobs} - queue.keys()
                interval, asked = min(1.2 * interval, _QUEUE_INTERVALS[1]), time.monotonic()

    @contextmanager
    def _local_share(self, number: int, jobs: int) -> Iterator[None]:
        """The GPUs and threads of the job that is submitted within the block."""
        gpus = gpus_of_job(number, self.gpus_each, self.given)
        # Left alone, submitit counts GPUs from 0; and `update_parameters` refuses a UUID.
        self.parameters.update(gpus_per_node=len(gpus), visible_gpus=gpus)
        threads = os.environ.get("OMP_NUM_THREADS") or max(usable_cores() // (jobs * self.tasks), 1)
        # The job inherits this mask. Ctrl-C then reaches only the sweep, which stops it quietly.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            with env_override({_SWEEP_PID: str(os.getpid()), "OMP_NUM_THREADS": str(threads)}):
                yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _tasks(job: submitit.Job[JobReturn]) -> list[submitit.Job[JobReturn]]:
    return [job.task(number) for number in range(job.num_tasks)]


def _has_results(job: submitit.Job[JobReturn]) -> bool:
    return all(task.paths.result_pickle.exists() for task in _tasks(job))


def _is_known(value: Any) -> bool:
    first = value[0] if isinstance(value, list) and value else value
    return not (isinstance(first, float) and math.isnan(first))


def _terminate(jobs: Sequence[submitit.Job[JobReturn]]) -> None:
    """Ask again and again, as a job ignores SIGTERM until it has come to `enter_task`."""
    for _ in range(_MOST_REQUESTS):
        running = [job for job in jobs if not job.done()]
        if not running:
            return
        for job in running:
            os.kill(int(job.job_id), signal.SIGTERM)  # its controller, which hands the signal on
        time.sleep(_GRACE)


def _leave(number: int, frame: object) -> None:
    signal.signal(number, signal.SIG_DFL)
    raise SystemExit(128 + number)


def _end_with(sweep: int) -> None:
    """A sweep that is killed outright cannot stop its jobs, so they look for it."""
    with suppress(OSError):
        while True:
            os.kill(sweep, 0)
            time.sleep(_GRACE)
    while True:
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_GRACE)
