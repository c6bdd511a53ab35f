"""Check and time tile sizes on a GPU: `python -m experiments.benchmark.tilings`."""

import argparse
from collections.abc import Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves, tree_map_only

from experiments.benchmark.measure import best_time, three_figures
from kamtorch.ops import KERNELS
from kamtorch.ops.cuda import nmf, shifts
from kamtorch.ops.nmf import FLOOR
from kamtorch.sweep.tables import markdown

_PATIENCE = 0.3  # seconds after which a measurement is not repeated
TILINGS: dict[str, list] = {
    "factorise": [
        nmf.Tiling(),
        nmf.Tiling(rows=128),
        nmf.Tiling(stages=4),
        nmf.Tiling(step=64),
        nmf.BEFORE_HOPPER,
    ],
    "peak_products": [
        shifts.Tiling(),
        shifts.Tiling(queries=128),
        shifts.Tiling(queries=128, candidates=128),
        shifts.Tiling(candidates=128, step=16),
        shifts.Tiling(stages=2),
    ],
}


def arguments_of(name: str, batch: int, device: torch.device) -> tuple:
    """As `v3` and `prop01` call these operators, for 30 s at 44.1 kHz."""
    draw = partial(
        torch.rand, batch, device=device, generator=torch.Generator(device).manual_seed(0)
    )
    if name == "factorise":
        return draw(1893, 1401), draw(1893, 214), draw(214, 1401), draw(1893), 150, 3, FLOOR
    return draw(512, 232), draw(4880, 232), 48


def _error(result: Any, exact: Any) -> float:
    """The first item's largest relative error."""
    pairs = zip(tree_leaves(result), tree_leaves(exact), strict=True)
    return max(float((ours[:1] / theirs - 1).abs().max()) for ours, theirs in pairs)


@torch.no_grad()
def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("operators", nargs="*", default=list(TILINGS))
    parser.add_argument("--batch-size", type=int, default=16)
    parser.add_argument("--device", type=torch.device, default="cuda")
    options, rows = parser.parse_args(argv), []
    for name in options.operators:
        kernel, arguments = KERNELS[name], arguments_of(name, options.batch_size, options.device)
        exact = kernel.plain(*tree_map_only(Tensor, lambda x: x[:1].double(), arguments))
        works = {"plain torch": partial(kernel.plain, *arguments)}
        works |= {str(x): partial(kernel.fused, *arguments, x) for x in TILINGS[name]}
        for tiling, work in works.items():
            error, seconds = _error(work(), exact), best_time(work, options.device, _PATIENCE)
            cells = name, tiling, three_figures(seconds * 1e3), f"{error:.1e}"
            rows.append(dict(zip(("Operator", "Tiles", "Time, ms", "Error"), cells, strict=True)))
    print(markdown(rows))


if __name__ == "__main__":
    main()
