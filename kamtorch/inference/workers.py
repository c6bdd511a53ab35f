"""Work on several excerpts at once on a CPU, while the caller reads and writes files.

An excerpt is many small operators, which gain little from being split over threads.
"""

import ctypes
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import chain, islice
from threading import Barrier

import torch
from torch import Tensor, nn

from kamtorch.ops.numerics import is_plain_cpu

_MOST_WORKERS = 4  # each holds an excerpt's intermediate values, of some 200 MB


def worker_count(model: nn.Module, inputs: Iterable[Tensor]) -> int:
    """One, unless all is plain work on a CPU. A user's own stage may not be safe in threads."""
    is_ours = all(type(x).__module__.startswith(("kamtorch.", "torch.")) for x in model.modules())
    is_ours &= all(getattr(x, "is_thread_safe", True) for x in model.modules())
    is_plain = is_ours and is_plain_cpu(*model.parameters(), *model.buffers(), *inputs)
    return min(torch.get_num_threads(), _MOST_WORKERS) if is_plain else 1


def in_order[Result](jobs: Iterable[Callable[[], Result]], workers: int) -> Iterator[Result]:
    """The jobs' results. Jobs are drawn in the caller's thread, only a little ahead of need."""
    jobs = iter(jobs)
    first = deque(islice(jobs, 2 if workers > 1 else 0))
    is_worth_it = len(first) == 2
    jobs = chain((first.popleft() for _ in range(len(first))), jobs)
    if not is_worth_it:
        yield from (job() for job in jobs)
        return
    pool = ThreadPoolExecutor(workers, "kamtorch")
    try:
        _share_threads(pool, workers)
        pending: deque[Future[Result]] = deque()
        for job in jobs:
            pending.append(pool.submit(torch.no_grad()(job)))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _share_threads(pool: ThreadPoolExecutor, workers: int) -> None:
    """Divide the caller's threads. Each thread has its own count, but new ones take the latest."""
    total, barrier, setters = torch.get_num_threads(), Barrier(workers), _own_count_setters()

    def take_share(_: int) -> None:
        torch.get_num_threads()  # torch's own set-up of a thread, which would undo ours
        for setter in setters or [torch.set_num_threads]:
            setter(max(total // workers, 1))
        barrier.wait()  # so that each worker gets one of these calls

    try:
        list(pool.map(take_share, range(workers)))
    except BaseException:
        barrier.abort()
        raise
    finally:
        if not setters:
            torch.set_num_threads(total)


@cache
def _own_count_setters() -> list[Callable[[int], object]]:
    """OpenMP's and MKL's calls for one thread's count, where they can be reached.

    `torch.set_num_threads` also turns MKL's dynamic mode off for good, after which the caller's
    own batched `torch.linalg.solve` fails.
    """
    try:
        library = ctypes.CDLL(torch._C.__file__)
        setters = [library.omp_set_num_threads]
    except (AttributeError, OSError):
        return []
    local = getattr(library, "MKL_Set_Num_Threads_Local", None)
    return [*setters, *([local] if local else [])]
