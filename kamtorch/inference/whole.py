"""What a whole recording says about its events, and what a repair may borrow from far away."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from kamtorch.errors import KamtorchError
from kamtorch.inference.excerpts import Excerpt
from kamtorch.inference.marks import sample_span
from kamtorch.inference.planning import evenly
from kamtorch.inference.recordings import Recording
from kamtorch.io.lists.times import format_time
from kamtorch.regions import Region
from kamtorch.stages import Repeats
from kamtorch.stages.survey.outline import Outline, Outliner, alike

# In seconds.
_LONGEST_EVENT = 4.0  # that is looked for elsewhere
_MOST_BORROWED, _BORROWED_MARGIN, _BORROWED_TONE = 6.0, 0.3, 1.0
# Music often looks somewhat like a noise, so likeness alone seldom decides.
_ALL_BUT_SAME, _MUCH_ALIKE, _SOMEWHAT_ALIKE = 0.9, 0.5, 0.35
_FAIR_CHANCE = 0.2


class WholeRecording:
    """Gathers a recording's outline from the excerpts that pass by, and reads what is missing."""

    def __init__(self, recording: Recording, outliner: Outliner) -> None:
        self.recording = recording
        self.outliner = outliner
        self.rate, self.hop = recording.sample_rate, outliner.stft.hop
        self._pieces: dict[tuple[int, int], Tensor] = {}

    @torch.no_grad()
    def hear(self, excerpt: Excerpt, audio: Tensor) -> None:
        """Take in the core of an excerpt, whose audio is `(channels, samples)`."""
        start, stop = (-(-sample // self.hop) for sample in excerpt.core)
        lead = min(start, 1)  # a frame that is cut off, before those that are wanted
        first = (start - lead) * self.hop - excerpt.first
        piece = audio[None, :, first : min(stop * self.hop, excerpt.last) - excerpt.first]
        levels = self.outliner(piece.to(self.outliner.stft.analysis))[0]
        self._pieces[excerpt.core] = levels[lead : lead + stop - start]

    @cached_property
    def outline(self) -> Outline:
        excerpts = evenly(0, self.recording)
        for excerpt in excerpts:
            if excerpt.core not in self._pieces:
                self.hear(excerpt, self.recording.read(excerpt.first, excerpt.last))
        levels = torch.cat([self._pieces.pop(excerpt.core) for excerpt in excerpts])
        return Outline(*(x.contiguous() for x in levels.unbind(-1)))

    @cached_property
    def room_tone(self) -> Tensor:
        return self.outline.room_tone()

    def reconsidered(self, event: Region, repeats: Repeats) -> Region:
        """A sure event becomes doubtful if a repeat of its passage has it too."""
        if event.doubtful or event.kind == "applause":
            return event
        for place in self._repeats_of(event, repeats):
            if repeats.holds_too(self.outline, *self._frames(event), place):
                when = format_time(place * self.hop / self.rate, 1)
                return replace(event, doubtful=True, note=f"the music at {when} has it too")
        return event

    def like(self, example: Region, chance: Callable[[Region], float]) -> Iterator[Region]:
        """The example itself, and the other events that resemble it.

        One is sure if it is all but the same, or if the detector's `chance` of a noise is fair.
        """
        seconds = example.end - example.start
        if seconds > _LONGEST_EVENT:
            raise KamtorchError(
                f"the example {example.start:g}-{example.end:g} s is too long; "
                f"mark one noise, of {_LONGEST_EVENT:g} s at most"
            )
        yield example
        start, stop = self._frames(example)
        note, duration = f"like {format_time(example.start, 1)}", self.recording.samples / self.rate
        for place, likeness in alike(self.outline, start, stop, _SOMEWHAT_ALIKE):
            time = example.start + (place - start) * self.hop / self.rate
            event = replace(example, start=max(time, 0), end=min(time + seconds, duration))
            confidence = chance(event)
            is_sure = likeness > _ALL_BUT_SAME or confidence > _FAIR_CHANCE
            if (is_sure or likeness > _MUCH_ALIKE) and not event.overlaps(example):
                yield replace(event, confidence=confidence, doubtful=not is_sure, note=note)

    def lend(
        self, excerpt: Excerpt, own: Sequence[Region], known: Sequence[Region], repeats: Repeats
    ) -> Excerpt:
        """Let far repeats of its `own` regions, and the room's tone, replace an excerpt's far end.

        Nothing is borrowed from the excerpt itself, or from a `known` region.
        """
        offers = [
            (rank, place * self.hop / self.rate, region.end - region.start)
            for region in own
            for rank, place in enumerate(self._repeats_of(region, repeats))
        ]
        taken = [Region(excerpt.first / self.rate, excerpt.last / self.rate), *known]
        spans, left = [], round(_MOST_BORROWED * self.rate)
        for _, time, seconds in [*sorted(offers), (0, self._quietest, _BORROWED_TONE)]:
            passage = Region(time - _BORROWED_MARGIN, time + seconds + _BORROWED_MARGIN)
            start, stop = sample_span(passage, self.rate, self.recording.samples)
            if stop - start <= left and not any(map(passage.overlaps, taken)):
                spans.append((start, stop))
                taken.append(passage)
                left -= stop - start
        return excerpt._replace(borrowed=tuple(spans))

    @cached_property
    def _quietest(self) -> float:
        """When the quietest moment begins that is not digital silence."""
        level = self.outline.floor.mean(-1).where(self.outline.sounding, torch.inf)
        size = min(
            round((_BORROWED_TONE + 2 * _BORROWED_MARGIN) * self.rate / self.hop), len(level)
        )
        place = int(avg_pool1d(level[None], size, 1).argmin())
        return place * self.hop / self.rate + _BORROWED_MARGIN

    def _repeats_of(self, region: Region, repeats: Repeats) -> list[int]:
        is_short = region.end - region.start <= _LONGEST_EVENT
        return repeats(self.outline, *self._frames(region)) if is_short else []

    def _frames(self, region: Region) -> tuple[int, int]:
        start, stop = sample_span(region, self.rate, self.recording.samples)
        frames = len(self.outline.energy)
        return min(start // self.hop, frames - 1), min(stop // self.hop + 1, frames)
