"""Give the jobs that submitit launches their GPUs, and end them when the sweep is stopped."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import submitit
import torch
from hydra.core.utils import JobReturn, JobStatus, env_override

from kamtorch.sweep.loading import usable_cores

_SWEEP_PID = "KAMTORCH_SWEEP_PID"
_GRACE = 1.0  # seconds for a job to remove its scratch files, before it is asked again
_MOST_REQUESTS = 30  # enough for a job that is still importing torch


class Task(NamedTuple):
    """One of the `size` processes of a job, and its place among those on its node."""

    rank: int = 0
    size: int = 1
    local_rank: int = 0


@contextmanager
def supervised_launchers() -> Iterator[None]:
    """Within this block, Hydra's submitit launchers use `_Executor`.

    They keep their executor and its jobs to themselves, and Hydra refuses a launcher from any
    package but `hydra_plugins`, so there is no other way in.
    """
    original = submitit.AutoExecutor
    submitit.AutoExecutor = _Executor  # type: ignore[misc]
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


class _Finished(NamedTuple):
    job: submitit.Job[JobReturn]

    def results(self) -> list[JobReturn]:
        """Failures first, since Hydra looks only at the first task."""
        return sorted(self.job.results(), key=lambda result: result.status != JobStatus.FAILED)


class _Executor(submitit.AutoExecutor):
    def update_parameters(self, **settings: Any) -> None:
        gpus, tasks = settings.get("gpus_per_node"), settings.get("tasks_per_node") or 1
        if self.cluster == "local":
            self.given = given_gpus()
            gpus = self.gpus_each = min(tasks if gpus is None else gpus, len(self.given))
        # A process works on one GPU, so a job needs as many tasks to use them all.
        self.tasks = max(tasks, gpus or 0)
        super().update_parameters(**settings | {"tasks_per_node": self.tasks})

    def map_array(self, fn: Callable[..., Any], *iterable: Iterable[Any]) -> list[Any]:
        """Launch the jobs and wait for them all, so that one failure leaves none behind."""
        jobs: list[submitit.Job[JobReturn]] = []
        try:
            if self.cluster == "local":
                calls = list(zip(*iterable, strict=True))
                for number, arguments in enumerate(calls):
                    with self._local_share(number, len(calls)):
                        jobs.append(self.submit(fn, *arguments))
            else:
                jobs += super().map_array(fn, *iterable)
            for job in jobs:
                job.wait()
        except BaseException as stop:
            if self.cluster == "local":
                _terminate(jobs)
            elif stop.args != (signal.SIGHUP,):  # a lost terminal leaves the jobs queued
                for job in jobs:
                    job.cancel(check=False)
            raise
        return [_Finished(job) for job in jobs]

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
