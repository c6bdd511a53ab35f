"""The road that every recording takes: find its events, then repair each region into a patch."""

import heapq
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import torch
from torch import Tensor

from kamtorch.errors import KamtorchError
from kamtorch.inference.checks import working_dtype
from kamtorch.inference.excerpts import Survey
from kamtorch.inference.microphones import ChannelsLike, Microphone, microphones_of
from kamtorch.inference.outcomes import Outcomes, kinds_to_repair, merged, of_kinds
from kamtorch.inference.passes import Passes, Patch
from kamtorch.inference.recordings import Progress, Recording, between, ignore_progress
from kamtorch.methods import Restorer, subtract
from kamtorch.regions import Region, RegionLike, checked_regions

# In seconds.
_POINT_REACH = 0.25  # how far from a point label its event may lie
_BEFORE_POINT, _AFTER_POINT = 0.15, 0.6  # the extent of one at which nothing is detected
# Confidences. A microphone below the first is spared, where another is above the second.
_HEARD_FROM, _SURE_FROM = 0.1, 0.4
_ALWAYS = Region(0, 1e12)

Marks = Iterable[Iterable[RegionLike]]  # a list for each recording


class Restoration:
    """A method at work on a batch of recordings at its sample rate.

    A recording's microphones share one list of events, and each is repaired on its own.
    """

    def __init__(
        self,
        model: Restorer,
        recordings: Sequence[Recording],
        survey: Survey | None = None,
        channels: ChannelsLike | None = None,
    ) -> None:
        self.model = model
        self.recordings = recordings
        self.rate = model.sample_rate
        self._passed: list[dict[int, str]] = []
        self._notes: list[dict[Region, Region]] = [{} for _ in recordings]
        by_width: dict[int, list[tuple[int, Microphone, bool]]] = {}
        for item, recording in enumerate(recordings):
            microphones, passed = microphones_of(recording, channels, model.by_microphone)
            self._passed.append(passed)
            for each in microphones:
                by_width.setdefault(each.channels, []).append((item, each, len(microphones) == 1))
        is_whole = all(width == recordings[0].channels for width in by_width)
        #: Batches of microphones of one width, each with the recordings that they belong to.
        self._batches: list[tuple[Sequence[int], Sequence[Microphone], Passes]] = []
        for members in by_width.values():
            items, heard, is_alone = zip(*members, strict=True)
            shared = survey if survey and is_whole else Survey()
            self._batches.append((items, heard, Passes(model, heard, is_alone, shared)))

    def chosen(
        self,
        marks: Marks | None = None,
        like: Marks | None = None,
        only: Collection[str] | None = None,
        keep: Collection[str] | None = None,
        progress: Progress = ignore_progress,
    ) -> list[Outcomes]:
        """For each recording, a user's `marks` or else what is detected of the kinds asked for.

        To either are added the events that are `like` its examples.
        """
        if marks is not None and (only is not None or keep is not None):
            raise KamtorchError("only and keep choose among detected events; give no regions")
        kinds = kinds_to_repair(only, keep)
        examples = [[] for _ in self.recordings] if like is None else self._widened(like)
        if marks is None:
            found = [of_kinds(events, kinds) for events in self._search(progress)]
            both = zip(found, self._alike(examples), strict=True)
            return [Outcomes.of(merged([*events, *more])) for events, more in both]
        given = zip(self.mark(marks), self._alike(examples), strict=True)
        return [Outcomes.of(merged(more), beside=regions) for regions, more in given]

    def detect(self, progress: Progress = ignore_progress) -> list[list[Region]]:
        """Each recording's sure events."""
        return [outcomes.repaired for outcomes in self.chosen(progress=progress)]

    def mark(self, marks: Marks) -> list[list[Region]]:
        """A user's regions for each recording, checked and ready to repair, doubtful or not."""
        marked = [
            [replace(x, doubtful=False, confidence=None) if x.doubtful else x for x in regions]
            for regions in self._widened(marks)
        ]
        for item, place, passes in self._microphones():
            passes.require_reference(place, marked[item])
        return marked

    def patches(
        self,
        regions: Sequence[Sequence[Region]],
        during: Region = _ALWAYS,
        channels: Collection[int] | None = None,
    ) -> Iterator[Patch]:
        """What to take out of the regions: on the method's device, each item's in order of time.

        A preview asks only for the patches `during` some time, and of some `channels`.
        """

        highest = cache(self._highest_chance)

        def stream(
            items: Sequence[int], heard: Sequence[Microphone], passes: Passes
        ) -> Iterator[Patch]:
            wanted: list[list[Region]] = [[] for _ in items]
            surest = set()
            for place, item in enumerate(items):
                is_asked = channels is None or any(x in channels for x in heard[place].chosen)
                for region in regions[item] if is_asked else ():
                    own = best = 1.0
                    if not passes.is_alone[place] and region.overlaps(during):
                        own, best = passes.chance(place, region), highest(item, region)
                    is_spared = own < _HEARD_FROM and best > _SURE_FROM
                    wanted[place].append(replace(region, strength=0) if is_spared else region)
                    if own == best:
                        surest.add((place, region))
            for place, start, removed, notes in passes.patches(wanted, during, surest):
                if not passes.is_alone[place]:  # what one microphone refuses, others may repair
                    notes = {
                        x: replace(y, strength=y.strength or x.strength) for x, y in notes.items()
                    }
                self._notes[items[place]] |= notes
                yield Patch(items[place], start, heard[place].among_all(removed), notes)

        streams = [stream(*batch) for batch in self._batches]
        return heapq.merge(*streams, key=lambda patch: patch.start)

    def as_repaired(self, item: int, events: Outcomes) -> Outcomes:
        """A recording's events, after what the checks found in the patches so far."""
        repaired, refused = [], []
        for region in events.repaired:
            checked = self._notes[item].get(region, region)
            if checked.strength or not region.strength:
                repaired.append(checked)
            else:
                refused.append(replace(checked, strength=region.strength, doubtful=True))
        return events._replace(repaired=repaired).with_doubtful(refused)

    def notes(self, item: int) -> list[str]:
        """Name a recording's channels that are passed through unasked."""
        passed = self._passed[item].items()
        return [f"channel {x + 1} holds {what}, and is left as it is" for x, what in passed]

    def restored(
        self, audio: Tensor, regions: Sequence[Sequence[Region]], strength: float = 1.0
    ) -> Tensor:
        """The recordings, given as one padded batch, less their patches."""
        removed = torch.zeros_like(audio, dtype=working_dtype(audio))
        for item, start, patch, _ in self.patches(regions):
            removed[item, :, start : start + patch.shape[-1]] += strength * patch.to(removed.device)
        return subtract(audio, removed).to(audio.dtype)

    def _microphones(self) -> Iterator[tuple[int, int, Passes]]:
        """Each microphone's recording, and its place in its batch."""
        for items, _, passes in self._batches:
            yield from ((item, place, passes) for place, item in enumerate(items))

    def _highest_chance(self, item: int, region: Region) -> float:
        """The detector's confidence in a region, on the microphone that is surest of it."""
        return max(x.chance(at, region) for owner, at, x in self._microphones() if owner == item)

    def _search(self, progress: Progress) -> list[list[Region]]:
        found: list[list[Region]] = [[] for _ in self.recordings]
        count = len(self._batches)
        for done, (items, _, passes) in enumerate(self._batches):
            searched = passes.search(between(progress, done / count, (done + 1) / count))
            for item, events in zip(items, searched, strict=True):
                found[item] += events
        return [merged(events) for events in found]

    def _alike(self, examples: list[list[Region]]) -> list[list[Region]]:
        found: list[list[Region]] = [[] for _ in self.recordings]
        for item, place, passes in self._microphones():
            for example in examples[item]:
                found[item] += passes.wholes[place].like(example, partial(passes.chance, place))
        return found

    def _widened(self, marks: Marks) -> list[list[Region]]:
        widened = []
        for item, regions in enumerate(marks):
            checked = checked_regions(regions, self.recordings[item].samples / self.rate)
            spans = (x if x.start < x.end else self._around_point(item, x) for x in checked)
            widened.append(sorted(spans, key=tuple))
        return widened

    def _around_point(self, item: int, point: Region) -> Region:
        """A point takes the extent of the event at that time, or else a usual one."""
        time = point.start
        near = [
            event
            for owner, place, passes in self._microphones()
            if owner == item
            for event in passes.events_around(place, time)
            if event.start - _POINT_REACH <= time <= event.end + _POINT_REACH
        ]
        edges = [edge for event in near for edge in (time, *event)]
        edges = edges or [time - _BEFORE_POINT, time + _AFTER_POINT]
        duration = self.recordings[item].samples / self.rate
        return replace(point, start=max(min(edges), 0.0), end=min(max(edges), duration))
