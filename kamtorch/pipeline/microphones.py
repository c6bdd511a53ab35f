"""Run a pipeline on each microphone of a take. The microphones share one list of events."""

import heapq
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import torch

from kamtorch.inference import placement
from kamtorch.pipeline.channels import ChannelsLike, microphones_of
from kamtorch.pipeline.detect import confidences
from kamtorch.pipeline.events import merged
from kamtorch.pipeline.repair import Repair
from kamtorch.pipeline.results import Channels
from kamtorch.pipeline.steps import Pipeline
from kamtorch.pipeline.tools import LEARNED, choose_tools
from kamtorch.pipeline.verify import Patch, sites_of
from kamtorch.progress import Progress, between, ignore_progress
from kamtorch.recordings import Microphone, Recording
from kamtorch.regions import Region
from kamtorch.stages import RepairCheck, Sites
from kamtorch.stages.survey import Performances, Survey

_SPARED_BELOW = 0.1  # a microphone on which the detector's confidence is lower is left alone,
_HEARD_FROM = 0.4  # provided that it is above this on another microphone
_AFFECTED_FROM = 2.0  # decibels; a channel from which a repair takes less has no noise to speak of
_ALIKE_SHARE = 0.25  # of the most affected channel's decibels; a pair is then repaired as one
_MOST_AT_ONCE = 8  # microphones in a batch, so that memory does not grow with their number


class TakeSurvey(NamedTuple):
    """Each microphone's survey, by its channels. `technical` names the timecode and clicks."""

    recording: Recording
    microphones: dict[Channels, Survey]
    technical: dict[int, str]

    def with_takes(self, takes: Mapping[str, Recording]) -> "TakeSurvey":
        """The same with other performances by name, in which all microphones search as one."""
        chosen = tuple(sorted(channel for channels in self.microphones for channel in channels))
        others = {name: Microphone(take, chosen) for name, take in takes.items()}
        shared = Performances(Microphone(self.recording, chosen), others)
        surveys = {x: replace(survey, takes=shared) for x, survey in self.microphones.items()}
        return self._replace(microphones=surveys)

    def notes(self) -> list[str]:
        """Name the channels that are passed through unasked."""
        tracks = self.technical.items()
        return [f"channel {x + 1} holds {what}, and is left as it is" for x, what in tracks]


class _Assignment(NamedTuple):
    """What one microphone is to repair."""

    item: int
    channels: Channels
    regions: list[Region]  # with a strength of 0 where this microphone is spared
    clearest: set[Region]  # the regions that no other microphone hears more clearly


