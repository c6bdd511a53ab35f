"""Print the benchmark table: each stage and method beside its fastest peer."""

import argparse
import math
import pkgutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from importlib import import_module

import torch

import experiments.benchmark
from experiments.benchmark.case import Builder, Case, Setting
from experiments.benchmark.measure import (
    Work,
    best_times,
    large_copy,
    peak_bytes,
    square_products,
    three_figures,
)
from experiments.benchmark.work import work_counts
from kamtorch import KamtorchError
from kamtorch.building import choose_device
from kamtorch.sweep.tables import markdown

_SMALL = 0.3  # of a case's usual length: where growth is measured from, and peers are warmed up
_LEGEND = """\
Time is the best of several runs on one item. Peers run on the CPU. Share is of the nearer limit:
the matrix-multiply rate or the memory's bandwidth. Peak is what a run adds to the memory in use.
Growth is the time at {long:g} times the length over that at {short:g} times. Batch is its time
over that of its items one by one."""


def all_cases() -> dict[str, Builder]:
    """The `CASES` of every module in this package."""
    cases: dict[str, Builder] = {}
    for module in pkgutil.iter_modules(experiments.benchmark.__path__, "experiments.benchmark."):
        if not module.name.endswith("__main__"):
            own = getattr(import_module(module.name), "CASES", {})
            if twice := own.keys() & cases.keys():
                raise KamtorchError(f"{module.name} repeats the case {min(twice)!r}")
            cases |= own
    return cases


@dataclass(frozen=True)
class Bench:
    """Measures cases at one setting; a `batch` of 1 leaves the batch out."""

    setting: Setting
    patience: float  # seconds after which a measurement is not repeated
    matrix_size: int  # of the product that gives the machine's rate
    with_growth: bool

    def row(self, name: str, build: Builder) -> dict[str, str]:
        """One line of the table."""
        single = replace(self.setting, batch=1)
        case, device = build(single), single.device
        small = build(replace(single, scale=single.scale * _SMALL))
        for warm_up in (case.ours, *small.peers.values()):
            warm_up()
        peak = peak_bytes(case.ours, device)
        products, copy = square_products(device, self.matrix_size), large_copy(device, self._copied)
        times = self._times(case.ours, *case.peers.values(), *products, copy)
        seconds = times[case.ours]
        peers = {x: times[work] for x, work in case.peers.items()}
        peer = min(peers, key=peers.__getitem__, default="")
        others = [f"{x}: {peers[x] / seconds:.1f}×" for x in peers if x != peer]
        flops, moved = work_counts(case.ours)
        rate = 2 * self.matrix_size**3 / min(times[product] for product in products)
        bandwidth = 2 * self._copied / times[copy]
        limits = {
            f"{rate / 1e9:.0f} GFLOPS": (case.flops or flops) / rate,
            f"{bandwidth / 1e9:.0f} GB/s": 0 if case.flops else moved / bandwidth,
        }
        limit = max(limits, key=limits.__getitem__)
        return {
            "Case": name,
            "Work": case.work,
            "Time, ms": three_figures(1000 * seconds),
            "× real time": _cell((case.audio_seconds or math.nan) / seconds, "{:.0f}"),
            "Fastest peer": peer,
            "Speed-up": _cell(peers.get(peer, math.nan) / seconds, "{:.1f}×"),
            "Other peers": ", ".join(others),
            "Share": f"{limits[limit] / seconds:.0%} of {limit}",
            "Peak, MiB": _cell(peak / 2**20, "{:.0f}"),
            "Growth": _cell(self._growth(build, small), "{:.1f}×"),
            f"Batch of {self.setting.batch}": _cell(self._batch_cost(build, case), "{:.2f}"),
        }

    @property
    def _copied(self) -> int:
        """Bytes: at the usual size, far more than any cache holds."""
        return 64 * self.matrix_size**2

    def _growth(self, build: Builder, small: Case) -> float:
        if not self.with_growth:
            return math.nan
        long = build(replace(self.setting, batch=1, scale=self.setting.scale * _SMALL * 10))
        return self._ratio(long.ours, small.ours)

    def _batch_cost(self, build: Builder, single: Case) -> float:
        count = self.setting.batch
        if count == 1:
            return math.nan
        batch = build(self.setting)
        return self._ratio(batch.ours, lambda: [single.ours() for _ in range(count)])

    def _ratio(self, work: Work, baseline: Work) -> float:
        times = self._times(work, baseline)
        return times[work] / times[baseline]

    def _times(self, *works: Work) -> dict[Work, float]:
        return dict(zip(works, best_times(works, self.setting.device, self.patience), strict=True))


def _cell(value: float, form: str) -> str:
    return "" if math.isnan(value) else form.format(value)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmark", description=__doc__)
    parser.add_argument("cases", nargs="*", help="names or patterns such as 'prop*'; default: all")
    parser.add_argument("--list", action="store_true", help="print the cases' names and stop")
    parser.add_argument("--device", default="cpu", help="cpu (default), cuda, cuda:N or auto")
    parser.add_argument("--batch-size", type=int, default=4, help="default: 4; 1 for no batch")
    parser.add_argument("--no-growth", action="store_true", help="leave the long runs out")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    return parser


@torch.no_grad()
def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    options, cases = parser.parse_args(argv), all_cases()
    for pattern in options.cases:
        if not any(fnmatchcase(name, pattern) for name in cases):
            parser.error(f"no case matches {pattern!r}; there are {', '.join(cases)}")
    names = [x for x in cases if any(fnmatchcase(x, each) for each in options.cases or ["*"])]
    if options.list:
        print("\n".join(names))
        return 0
    if options.batch_size < 1:
        parser.error("--batch-size must be at least 1")
    try:
        device = choose_device(options.device)
    except KamtorchError as error:
        parser.error(str(error))

    scale, patience, size = (0.125, 0.0, 256) if options.quick else (1.0, 3.0, 2048)
    size *= 4 if device.type == "cuda" else 1
    bench = Bench(Setting(device, options.batch_size, scale), patience, size, not options.no_growth)
    rows = []
    for name in names:
        print(name, file=sys.stderr, flush=True)
        try:
            rows.append(bench.row(name, cases[name]))
        except (ImportError, KamtorchError, torch.OutOfMemoryError) as error:
            print(f"{name} was not measured: {error}", file=sys.stderr)
    if rows:
        where = torch.cuda.get_device_name(device) if device.type == "cuda" else "CPU"
        print(f"{where}, {torch.get_num_threads()} threads, torch {torch.__version__}\n")
        print(markdown(rows), _LEGEND.format(short=_SMALL, long=10 * _SMALL), sep="\n")
    return int(len(rows) < len(names))


if __name__ == "__main__":
    sys.exit(main())
