"""Estimate a batch's cost on an H100, with no GPU: `python -m experiments.benchmark.roofline`.

The work is traced on `meta` tensors, which have shapes and no values and take the GPU's paths.
Each call is charged the most of its bytes, its arithmetic and a launch.
"""

import argparse
import math
import sys
import weakref
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from torch.utils.flop_counter import flop_registry

import kamtorch
from kamtorch.methods import Restorer
from kamtorch.metrics.ratios import bss_eval
from kamtorch.ops import readback
from kamtorch.ops.cuda import launching
from kamtorch.ops.cuda.operators import KERNELS
from kamtorch.sweep.tables import markdown

RATE, SECONDS = 44_100, 30
BYTES_A_SECOND = 2.85e12  # 85% of an H100's 3.35 TB/s, about what a large copy reaches
FLOPS = 47e12  # 70% of its 67 TFLOP/s in float32, about what a large product reaches
LAUNCH = 3e-6  # seconds
_DISTURBED = 0.1  # the share of the frames that a repair works on
_PACKAGE = str(Path(kamtorch.__file__).parent)
# These read no more of their first argument than they return.
_GATHERS = "index", "gather", "index_select"
# These write to no more of their first argument than their last has values.
_SCATTERS = "index_put_", "index_copy_", "index_add_"
# These do not read their first argument.
_FILLS = "copy_", "fill_", "zero_", "new_zeros", "new_ones", "new_full", "zeros_like", "full_like"


class Call(NamedTuple):
    """One operator that launches a kernel."""

    place: str  # the function of kamtorch that asked for it
    moved: int  # bytes read and written
    flops: float

    @property
    def seconds(self) -> float:
        return max(self.moved / BYTES_A_SECOND, self.flops / FLOPS, LAUNCH)


@dataclass
class Trace:
    calls: list[Call] = field(default_factory=list)
    peak: int = 0  # the most bytes alive at once, less the inputs


