"""Examples that are costly to make, kept to be learned from more than once."""

from collections.abc import Iterable, Sequence

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

Example = tuple[Tensor, ...]


class Replay:
    """Keeps the newest `capacity` examples, and draws each in proportion to its priority."""

    def __init__(self, capacity: int) -> None:
        self.examples: list[Example] = []
        self.priorities = np.zeros(capacity)
        self.added = 0

    def add(self, examples: Iterable[Example], priorities: Iterable[float]) -> None:
        """Store examples, over the oldest."""
        for example, priority in zip(examples, priorities, strict=True):
            place = self.added % len(self.priorities)
            self.examples[place : place + 1] = [example]
            self.priorities[place] = priority
            self.added += 1

    def draw(self, rng: Generator, count: int) -> tuple[np.ndarray, list[Example]]:
        """Some examples' places, and the examples."""
        count = min(count, len(self.examples))
        chances = self.priorities / self.priorities.sum()
        places = rng.choice(len(chances), count, replace=False, p=chances)
        return places, [self.examples[place] for place in places]


def stacked(examples: Sequence[Example]) -> list[Tensor]:
    """A batch in single precision."""
    return [torch.stack(field).float() for field in zip(*examples, strict=True)]
