"""What one pass over a recording has measured. Every later step reads it, and none changes it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from kamtorch.recordings import Recording
from kamtorch.regions import Region, sample_span
from kamtorch.stages.detection import Detection
from kamtorch.stages.survey.levels import BandLevels


class ExcerptScores(NamedTuple):
    """The detector's output, as a batch of one, for the samples from `first` to before `last`."""

    first: int
    last: int
    detection: Detection


@dataclass(frozen=True, eq=False)
class Survey:
    """One microphone's recording, with its `levels` in frames of `hop` samples.

    The levels have no frames if nothing needs them. `scores` holds the detector's output by each
    excerpt's core, and is empty if the recording was not searched.
    """

    recording: Recording
    levels: BandLevels
    hop: int
    scores: dict[tuple[int, int], ExcerptScores]
    takes: tuple[Recording, ...] = ()  # other performances, through the same microphone

    @cached_property
    def room_tone(self) -> Tensor:
        """The floor `(bands,)` of the quietest moments."""
        return self.levels.room_tone()

    @cached_property
    def frame_floors(self) -> Tensor:
        """Each frame's mean floor; infinite in digital silence, which is no room's tone."""
        return self.levels.floor.mean(-1).where(self.levels.sounding, torch.inf)

    def frames(self, region: Region) -> tuple[int, int]:
        """A region's first frame in the levels, and the one after its last."""
        start, stop = sample_span(region, self.recording.sample_rate, self.recording.samples)
        count = len(self.levels.energy)
        return min(start // self.hop, count - 1), min(stop // self.hop + 1, count)

    def seconds(self, frames: int) -> float:
        """The duration of so many frames."""
        return frames * self.hop / self.recording.sample_rate
