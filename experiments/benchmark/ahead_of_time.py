"""Compile the Triton kernels with no GPU: `python -m experiments.benchmark.ahead_of_time`."""

import argparse
import re
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import torch

from kamtorch.ops.cuda import launching
from kamtorch.ops.cuda.operators import KERNELS
from kamtorch.sweep.tables import markdown

#: Each operator with the `sizes` at which the shipped methods call it at 44.1 kHz.
USES = [
    *(("factorise", (1401, rank, 150)) for rank in (160, 214)),  # v1 to v3: scout, and main fit
    ("median_of_windows", (7, 2802)),  # v3
    ("median_of_windows", (38, 232)),  # prop01
    ("median_of_windows", (64, 2049)),  # vocals
    ("median_of_windows", (113, 1961)),  # vocals-paper
    ("peak_products", (232, 48)),  # prop01
    ("stereo_image", (2049, 2, 1.3)),  # vocals
    ("stereo_image", (1961, 8, 2.0)),  # vocals-paper
    *(("stereo_summary", (2049, by_direction)) for by_direction in (False, True)),
    ("whitened_power", (1961,)),
]


class Resources(NamedTuple):
    """What one compiled kernel needs."""

    registers: int  # of each thread
    spilled: int  # bytes of each thread's stack, where registers spill to
    shared: int  # bytes of each program
    barriers: int
    float_atomics: int  # which would add in no fixed order


def resources(name: str, sizes: tuple, capability: int) -> list[Resources]:
    """Those of each launch that an operator makes at these sizes, on a card such as sm_90."""
    kernel = KERNELS[name]
    with (
        patch.object(launching, "launch") as launch,
        patch.object(launching, "capability", lambda _: capability),
    ):
        kernel.fused(*kernel.example(torch.Generator().manual_seed(0), *sizes))
    calls = [
        (x.args[0], x.args[2:], {**x.kwargs, **launching.OPTIONS}) for x in launch.call_args_list
    ]
    return [_resources(compiled(*call, capability)) for call in calls]


def compiled(kernel: Any, arguments: tuple, settings: dict, capability: int) -> Any:
    """Specialise for these arguments as a launch would, and compile without a driver."""
    import triton
    from triton.backends.compiler import GPUTarget
    from triton.compiler import ASTSource, make_backend
    from triton.runtime.jit import create_function_from_signature

    target = GPUTarget("cuda", capability, 32)
    backend = make_backend(target)
    bind = create_function_from_signature(kernel.signature, kernel.params, backend)
    options, *source = kernel._pack_args(backend, settings, *bind(*arguments, **settings))
    return triton.compile(ASTSource(kernel, *source), target, vars(options))


def _resources(kernel: Any) -> Resources:
    from triton import knobs

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "kernel.cubin")).write_bytes(kernel.asm["cubin"])
        command = [knobs.nvidia.cuobjdump.path, "--dump-resource-usage", path]
        usage = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    registers, stack = (int(re.findall(rf"{x}:(\d+)", usage)[0]) for x in ("REG", "STACK"))
    barriers, atomics = (
        len(re.findall(x, kernel.asm["ptx"]))
        for x in (r"\bbar(?:rier)?(?:\.cta)?\.sync", r"\b(?:atom|red)\.\S*f(?:16|32|64)")
    )
    return Resources(registers, stack, kernel.metadata.shared, barriers, atomics)


def main(argv: Sequence[str] | None = None) -> int:
    """Print each kernel's resources. The status is 1 if any spills, or adds in no fixed order."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("operators", nargs="*", default=list(KERNELS))
    parser.add_argument("--capabilities", type=int, nargs="+", default=[80, 90])
    options = parser.parse_args(argv)
    found = [
        ({"Operator": name, "Sizes": str(sizes), "Card": f"sm_{capability}"}, each)
        for name, sizes in USES
        if name in options.operators
        for capability in options.capabilities
        for each in resources(name, sizes, capability)
    ]
    heads = [field.capitalize().replace("_", " ") for field in Resources._fields]
    print(markdown([row | dict(zip(heads, map(str, each), strict=True)) for row, each in found]))
    return any(each.spilled or each.float_atomics for _, each in found)


if __name__ == "__main__":
    raise SystemExit(int(main()))
