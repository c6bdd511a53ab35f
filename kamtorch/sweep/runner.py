"""Run jobs: mixtures go through method and metrics in batches, and into each job's folder."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, nullcontext
from functools import cached_property
from pathlib import Path

import torch

from kamtorch.building import choose_device
from kamtorch.datasets.batches import Batch
from kamtorch.datasets.concerts import Concerts, LiveRecordings, undisturbed
from kamtorch.datasets.mixtures import Mixture
from kamtorch.datasets.protocol import audio_digests, load_data
from kamtorch.errors import KamtorchError, require_count
from kamtorch.pipeline import AnalysisCache
from kamtorch.progress import Progress, ignore_progress
from kamtorch.sweep.concert_scoring import OF_CONCERTS, OF_HARM, OF_LIVE, ConcertScorer, live_scores
from kamtorch.sweep.estimates import Estimate, JobMethod
from kamtorch.sweep.jobs import Job
from kamtorch.sweep.loading import ALONE_FROM, Failure, load_ahead, worker_count
from kamtorch.sweep.other_tools import StoredOutputs, export
from kamtorch.sweep.results import Results
from kamtorch.sweep.scoring import Scorer, Scores

_TRIED = 3  # mixtures that are read before jobs are submitted; one bad file is no bad data set

_Method = JobMethod | StoredOutputs
_Opened = Sequence[tuple[_Method, Results]]
# Only torch's own allocator for the GPU has a type of error. The others just say so, and CUDA's
# libraries say something else when they find no room for a plan, a handle or a workspace.
_NO_MEMORY = re.compile(
    "out of memory|can't allocate memory|not enough memory|alloc(ation)?_failed|bad_alloc|"
    "(cufft|cusolver_status)_internal_error|status_not_initialized|"
    "unable to find (an engine|a valid cudnn algorithm)"
)


class Run:
    """Jobs that are checked and ready. They may differ in `method`, `regions` and `interference`.

    They share the mixing, the baselines' scores, and any NMF that they have in common.
    """

    def __init__(self, jobs: Sequence[Job]) -> None:
        config = jobs[0].config
        free = dict.fromkeys(("method", "regions", "interference"))
        if len({repr((job.method, job.config)) for job in jobs}) < len(jobs):
            raise KamtorchError("jobs that run together must differ")
        if any(job.config | free != config | free for job in jobs):
            raise KamtorchError(f"jobs that run together may differ only in {', '.join(free)}")
        self.device = choose_device(config["device"])
        self.batch_size = require_count("batch_size", config["batch_size"])
        self.workers = worker_count(config["workers"], self.device)
        self.dataset = dataset = load_data(config["data"])
        self.shard = jobs[0].shard(len(dataset))
        self.export = config.get("export")
        self.scorer = (
            ConcertScorer(dataset.sample_rate)
            if isinstance(dataset, Concerts)
            else Scorer(config["backend"], dataset, self.device)
        )
        self.jobs, self.methods = jobs, [self._method(job) for job in jobs]

    @property
    def columns(self) -> list[str]:
        """The figures that `results.csv` may have, as far as the data decides them."""
        if isinstance(self.dataset, LiveRecordings):
            return list(OF_LIVE)
        return (
            self.scorer.columns() if isinstance(self.scorer, Scorer) else [*OF_CONCERTS, *OF_HARM]
        )

    @cached_property
    def opened(self) -> _Opened:
        """Each method with its folder. Nothing is hashed or written before this is used."""
        audio = audio_digests(self.dataset, self.shard)
        return [
            (method, job.open(self.dataset, audio, method.weights(), self.device))
            for job, method in zip(self.jobs, self.methods, strict=True)
        ]

    def try_reading(self) -> None:
        """Refuse data of which not even one of the first mixtures can be read."""
        first = range(min(len(self.dataset), _TRIED))
        for item in load_ahead(self.dataset, first, torch.device("cpu"), 0, 1):
            if not isinstance(item, Failure):
                return
            cause = item.cause
        raise KamtorchError(f"the data's first mixtures cannot be read: {cause}")

    def finish(self, progress: Progress = ignore_progress) -> list[Results]:
        """Score the mixtures that each job still lacks."""
        if self.export is not None:
            self._export(Path(str(self.export)).expanduser())
        finished = [results for _, results in self.opened]
        with ExitStack() as stack:
            # In one order, so that two runs cannot each hold what the other waits for.
            for results in sorted(finished, key=lambda results: results.folder):
                stack.enter_context(results.working())
            self._score_pending(progress)
        return finished

    def _score_pending(self, progress: Progress) -> None:
        entries = self.dataset.entries
        pending = [index for index in self.shard if _lacking(self.opened, [entries[index].name])]
        # Each class of noise has its own dictionary, and so its own batches.
        pending.sort(key=lambda index: entries[index].label)
        items = load_ahead(self.dataset, pending, self.device, self.workers, self.batch_size)
        done = len(self.shard) - len(pending)
        # Or pinning would open a context on the first GPU, which may be another task's.
        with torch.cuda.device(self.device) if self.device.type == "cuda" else nullcontext():
            for count in self._consume(items):
                done += count
                progress(done / len(self.shard))

    def _method(self, job: Job) -> _Method:
        if set(job.config["method"]) == {"outputs"}:
            return StoredOutputs(job.method, job.config, self.dataset)
        return JobMethod(job.method, job.config, self.dataset, self.device)

    def _export(self, folder: Path) -> None:
        for item in load_ahead(self.dataset, self.shard, torch.device("cpu"), self.workers, 1):
            if not isinstance(item, Failure):  # which the scoring names
                export(item, folder, self.dataset.sample_rate)
                if isinstance(self.dataset, Concerts):
                    export(undisturbed(item), folder, self.dataset.sample_rate)

    def _consume(self, items: Iterable[Mixture | Failure]) -> Iterator[int]:
        """Batch and score the items, which come by class; yield how many each step dealt with."""
        waiting: dict[tuple[str, int], list[Mixture]] = defaultdict(list)
        for item in items:
            if isinstance(item, Failure):
                yield self._fail(item)
            elif self._runs_alone(item):
                yield self._score([item])
            else:
                waiting[item.entry.label, item.sources.shape[1]].append(item)
                for key in list(waiting):
                    if key[0] != item.entry.label or len(waiting[key]) >= self.batch_size:
                        yield self._score(waiting.pop(key))
        yield from map(self._score, waiting.values())

    def _runs_alone(self, item: Mixture) -> bool:
        is_long = item.sources.shape[-1] >= ALONE_FROM * self.dataset.sample_rate
        return is_long or isinstance(self.dataset, Concerts | LiveRecordings)

    def _score(self, mixtures: list[Mixture]) -> int:
        """Store the mixtures' rows. A batch that fails is halved, until the bad one is alone."""
        if len(mixtures) <= self.batch_size:
            opened = _lacking(self.opened, [mixture.entry.name for mixture in mixtures])
            try:
                tables = self._tables(mixtures, [method for method, _ in opened])
            except KamtorchError as error:
                cause = str(error)
            except (MemoryError, RuntimeError) as error:
                if not _is_out_of_memory(error):
                    raise
                said = str(error).partition("\n")[0] or type(error).__name__
                cause = f"out of memory, even alone ({said}); set data.seconds to score an excerpt"
                if len(mixtures) > 1:
                    self.batch_size = len(mixtures) // 2
            else:
                for (method, results), scores in zip(opened, tables, strict=True):
                    results.add(*([{"method": method.name, **x} for x in rows] for rows in scores))
                return len(mixtures)
            # Outside the handlers, whose tracebacks would keep the failed batch's memory.
            torch.cuda.empty_cache()  # cuFFT and cuBLAS cannot take from torch's cache
            if len(mixtures) == 1:
                return self._fail(Failure(mixtures[0].entry.name, cause))
        half = len(mixtures) // 2
        return self._score(mixtures[:half]) + self._score(mixtures[half:])

    @torch.no_grad()
    def _tables(self, mixtures: list[Mixture], methods: Sequence[_Method]) -> list[Scores]:
        batch = Batch.of(mixtures, self.device)
        estimates = _estimates(batch, methods)
        if isinstance(self.dataset, LiveRecordings):
            return [live_scores(mixtures[0], x, self.dataset.sample_rate) for x in estimates]
        if isinstance(self.scorer, Scorer):
            return self.scorer(batch, estimates)
        (concert,) = mixtures
        detecting = [method for method in methods if method.regions == "detected"]
        clean = _estimates(Batch.of([undisturbed(concert)], self.device), detecting)
        on_clean = dict(zip(detecting, clean, strict=True))
        return self.scorer(concert, estimates, [on_clean.get(method) for method in methods])

    def _fail(self, failure: Failure) -> int:
        for _, results in _lacking(self.opened, [failure.mixture]):
            results.fail(*failure)
        return 1


def _estimates(batch: Batch, methods: Sequence[_Method]) -> list[Estimate]:
    caches: dict[object, AnalysisCache] = {}
    estimates = [method(batch, caches) for method in methods]
    for method, estimate in zip(methods, estimates, strict=True):
        if not estimate.sources.sum().isfinite():
            raise KamtorchError(f"the method {method.name!r} gave NaN or infinite samples")
    return estimates


def _lacking(opened: _Opened, names: Sequence[str]) -> _Opened:
    return [each for each in opened if any(name not in each[1].finished for name in names)]


def _is_out_of_memory(error: Exception) -> bool:
    is_typed = isinstance(error, MemoryError | torch.OutOfMemoryError)
    return is_typed or bool(_NO_MEMORY.search(str(error).lower()))