class _Tracer(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.trace = Trace()
        self._alive: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = func.__name__.partition(".")[0]
        if func.namespace == "kamtorch" and name in KERNELS:
            # Opened up, so that each launch is charged, and each copy that prepares one.
            kernel = KERNELS[name]
            with self, patch.object(launching, "launch", self._launch):
                return (kernel.plain if kernel.sizes(*args) is None else kernel.fused)(*args)
        result = func(*args, **kwargs or {})
        given, made = _on_device(args), _on_device(result)
        if func.is_view or "view" in name or not made:
            return result
        for tensor in [] if func._schema.is_mutable else made:
            self._alive[tensor.untyped_storage()] = tensor.untyped_storage().nbytes()
        self.trace.peak = max(self.trace.peak, sum(self._alive.values()))
        if "empty" not in name:
            flops = _flops(func, args, kwargs or {}, result)
            self.trace.calls.append(Call(_place(), _moved(name, given, made), flops))
        return result

    def _launch(self, kernel: Any, programs: int, *arguments: Any, **constants: Any) -> None:
        """A kernel is taken to move each of its tensors once, and to find the rest in the cache."""
        given = SimpleNamespace(**dict(zip(kernel.arg_names, arguments, strict=False)), **constants)
        moved, flops = sum(map(_bytes, _on_device(arguments))), 0
        if kernel.__name__ == "update":  # which also writes a part of one tensor that it reads
            moved += _bytes(given.own[..., given.first : given.last])
            flops = 2 * given.target.numel() * (given.rank + given.groups * given.columns)
        elif kernel.__name__ == "peak_products":
            flops = 2 * given.result.numel() * given.bins * (2 * given.limit + 1)
        self.trace.calls.append(Call(_place(), moved, flops))


def _on_device(values: object) -> list[Tensor]:
    return [x for x in tree_leaves(values) if isinstance(x, Tensor) and not x.is_cpu]


def _bytes(tensor: Tensor) -> int:
    """Values that a view repeats, as `expand` and `unfold` do, count once."""
    sizes = list(zip(tensor.shape, tensor.stride(), strict=True))
    distinct = math.prod(size for size, stride in sizes if stride)
    span = 1 + sum((size - 1) * stride for size, stride in sizes)
    return min(distinct, span) * tensor.element_size() if tensor.numel() else 0


def _moved(name: str, given: list[Tensor], made: list[Tensor]) -> int:
    read, written = [_bytes(x) for x in given], sum(map(_bytes, made))
    if name in _GATHERS:
        read[0] = min(read[0], written)
    elif name in _SCATTERS:
        written, read[0] = read[-1], read[-1] * (name == "index_add_")
    elif name in _FILLS:
        read[0] = 0
    return sum(read) + written


def _flops(func: Any, args: Any, kwargs: Any, result: Any) -> float:
    """Those of products and FFTs; for any other operator, the bytes take longer."""
    if func.overloadpacket in flop_registry:
        return flop_registry[func.overloadpacket](*args, **kwargs, out_val=result)
    if func.__name__.startswith("_fft_"):
        signal = args[0] if "r2c" in func.__name__ else result
        points = math.prod(signal.shape[axis] for axis in args[1])
        return (5 if signal.is_complex() else 2.5) * signal.numel() * math.log2(points)
    return 0


def _place() -> str:
    frame: Any = sys._getframe()
    while frame is not None:
        code = frame.f_code
        if code.co_filename.startswith(_PACKAGE) and "numerics" not in code.co_filename:
            return f"{Path(code.co_filename).stem}.{code.co_qualname.partition('.<')[0]}"
        frame = frame.f_back
    return "elsewhere"


@torch.no_grad()
def traced(work: Callable[[], object]) -> Trace:
    """What `work` asks of the device on which its `meta` tensors pretend to lie."""
    with _Tracer() as tracer:
        work()
    return tracer.trace


def trace_case(name: str, batch: int, seconds: float = SECONDS) -> Trace:
    """A method on stereo mixtures, with a tenth of each marked, or `bss-eval` of three rivals."""
    samples = round(seconds * RATE)
    if name == "bss-eval":
        references = torch.empty(batch, 2, 2, samples, device="meta")
        return traced(partial(bss_eval, references, references.new_empty(3, batch, 1, 2, samples)))
    model: Any = kamtorch.load(name, sample_rate=RATE).to("meta")
    audio = torch.empty(batch, 2, samples, device="meta")
    regions = [audio[:, 0] > 0] if isinstance(model, Restorer) else []
    frames = round(_DISTURBED * samples / model.transform.hop)
    with patch.object(readback, "largest", lambda _: frames):
        return traced(partial(model, audio, *regions))


def _totals(calls: list[Call]) -> dict[str, str]:
    return {
        "Calls": f"{len(calls):,}",
        "GB moved": f"{sum(x.moved for x in calls) / 1e9:,.0f}",
        "TFLOP": f"{sum(x.flops for x in calls) / 1e12:.2f}",
        "Estimate, ms": f"{sum(x.seconds for x in calls) * 1e3:.0f}",
    }


def _costliest(calls: list[Call], count: int) -> list[dict[str, str]]:
    places = defaultdict(list)
    for call in calls:
        places[call.place].append(call)
    ranked = sorted(places, key=lambda place: -sum(x.seconds for x in places[place]))
    return [{"Function": place} | _totals(places[place]) for place in ranked[:count]]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    usual = ["prop01", "v3", "vocals", "bss-eval"]
    parser.add_argument("cases", nargs="*", default=usual, help="methods, or bss-eval")
    parser.add_argument("--batch-size", type=int, default=64)
    parser.add_argument("--where", type=int, default=0, metavar="N", help="list N costly functions")
    options, rows = parser.parse_args(argv), []
    for name in options.cases:
        trace = trace_case(name, options.batch_size)
        peak = f"{trace.peak / 2**30:.1f}"
        rows.append({"Case": name} | _totals(trace.calls) | {"Peak, GiB": peak})
        if options.where:
            print(f"{name}\n\n{markdown(_costliest(trace.calls, options.where))}\n")
    print(f"{options.batch_size} stereo mixtures of {SECONDS} s\n\n{markdown(rows)}")


if __name__ == "__main__":
    main()
