"""A recording that is read piece by piece, so that its length does not matter."""

from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

_EDGE_FADE = 0.02  # seconds; long enough that a cut does not click


class Recording(Protocol):
    """A file on disk or a tensor in memory."""

    @property
    def sample_rate(self) -> int: ...

    @property
    def samples(self) -> int: ...

    @property
    def channels(self) -> int: ...

    def read(self, start: int, stop: int) -> Tensor:
        """Floating-point samples `(channels, stop - start)`."""
        ...


@dataclass(frozen=True)
class TensorRecording:
    """A `Recording` over `(channels, samples)`. Two are equal if they hold the very same tensor."""

    audio: Tensor
    sample_rate: int

    @property
    def samples(self) -> int:
        return self.audio.shape[1]

    @property
    def channels(self) -> int:
        return self.audio.shape[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TensorRecording) and other.audio is self.audio

    def read(self, start: int, stop: int) -> Tensor:
        return self.audio[:, start:stop]


@dataclass(frozen=True)
class Microphone:
    """A `Recording` of the `chosen` channels of another, such as one stereo pair."""

    recording: Recording
    chosen: tuple[int, ...]

    @property
    def sample_rate(self) -> int:
        return self.recording.sample_rate

    @property
    def samples(self) -> int:
        return self.recording.samples

    @property
    def channels(self) -> int:
        return len(self.chosen)

    def read(self, start: int, stop: int) -> Tensor:
        if read_channels := getattr(self.recording, "read_channels", None):
            return read_channels(self.chosen, start, stop)
        audio = self.recording.read(start, stop)
        return audio if self.chosen == tuple(range(len(audio))) else audio[list(self.chosen)]


def fade_ends(piece: Tensor, sample_rate: int) -> Tensor:
    """Fade both ends of a piece that was cut from a recording."""
    ramp = (torch.arange(piece.shape[-1]) / (_EDGE_FADE * sample_rate)).clamp(max=1)
    rise = torch.sin(torch.pi / 2 * ramp).square()
    return piece * (rise * rise.flip(0)).to(piece)
