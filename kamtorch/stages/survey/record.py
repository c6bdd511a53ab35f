"""What one pass over a recording has measured. Every later step reads it, and none changes it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor

from kamtorch.recordings import Microphone, Recording
from kamtorch.regions import Region, sample_span
from kamtorch.stages.detection import Detection
from kamtorch.stages.survey.levels import BandLevels
from kamtorch.stages.survey.performances import Performances
from kamtorch.stages.survey.repeats import Repeats


class ExcerptScores(NamedTuple):
    """The detector's output, as a batch of one, for the samples from `first` to before `last`."""

    first: int
    last: int
    detection: Detection
    events: tuple[Region, ...] = ()  # what the small detectors found, timed from `first`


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
    takes: Performances | None = None  # it and its other takes, through all the microphones
    _derived: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    def once[Derived](self, derive: Callable[["Survey"], Derived]) -> Derived:
        """`derive(self)`, computed only for the first caller."""
        if derive not in self._derived:
            self._derived[derive] = derive(self)
        return self._derived[derive]

    @property
    def first_channel(self) -> int:
        """The microphone's first channel in its take."""
        return self.recording.chosen[0] if isinstance(self.recording, Microphone) else 0

    @cached_property
    def room_tone(self) -> Tensor:
        """The floor `(bands,)` of the quietest moments."""
        return self.levels.room_tone()

    @cached_property
    def frame_floors(self) -> Tensor:
        """Each frame's mean floor; infinite in digital silence, which is no room's tone."""
        return self.levels.floor.mean(-1).where(self.levels.sounding, torch.inf)

    def repeats_of(self, region: Region, repeats: Repeats) -> list[int]:
        """The frames at which a region's passage is played again. Two steps ask, so it is kept."""
        key = repeats, self.frames(region)
        if key not in self._derived:
            self._derived[key] = repeats(self.levels, *key[1])
        return self._derived[key]

    def frames(self, region: Region) -> tuple[int, int]:
        """A region's first frame in the levels, and the one after its last."""
        start, stop = sample_span(region, self.recording.sample_rate, self.recording.samples)
        count = len(self.levels.energy)
        return min(start // self.hop, count - 1), min(stop // self.hop + 1, count)

    def seconds(self, frames: int) -> float:
        """The duration of so many frames."""
        return frames * self.hop / self.recording.sample_rate
