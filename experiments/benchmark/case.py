"""One row of the benchmark table. Each topic has a module with a `CASES` mapping of builders."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import torch


@dataclass(frozen=True)
class Setting:
    """What a builder is asked for. `scale` multiplies the case's usual length."""

    device: torch.device
    batch: int = 1
    scale: float = 1.0


@dataclass(frozen=True)
class Case:
    """`ours` does the whole batch; each peer does the same work on one item, on the CPU."""

    work: str  # what is done, such as "2049 x 1300, rank 60, 50 iterations"
    ours: Callable[[], object]
    peers: Mapping[str, Callable[[], object]] = field(default_factory=dict)
    audio_seconds: float | None = None  # of one item, for the multiple of real time
    flops: float | None = None  # of one item, for the share of the matrix-multiply rate


Builder = Callable[[Setting], Case]
