"""The networks of `default` and `evidence`, each with its loss.

A new task is one class like `Task`, and one file in `conf/task/` that names it.
"""

from typing import Protocol

from numpy.random import Generator
from torch import Tensor, nn

from kamtorch.training.material.mixtures import Mixture

__all__ = ["Task"]


class Task(Protocol):
    """Built with a `device` and the keys of its config. Only its `network` is trained.

    Each stream of mixtures gets its own copy, which shares the modules among its attributes.
    A method `start_from(weights)`, if it has one, loads the weights that a run starts from.
    """

    @property
    def network(self) -> nn.Module:
        """Its state dict is the weights file."""

    def add_mixture(self, mixture: Mixture, rng: Generator) -> None:
        """Take in a new mixture."""

    def loss(self, rng: Generator) -> Tensor:
        """What to minimise in one step."""
