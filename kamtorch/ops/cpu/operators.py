"""The compiled loops as operators of torch, so that `torch.compile` and `torch.export` keep them.

Each imports its loop when first called, since numba and Triton are slow to import.
"""

from typing import Any

import torch
from torch import Tensor

from kamtorch.ops.numerics import uploaded

_LIBRARY = torch.library.Library("kamtorch", "DEF")
_LIBRARY.define(
    "factorise(Tensor target, Tensor gains, Tensor templates, Tensor weights, int fixed, "
    "int iterations, float floor) -> (Tensor, Tensor)"
)
_LIBRARY.define("inner_products(Tensor left, Tensor right) -> Tensor")
_LIBRARY.define("median_of_windows(Tensor line, Tensor starts, int width) -> Tensor")
_LIBRARY.define("seeded_rows(Tensor like, int seed, int count) -> Tensor")


def _seeded_rows(like: Tensor, seed: int, count: int) -> Tensor:
    """Uniform rows as long as those of `like`. A graph cannot hold a generator, hence an operator.

    Drawn bin by bin, so that a higher sample rate only adds to the same rows.
    """
    generator = torch.Generator().manual_seed(seed)
    noise = torch.rand(
        like.shape[-1], count, generator=generator, dtype=torch.float32, device="cpu"
    )
    return uploaded(noise.T.contiguous().to(like.dtype), like.device)


def _factorise(*arguments: Any) -> tuple[Tensor, Tensor]:
    from kamtorch.ops.cpu.nmf import factorise_fused

    items = zip(*(tensor.detach() for tensor in arguments[:4]), strict=True)
    fits = [factorise_fused(*item, *arguments[4:]) for item in items]
    return torch.stack([fit[0] for fit in fits]), torch.stack([fit[1] for fit in fits])


def _inner_products(left: Tensor, right: Tensor) -> Tensor:
    from kamtorch.ops.cpu.products import inner_products

    return inner_products(left, right).contiguous()


def _median_on_cpu(line: Tensor, starts: Tensor, width: int) -> Tensor:
    from kamtorch.ops.cpu.median import median_by_network

    return median_by_network(line, starts, width).contiguous()


def _factors_like(
    target: Tensor, gains: Tensor, templates: Tensor, *_: object
) -> tuple[Tensor, Tensor]:
    return target.new_empty(gains.shape), target.new_empty(templates.shape)


def _products_like(left: Tensor, right: Tensor) -> Tensor:
    return left.new_empty(*left.shape[:2], right.shape[1])


def _medians_like(line: Tensor, starts: Tensor, width: int) -> Tensor:
    return line.new_empty(*starts.shape[:2], width)


def _rows_like(like: Tensor, seed: int, count: int) -> Tensor:
    return like.new_empty(count, like.shape[-1])


for _name, _loop, _shape in (
    ("factorise", _factorise, _factors_like),
    ("inner_products", _inner_products, _products_like),
    ("median_of_windows", _median_on_cpu, _medians_like),
):
    _LIBRARY.impl(_name, _loop, "CPU")
    _LIBRARY.impl(_name, _shape, "Meta")
_LIBRARY.impl("seeded_rows", _seeded_rows, "CompositeExplicitAutograd")
_LIBRARY.impl("seeded_rows", _rows_like, "Meta")
