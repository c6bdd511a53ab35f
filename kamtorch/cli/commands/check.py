"""`kamtorch check`: the package on a device against the CPU, as tables for a bug report."""

import platform
import time
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial

import torch

from kamtorch import __version__
from kamtorch.building import choose_device, config_names, read_config
from kamtorch.cli.checks import kernels, trials
from kamtorch.cli.checks.jobs import sweep_trials, training_trials
from kamtorch.cli.checks.material import CLIP, Material
from kamtorch.cli.checks.methods import method_trial
from kamtorch.cli.checks.pipeline import pipeline_trials
from kamtorch.cli.console import DONE, FAILED, as_usage_error
from kamtorch.cli.demo_sounds import RATE
from kamtorch.io.atomic import Transaction, write_bytes
from kamtorch.io.outputs import Outputs
from kamtorch.io.paths import user_path

GPU_BATCH = 16  # clips; one alone would leave a GPU idle
_PARTS = {"pipeline": pipeline_trials, "sweep": sweep_trials, "training": training_trials}


class _Report:
    """Prints each line at once, so that a check that is cut short still tells something."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.failures = 0

    def add(self, line: str) -> None:
        self.lines.append(line)
        print(line, flush=True)

    def start_table(self, columns: Sequence[str]) -> None:
        self.add(f"\n| {' | '.join(columns)} |\n{'| --- ' * len(columns)}|")

    def add_row(self, name: str, work: Callable[[], list[str]]) -> None:
        try:
            cells = work()
        except Exception as error:  # whatever it is, it belongs in the report
            cells = ["", "", "", "", trials.failure(error)]
        self.failures += cells[-1] != trials.OK
        self.add(f"| {name} | {' | '.join(cells)} |")


def run(options: Namespace) -> int:
    """Print a row for each check as it is done."""
    parts = options.only or ([] if options.methods else ["methods", *_PARTS])
    every = [x for x in config_names("method") if x != "default" and "methods" in parts]
    names, output = options.methods or every, options.output and user_path(options.output)
    with as_usage_error():
        device = choose_device(options.device)
        for name in names:
            read_config("method", name)
    Outputs([], options.force).require_free(output)

    report, started = _Report(), time.perf_counter()
    material = Material(RATE, GPU_BATCH if device.type == "cuda" else 1)
    report.add(_heading(material, device))
    planned: dict[str, Callable[[], trials.Trial]]
    planned = {name: partial(method_trial, name, material, device) for name in names}
    for part in filter(parts.__contains__, _PARTS):
        found = _PARTS[part](material, device)
        if not found:
            report.add(f"There is no check of {part}: it needs pip install 'kamtorch[train]'.")
        planned |= found
    _check(planned, device, report)
    report.add(f"\n{report.failures} failed, in {time.perf_counter() - started:.0f} s")
    if output:
        with Transaction(options.force) as transaction:
            write_bytes(output, "\n".join([*report.lines, ""]).encode(), transaction)
    return FAILED if report.failures else DONE


def _heading(material: Material, device: torch.device) -> str:
    where = str(device)
    if device.type == "cuda":
        card = torch.cuda.get_device_properties(device)
        where = f"{card.name}, {card.total_memory / 2**30:.0f} GiB, CUDA {torch.version.cuda}"
    return (
        f"kamtorch {__version__}, torch {torch.__version__}, Python {platform.python_version()}\n"
        f"{platform.platform()}; {where}; {torch.get_num_threads()} threads\n"
        f"Methods: {material.batch_size} × {CLIP} s of stereo in float32, against float64 on a CPU"
    )


def _check(
    planned: dict[str, Callable[[], trials.Trial]], device: torch.device, report: _Report
) -> None:
    calls = kernels.KernelCalls()

    def cells(name: str) -> list[str]:
        return trials.cells(planned[name](), device, calls)

    report.start_table(trials.COLUMNS)
    for name in planned:
        report.add_row(name, partial(cells, name))
    if device.type == "cuda":
        report.start_table(kernels.COLUMNS)
        for name in kernels.KERNELS:
            report.add_row(name, partial(calls.cells, name, device))
