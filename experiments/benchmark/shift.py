"""The constant-Q transform and the shift-invariant methods.

`python -m experiments.benchmark.shift` prints how each search grows, and the peak memory.
"""

import argparse
import math
import multiprocessing
import time
import timeit
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

import kamtorch
from experiments.benchmark.case import Builder, Case, Setting
from experiments.command import own_peak
from kamtorch.methods import KAMRestorer
from kamtorch.stages.transforms.cqt import CQT
from kamtorch.sweep.tables import markdown

RATE = 44100
METHODS = ("kam", "prop01", "prop02", "prop03")
_CPU = Setting(torch.device("cpu"))


def _model(method: str, device: torch.device, **overrides: Any) -> KAMRestorer:
    model = kamtorch.load(method, sample_rate=RATE, **overrides)
    assert isinstance(model, KAMRestorer)
    return model.requires_grad_(False).to(device)


def _take(setting: Setting, seconds: float, channels: int = 1) -> tuple[Tensor, Tensor]:
    """Noise, as the work does not depend on the sound, and flags for its middle tenth."""
    samples = round(seconds * setting.scale * RATE)
    shape = setting.batch, channels, samples
    audio = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    disturbed = (torch.arange(samples) / samples - 0.5).abs() < 0.05
    return audio.to(setting.device), disturbed.expand(setting.batch, -1).to(setting.device)


def _search(model: KAMRestorer, setting: Setting, seconds: float) -> partial:
    """The model's kernel, bound to the features, grid, wanted and allowed frames of a take."""
    audio, disturbed = _take(setting, seconds)
    flagged = model.transform.frames_touching(disturbed)
    analysis = model.analyse(audio, None)
    return partial(model.kernel, analysis.magnitude, analysis.grid, flagged, ~flagged)


def loop_over_shifts(
    queries: Tensor, candidates: Tensor, k: int, limit: int, distances: Callable[..., Any]
) -> Tensor:
    """The paper's basic search: shift every frame, take all distances, and keep the `k` least."""
    bins, padded = queries.shape[1], pad(candidates, (limit, limit))
    best = queries.new_empty(len(queries), 0)
    for start in range(2 * limit + 1):
        shifted = padded[:, start : start + bins]
        lost = candidates.square().sum(1) - shifted.square().sum(1)
        own = torch.as_tensor(distances(queries, shifted)).float().square() + lost
        best = torch.cat([best, own], 1).topk(k, largest=False).values
    return best


def _exact_search(setting: Setting) -> Case:
    from scipy.spatial.distance import cdist

    model = _model("prop01", setting.device)
    search = _search(model, setting, 10)
    features, grid, wanted, allowed = search.args
    kernel: Any = model.kernel
    rows = features[0, 0, grid.pitched].T
    queries, candidates = rows[wanted[0]].cpu(), rows[allowed[0]].cpu()
    k, limit = kernel.count(grid), round(kernel.octaves * grid.bins_per_octave)
    loop = partial(loop_over_shifts, queries, candidates, k, limit)
    return Case(
        work=f"{len(queries)} x {len(candidates)} frames, {2 * limit + 1} shifts, K = {k}",
        ours=search,
        peers={
            "loop of scipy cdist": partial(loop, cdist),
            "loop of matrix products": partial(loop, torch.cdist),
        },
        flops=2 * queries.numel() * len(candidates) * (2 * limit + 1),
    )


def _whole_method(method: str, setting: Setting) -> Case:
    seconds = 10 * setting.scale
    return Case(
        work=f"{seconds:g} s mono, a tenth of it marked, transforms included",
        ours=partial(_model(method, setting.device), *_take(setting, 10)),
        audio_seconds=seconds,
    )


def _round_trip(setting: Setting) -> Case:
    cqt, (audio, _) = CQT(sample_rate=RATE).to(setting.device), _take(setting, 10)
    return Case(
        work=f"{10 * setting.scale:g} s, {len(cqt.frequencies)} bins, there and back",
        ours=lambda: cqt.inverse(cqt(audio), audio.shape[-1]),
        audio_seconds=10 * setting.scale,
    )


CASES: dict[str, Builder] = {
    "cqt": _round_trip,
    "prop01-search": _exact_search,
    **{method: partial(_whole_method, method) for method in METHODS},
}


def growth(searches: Mapping[str, Mapping[float, Callable[[], object]]], unit: str) -> str:
    """The CPU time of each method at each size, and the power of the size that it follows."""
    rows = []
    for method, by_size in searches.items():
        times = {
            size: min(timeit.repeat(search, timer=time.process_time, repeat=3, number=1))
            for size, search in by_size.items()
        }
        power = np.polyfit(np.log(list(times)), np.log(list(times.values())), 1)[0]
        cells = {f"{size:g} {unit}": f"{1000 * spent:.0f} ms" for size, spent in times.items()}
        rows.append({"Method": method, **cells, "Power": f"{power:z.1f}"})
    return markdown(rows)


def peak_gibibytes(method: str, seconds: float) -> float:
    """Restore a stereo clip, and return the most memory that this process has held."""
    _model(method, _CPU.device)(*_take(_CPU, seconds, channels=2))
    return own_peak()


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30, help="of the longest take")
    longest = parser.parse_args(argv).seconds
    if not 1 <= longest < math.inf:
        parser.error("--seconds must be at least 1")
    # First, as a new process inherits its parent's peak.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        peaks = {name: f"{pool.apply(peak_gibibytes, (name, longest)):.2f}" for name in METHODS}
    print(f"## Peak memory in GiB for {longest:g} s of stereo\n\n{markdown([peaks])}")

    lengths, cpu = (longest / 4, longest / 2, longest), _CPU.device
    by_length = {m: {s: _search(_model(m, cpu), _CPU, s) for s in lengths} for m in METHODS}
    print(f"## The search as the take grows\n\n{growth(by_length, 's')}")
    ranges = 1.0, 2.0, 8.0
    by_range = {
        m: {n: _search(_model(m, cpu, kernel={"octaves": n}), _CPU, longest / 3) for n in ranges}
        for m in METHODS[1:]
    }
    print(f"## The search as the range of shifts grows\n\n{growth(by_range, 'oct.')}", end="")


if __name__ == "__main__":
    main()