class ByMicrophone:
    """Wraps a pipeline for a batch of recordings that may each have several microphones."""

    def __init__(self, pipeline: Pipeline, channels: ChannelsLike | None = None) -> None:
        self.pipeline, self.channels = pipeline, channels
        self.model = model = pipeline.model
        self._check = RepairCheck(sample_rate=model.sample_rate).to(*placement(model))

    def survey(
        self,
        recordings: Sequence[Recording],
        search: bool | Sequence[Region] = True,
        measure: bool = False,
        progress: Progress = ignore_progress,
    ) -> list[TakeSurvey]:
        """Survey every microphone. Those with as many channels go through in one batch.

        `search` may be the marked regions. The detector then runs around those, and only if it is
        needed to tell which microphones heard them.
        """
        takes = [microphones_of(x, self.channels, self.model.by_microphone) for x in recordings]
        everyone = [microphone for microphones, _ in takes for microphone in microphones]
        if not isinstance(search, bool):
            is_shared = len(everyone) > len(takes)
            search = [x for x in search if is_shared and x.tool in ("auto", LEARNED)]
        widths = list(dict.fromkeys(microphone.channels for microphone in everyone))
        surveys: dict[Microphone, Survey] = {}
        for done, width in enumerate(widths):
            batch = [microphone for microphone in everyone if microphone.channels == width]
            results = self.pipeline.survey(
                batch,
                search=search,
                measure=measure,
                batch_size=max(len(recordings), _MOST_AT_ONCE),
                progress=between(progress, done / len(widths), (done + 1) / len(widths)),
            )
            surveys.update(zip(batch, results, strict=True))
        return [
            TakeSurvey(recording, {x.chosen: surveys[x] for x in own}, technical).with_takes({})
            for recording, (own, technical) in zip(recordings, takes, strict=True)
        ]

    def detect(self, take: TakeSurvey) -> list[Region]:
        """The events of all of a take's microphones, each event once."""
        surveys = take.microphones.values()
        return merged(event for survey in surveys for event in self.pipeline.detect(survey))

    def patches(
        self,
        takes: Sequence[TakeSurvey],
        regions: Sequence[Sequence[Region]],
        during: Region | None = None,
        channels: Collection[int] | None = None,
    ) -> Iterator[Patch]:
        """Repair and verify a list of regions for each take; a take's patches come in order.

        A preview asks only for the patches `during` some time, and of some `channels`.
        """
        by_width: dict[int, list[_Assignment]] = {}
        for item, take in enumerate(takes):
            own = choose_tools(self.model, take.microphones.values(), regions[item])
            for assignment in self._assign(item, take, own, during):
                if channels is None or set(channels) & set(assignment.channels):
                    by_width.setdefault(len(assignment.channels), []).append(assignment)
        streams = [self._patches(takes, batch, during) for batch in by_width.values()]
        return heapq.merge(*streams, key=lambda patch: patch.start)

    def _assign(
        self, item: int, take: TakeSurvey, regions: Sequence[Region], during: Region | None
    ) -> Iterator[_Assignment]:
        """Spare each microphone the noises that only others have heard."""
        is_shared = len(take.microphones) > 1
        # The other tools change only what they find to be wrong, or all microphones alike.
        asked = [x for x in regions if is_shared and x.tool in ("auto", LEARNED)]
        asked = [region for region in asked if during is None or region.overlaps(during)]
        heard = {
            channels: dict(zip(asked, confidences(self.model, survey, asked), strict=True))
            for channels, survey in take.microphones.items()
        }
        best = {region: max(own[region] for own in heard.values()) for region in asked}
        for channels, own in heard.items():
            spared = {x for x in asked if own[x] < _SPARED_BELOW and best[x] > _HEARD_FROM}
            wanted = [replace(x, strength=0) if x in spared else x for x in regions]
            yield _Assignment(
                item, channels, wanted, {x for x in regions if own.get(x) == best.get(x)}
            )

    def _patches(
        self, takes: Sequence[TakeSurvey], batch: Sequence[_Assignment], during: Region | None
    ) -> Iterator[Patch]:
        surveys = [takes[x.item].microphones[x.channels] for x in batch]
        regions, size = [x.regions for x in batch], max(len(takes), _MOST_AT_ONCE)
        for repairs in self.pipeline.repair(surveys, regions, during=during, batch_size=size):
            owners = [batch[repair.section.excerpt.item] for repair in repairs]
            is_split = [
                len(takes[x.item].microphones) > 1
                or (self.model.by_microphone and len(x.channels) > 1)
                for x in owners
            ]
            repairs = self._on_affected_channels(repairs, owners, is_split)
            for patch, owner in zip(self.pipeline.verify(surveys, repairs), owners, strict=True):
                yield patch._replace(item=owner.item, channels=owner.channels)

    @torch.no_grad()
    def _on_affected_channels(
        self, repairs: list[Repair], owners: Sequence[_Assignment], is_split: Sequence[bool]
    ) -> list[Repair]:
        """Limit the repairs that are flagged `is_split` to the channels that each noise reached.

        The clearest microphone always keeps its most affected channel. Both channels of a pair are
        kept if they are affected alike, so that the stereo image holds.
        """
        shares = [repair.shares.clone() for repair in repairs]
        sites = sites_of(repairs, [x.local_regions(self.model.sample_rate) for x in repairs])
        sites = [x for x in sites if is_split[x.row] and shares[x.row][x.number].any()]
        for batch in Sites.by_length(sites, self._check.meter.stft):
            audio, removed = (
                batch.cut([x.audio for x in repairs]),
                batch.cut([x.removed for x in repairs]),
            )
            for site, drops in zip(
                batch.sites, self._check.depths(audio, removed).cpu(), strict=True
            ):
                is_affected = drops > _AFFECTED_FROM
                is_alike = drops >= _ALIKE_SHARE * drops.max().clamp(min=0)
                is_clearest = (
                    repairs[site.row].section.regions[site.number] in owners[site.row].clearest
                )
                is_heard = is_clearest or bool(is_affected.any())
                shares[site.row][site.number] *= is_affected | (is_alike & is_heard)
        return [repair._replace(shares=x) for repair, x in zip(repairs, shares, strict=True)]
