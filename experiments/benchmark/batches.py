"""Time and memory of whole batches on a GPU: `python -m experiments.benchmark.batches`."""

import argparse
from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

import kamtorch
from experiments.benchmark.measure import Work, best_time, peak_bytes, three_figures
from kamtorch.cli.demo_sounds import RATE, concert
from kamtorch.methods import Restorer
from kamtorch.metrics.ratios import bss_eval
from kamtorch.sweep.tables import markdown

SECONDS = 30
_DISTURBED = [(start, start + 1) for start in (3, 13, 23)]  # a tenth of each mixture
_PATIENCE = 1.0  # seconds after which a measurement is not repeated


def sources(count: int, device: torch.device) -> Tensor:
    """The demo's music and noises `(count, 2, 2, samples)`, each item from another start."""
    both = torch.stack([torch.from_numpy(x) for x in concert()]).float().to(device)
    looped = both.repeat(1, 1, -(-SECONDS * RATE // both.shape[-1]))[..., : SECONDS * RATE]
    items = torch.stack([looped.roll(item * RATE // 7, -1) for item in range(count)])
    hiss = torch.randn(items.shape, generator=torch.Generator(device).manual_seed(0), device=device)
    return items + 1e-4 * hiss


def work_of(name: str, batch: Tensor) -> Work:
    """One call on the whole batch. Modules are given their regions; `restore` finds its own."""
    audio = batch.sum(1)
    if name == "bss-eval":
        return partial(bss_eval, batch, audio[None, :, None].expand(3, -1, -1, -1, -1))
    if name == "restore":
        model = kamtorch.load("default", sample_rate=RATE).to(batch.device)
        return partial(kamtorch.restore, audio, RATE, method=model)
    module = kamtorch.load(name, sample_rate=RATE).to(batch.device)
    marked = kamtorch.region_mask(_DISTURBED, RATE, audio.shape[-1]).to(batch.device)
    return partial(module, audio, *[marked] * isinstance(module, Restorer))


@torch.no_grad()
def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    usual = ["v3", "prop01", "prop02", "vocals", "default", "restore", "bss-eval"]
    parser.add_argument("cases", nargs="*", default=usual, help="methods, restore or bss-eval")
    parser.add_argument("--batch-size", type=int, default=64)
    parser.add_argument("--device", type=torch.device, default="cuda")
    parser.add_argument("--profile", action="store_true", help="also print the costliest kernels")
    options, rows = parser.parse_args(argv), []
    batch = sources(options.batch_size, options.device)
    for name in options.cases:
        work = work_of(name, batch)
        peak = peak_bytes(work, options.device)  # which also warms it up
        seconds = best_time(work, options.device, _PATIENCE)
        speed = options.batch_size * SECONDS / seconds
        cells = name, three_figures(seconds), f"{speed:,.0f}", f"{peak / 2**30:.1f}"
        rows.append(dict(zip(("Case", "Seconds", "× real time", "Peak, GiB"), cells, strict=True)))
        if options.profile:
            with torch.profiler.profile(activities=[torch.profiler.ProfilerActivity.CUDA]) as trace:
                work()
            print(rows[-1], flush=True)
            for kernel in sorted(trace.key_averages(), key=lambda x: -x.device_time_total)[:12]:
                print(
                    f"{kernel.device_time_total / 1e3:8.1f} ms {kernel.count:6} {kernel.key[:150]}"
                )
    print(f"{options.batch_size} stereo mixtures of {SECONDS} s\n\n{markdown(rows)}")


if __name__ == "__main__":
    main()
