"""`kamtorch check`: every method on a device against the CPU, as a table for a bug report."""

import math
import platform
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import torch
from torch import Tensor, nn
from torch.utils._python_dispatch import TorchDispatchMode

from kamtorch import __version__
from kamtorch.api import load, region_mask
from kamtorch.building import choose_device, config_names, read_config
from kamtorch.cli.console import DONE, FAILED, as_usage_error
from kamtorch.cli.demo_sounds import RATE, concert
from kamtorch.methods import Oracle, Restorer

_SECONDS = 6  # of the demo, which reach past its first cough
_COUGH = 3.05, 4.2  # seconds: where that cough lies
# Rounding swaps a few neighbours that are almost equally near, so agreement is not perfect.
_LEAST_AGREEMENT = 25.0  # decibels
_TWO_SOURCES = {"one": "cough", "two": "door"}  # for a method that must be told its sources
_COLUMNS = ("Method", "Agreement, dB", "Same frames found", "× real time", "Peak, MiB", "Result")


@torch.no_grad()
def run(options: Namespace) -> int:
    """Print a row for each method as it is done."""
    with as_usage_error():
        device = choose_device(options.device)
        names = options.methods or [x for x in config_names("method") if x != "default"]
        configs = [read_config("method", name) for name in names]
    is_cuda = device.type == "cuda"
    where = (
        f"{torch.cuda.get_device_name(device)}, CUDA {torch.version.cuda}" if is_cuda else device
    )
    print(f"kamtorch {__version__}, torch {torch.__version__}, Python {platform.python_version()}")
    print(f"{platform.platform()}; {where}; {torch.get_num_threads()} threads")
    print(f"{_SECONDS} s of stereo in float32, against the CPU in float64\n")
    print(f"| {' | '.join(_COLUMNS)} |\n{'| --- ' * len(_COLUMNS)}|")
    sources = torch.stack([torch.from_numpy(x[:, : _SECONDS * RATE]) for x in concert()])[None]
    status = DONE
    for name, config in zip(names, configs, strict=True):
        settings: dict[str, Any] = {"sources": _TWO_SOURCES} if "sources" in config else {}
        try:
            row = _row(partial(load, name, sample_rate=RATE, **settings), sources, device)
        except Exception as error:  # whatever it is, it belongs in the report
            cause = str(error).partition("\n")[0].replace("|", "/")
            row = ["", "", "", "", f"{type(error).__name__}: {cause}"]
        status = status if row[-1] == "ok" else FAILED
        print(f"| {name} | {' | '.join(row)} |", flush=True)
    return status


def _row(build: Callable[[], nn.Module], sources: Tensor, device: torch.device) -> list[str]:
    expected, expected_flags = _outputs(build().double(), sources.double())
    model, sources = build().to(device), sources.float().to(device)
    with _Footprint() as footprint:
        _outputs(model, sources)
    started = time.perf_counter()
    result, flags = _outputs(model, sources)
    speed = _SECONDS / (time.perf_counter() - started)
    error = float((result - expected).square().sum())
    agreement = 10 * math.log10(float(expected.square().sum()) / error) if error else math.inf
    same = 1.0
    if flags is not None and expected_flags is not None:
        same = float((flags == expected_flags).float().mean())
    verdict = "ok" if agreement >= _LEAST_AGREEMENT and same >= 0.98 else "DIFFERS"
    found = "" if flags is None else f"{same:.0%}"
    return [f"{agreement:.0f}", found, f"{speed:.0f}", f"{footprint.peak / 2**20:.0f}", verdict]


def _outputs(model: nn.Module, sources: Tensor) -> tuple[Tensor, Tensor | None]:
    """What a method estimates and detects. The copy to the CPU waits for the device."""
    audio = sources.sum(1)
    if isinstance(model, Restorer):
        analysis, marked = model.analyse(audio, None), region_mask([_COUGH], RATE, audio.shape[-1])
        flags = model.detect_in(analysis).flags.cpu()
        return model.removed_from(analysis, marked[None]).cpu(), flags
    if isinstance(model, Oracle):
        return model(sources).cpu(), None
    return next(iter(model(audio).values())).cpu(), None


class _Footprint(TorchDispatchMode):
    """The most memory that the tensors made within it hold at once, alike on every device."""

    def __init__(self) -> None:
        super().__init__()
        self.peak = 0
        self._live: WeakKeyDictionary[torch.UntypedStorage, int] = WeakKeyDictionary()

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **kwargs or {})
        if not func.is_view:
            for made in result if isinstance(result, tuple | list) else [result]:
                if isinstance(made, Tensor):
                    self._live[made.untyped_storage()] = made.untyped_storage().nbytes()
            self.peak = max(self.peak, sum(self._live.values()))
        return result
