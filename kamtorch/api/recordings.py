"""A recording that is read piece by piece, so that its length does not matter."""

from collections.abc import Callable
from typing import Protocol

from torch import Tensor

#: Told the share of a task that is done, from 0 to 1.
Progress = Callable[[float], object]


class Recording(Protocol):
    """A file on disk or a tensor in memory."""

    @property
    def sample_rate(self) -> int: ...

    @property
    def samples(self) -> int: ...

    def read(self, start: int, stop: int) -> Tensor:
        """Floating-point samples `(channels, stop - start)`."""
        ...


class TensorRecording:
    """A `Recording` over `(channels, samples)`."""

    def __init__(self, audio: Tensor, sample_rate: int) -> None:
        self.audio = audio
        self.sample_rate = sample_rate
        self.samples = audio.shape[-1]

    def read(self, start: int, stop: int) -> Tensor:
        return self.audio[:, start:stop]


def ignore_progress(share: float) -> None:
    """The `Progress` of a caller who does not ask."""
