"""What every repair tool shares: its box, and the methods that the pipeline calls."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from kamtorch.errors import KamtorchError
from kamtorch.regions import Region
from kamtorch.stages.survey import Survey
from kamtorch.stages.transforms.stft import STFT


class CannotRepair(KamtorchError):
    """A tool does not suit a region. The message is the reason, which the user is told."""


class Fit(IntEnum):
    """How much of a region a tool suits. The learned repair takes what it leaves."""

    NONE = 0
    PART = 1
    WHOLE = 2


class Box(NamedTuple):
    """Where to repair each item of a batch `(batch, channels, samples)`."""

    inside: Tensor  # (batch, samples): flags for the region's samples
    band: Tensor  # (batch, 2): its lowest and highest frequency in hertz; infinity is no limit
    clean: Tensor  # (batch, samples): flags for the samples that no region touches
    elapsed: Tensor  # (batch,): samples from the region's start to the audio's; usually negative

    @staticmethod
    def of(region: Region, others: Sequence[Region], sample_rate: int, audio: Tensor) -> "Box":
        """A batch of one. The regions are timed from the start of `audio`."""
        places = torch.arange(audio.shape[-1], device=audio.device)[None]

        def flags(of: Region) -> Tensor:
            start, stop = (round(time * sample_rate) for time in of)
            return (start <= places) & (places < stop)

        low, high = region.band
        clean = ~(inside := flags(region))
        for other in others:
            if other.band[0] < high and low < other.band[1]:
                clean &= ~flags(other)
        elapsed = torch.tensor([-round(region.start * sample_rate)], device=audio.device)
        return Box(inside, audio.new_tensor([[low, high]]), clean, elapsed)

    def bins(self, frequencies: Tensor) -> Tensor:
        """Flags `(batch, 1, bins, 1)` for the frequencies within the band."""
        low, high = self.band[:, :1], self.band[:, 1:]
        return ((low <= frequencies) & (frequencies <= high))[:, None, :, None]


def clean_frames(stft: STFT, clean: Tensor) -> Tensor:
    """Flags `(batch, frames)` for the frames that see only `clean` samples, and neither end."""
    return ~stft.frames_touching(torch.nn.functional.pad(~clean[:, 1:-1], (1, 1), value=True))


class Material(NamedTuple):
    """What a tool has gathered for one region: `forward`'s last argument, and a note, if any."""

    reference: Any = None
    note: str = ""
    part: Region | None = None  # of the region, if the tool is to repair only that


class RepairTool(nn.Module):
    """Estimates what to remove from a box. The pipeline fades that out at the region's edges."""

    #: Seconds of audio on each side of a region that `forward` needs.
    context = 0.0
    #: Whether `auto` takes the tool only if it suits every microphone, rather than any.
    needs_every_microphone = False

    def fit(self, survey: Survey, region: Region, regions: Sequence[Region]) -> Fit:
        """Whether `auto` should choose this tool. The arguments are those of `gather`."""
        return Fit.NONE

    def extent(self, survey: Survey, event: Region, regions: Sequence[Region]) -> Region:
        """A detected event that this tool suits, with the edges that the tool needs."""
        return event

    def gather(self, survey: Survey, region: Region, regions: Sequence[Region]) -> Material:
        """Read what the tool needs from the rest of the recording, or raise `CannotRepair`.

        Args:
            survey: The recording, its levels and its other takes.
            region: The region to repair.
            regions: All the regions of the recording, from which nothing should be taken.
        """
        return Material()

    def forward(self, audio: Tensor, box: Box, reference: Any = None) -> Tensor:
        """What to subtract from `(batch, channels, samples)`, in that shape."""
        raise NotImplementedError
