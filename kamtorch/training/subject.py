"""What a run needs to know of the thing that it trains."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator
from torch import Tensor, nn

Config = Mapping[str, Any]  # conf/train.yaml, as plain values


class Examples(Protocol):
    """An example depends on the seed and its place alone, so a run can resume."""

    @property
    def validation_size(self) -> int: ...

    def prepare(self) -> None:
        """Fill any cache. One process on each node does so first."""

    def training(self, step: int, stream: int, is_first: bool) -> Any:
        """What a `stream` takes in at a `step`, which may be the first since the run resumed."""

    def validation(self, index: int) -> Any:
        """An example that is never trained on."""

    def digest(self) -> str:
        """A text that changes when the audio does."""


class Subject(nn.Module):
    """A method or a network, with its loss. The parameters that need a gradient are trained."""

    examples: Examples

    def loss(self, example: Any, step: int, stream: int) -> Tensor:
        """What to minimise."""
        raise NotImplementedError

    def validation_loss(self, example: Any, index: int) -> Tensor:
        """The loss as the trained weights will be used."""
        raise NotImplementedError

    def weights(self) -> dict[str, Tensor]:
        """What the weights file holds."""
        raise NotImplementedError


def generator(seed: int, purpose: int, number: int, stream: int = 0) -> Generator:
    """Stream 0 draws the same numbers whatever the number of streams."""
    return np.random.default_rng([seed, purpose, number, *([stream] if stream else [])])
