"""A take's events and further candidates, which a profile learns from and ranks again."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from kamtorch.methods import Restorer
from kamtorch.pipeline.channels import ChannelsLike
from kamtorch.pipeline.events import joined
from kamtorch.pipeline.microphones import ByMicrophone, TakeSurvey
from kamtorch.pipeline.steps import Pipeline
from kamtorch.recordings import Recording
from kamtorch.regions import Region
from kamtorch.stages.detection.base import Thresholds
from kamtorch.stages.detection.candidates import FEATURES, Lifts, logit_of, sudden_lifts
from kamtorch.stages.detection.ranking import Decisions, Examples, Label, evenly, overlap
from kamtorch.stages.features.bands import DECIBELS
from kamtorch.stages.survey import Survey

_ENDS = 0.3  # seconds at a recording's ends, where a cut lifts the floor
_BESIDE_EVENT = 0.1  # seconds; a peak this near to a listed event is part of it
_BESIDE_APPLAUSE = 1.0  # seconds, in which single claps are no candidates
_BESIDE_DECISION = 0.5  # seconds, in which a candidate does not stand for the music
_POINT_REACH = 0.25  # seconds; how far from a point its event may peak
_LEAD, _DECAY = 0.08, 0.15  # seconds added before and after a candidate's lift
_MOST_UNLISTED = 200  # candidates that a profile keeps of one recording
_NAMING_PARTS = 64  # of a recording, whose levels make its name
NEW_FIND = "found by the profile"


class EventPool:
    """Made once for a take, from its microphones' surveys and the events that were detected.

    The surveys need their levels and the detector's scores. `recording` is a name that the same
    audio gets again, whatever its file is called.
    """

    def __init__(
        self, model: Restorer, surveys: Iterable[Survey], events: Sequence[Region]
    ) -> None:
        surveys = list(surveys)
        self._survey, self._lifts = surveys[0], [Lifts(x) for x in surveys]
        self._thresholds: Thresholds = getattr(model.detector, "thresholds", Thresholds())
        self._seconds = self._survey.recording.samples / model.sample_rate
        self._salience, self._clearest = torch.stack([x.salience for x in self._lifts]).max(0)
        self._applause = [x for x in events if x.kind == "applause"]
        self._listed = [x for x in events if x.kind != "applause"]
        self._listed_examples = self._at_regions(self._listed, Label.UNLISTED)
        strength = torch.stack([x.strength for x in self._lifts]).amax(0)
        peaks = sudden_lifts(strength, self._salience)
        times = self._times(peaks)
        ends = _spans([Region(0, 0), Region(self._seconds, self._seconds)], _ENDS)
        taken = _spans(self._listed, _BESIDE_EVENT), _spans(self._applause, _BESIDE_APPLAUSE)
        self._peaks = peaks[~overlap(times, torch.cat([ends, *taken]))]
        self._unlisted = self._at_frames(self._peaks, Label.UNLISTED)
        self.recording = _name_of(self._survey)

    @classmethod
    def of(cls, pipeline: ByMicrophone, take: TakeSurvey) -> "EventPool":
        """The pool of a take that was surveyed with `search` and `measure`."""
        return cls(pipeline.model, take.microphones.values(), pipeline.detect(take))

    def examples(self, accepted: Sequence[Region], rejected: Sequence[Region]) -> Examples:
        """What a profile keeps of these decisions. Applause teaches it nothing."""
        noises, music = ([x for x in y if x.kind != "applause"] for y in (accepted, rejected))
        decided = self._at_regions(noises, Label.ACCEPTED), self._at_regions(music, Label.REJECTED)
        near = _spans([*accepted, *rejected], _BESIDE_DECISION)
        others = self._unlisted.rows(~overlap(self._unlisted.spans, near))
        return Examples.joined([*decided, others.rows(evenly(len(others.labels), _MOST_UNLISTED))])

    def events(self, profile: Decisions | None = None) -> list[Region]:
        """The events in order of time, sure and doubtful, as a profile ranks them."""
        if profile is None or not profile.examples:
            return sorted([*self._listed, *self._applause], key=tuple)
        listed, unlisted = self._listed_examples, self._unlisted
        shifts = profile.ranker(listed.features, listed.logits).tolist()
        ranked = map(self._reranked, self._listed, listed.logits.tolist(), shifts)
        shift = profile.ranker(unlisted.features, unlisted.logits)
        logits = unlisted.logits + shift
        is_new = (logits >= self._thresholds.doubtful) & (shift > 0)
        new = joined(map(self._new_event, self._peaks[is_new].tolist(), logits[is_new].tolist()))
        return sorted(
            [*filter(None, ranked), *self._clear_of_listed(new), *self._applause], key=tuple
        )

    def _reranked(self, event: Region, logit: float, shift: float) -> Region | None:
        """An event changes sides only if the profile moves it that way."""
        logit += shift
        if shift < 0:
            if event.doubtful and logit < self._thresholds.doubtful:
                return None
            doubtful = event.doubtful or logit < self._thresholds.sure
        else:  # a note gives a reason for doubt, such as a repeat, that the profile cannot see
            doubtful = event.doubtful and (logit < self._thresholds.sure or bool(event.note))
        return replace(event, confidence=_probability(logit), doubtful=doubtful)

    def _new_event(self, frame: int, logit: float) -> Region:
        lifts = self._lifts[self._clearest[frame]]
        first, last = lifts.extent(frame)
        low, high = lifts.band(first, last)
        lift = max(float(lifts.strength[first : last + 1].max()), 1.0)
        return Region(
            max(self._survey.seconds(first) - _LEAD, 0.0),
            min(self._survey.seconds(last) + _DECAY, self._seconds),
            confidence=_probability(logit),
            low=low,
            high=high,
            kind="unknown",
            audibility=round(DECIBELS * math.log(math.expm1(lift / DECIBELS)), 1),
            doubtful=logit < self._thresholds.sure,
            note=NEW_FIND,
        )

    def _clear_of_listed(self, events: list[Region]) -> list[Region]:
        """New events, cut short where they run into a listed one."""
        spans, clear = _spans([*self._listed, *self._applause]), []
        for event in events:
            start, end = event
            for first, last in spans[overlap(spans, _spans([event]))].tolist():
                if first - start > end - last:
                    end = min(end, first)
                else:
                    start = max(start, last)
            clear += [replace(event, start=start, end=end)] if start < end else []
        return clear

    def _at_regions(self, regions: Sequence[Region], label: Label) -> Examples:
        """Each region is described at its most salient frame, whether it was found or drawn."""
        frames = []
        for region in regions:
            reach = _POINT_REACH if region.start == region.end else 0.0
            start, stop = self._survey.frames(Region(region.start - reach, region.end + reach))
            frames.append(start + int(self._salience[start:stop].argmax()))
        examples = self._at_frames(torch.tensor(frames, dtype=torch.long), label)
        spans = _spans(regions)
        # A listed event may be another detector's find, so its own confidence counts.
        listed = _spans(self._listed)
        shared = spans[:, 1:].minimum(listed[:, 1]) - spans[:, :1].maximum(listed[:, 0])
        for row in (shared > 0).any(1).nonzero()[:, 0].tolist():
            confidence = self._listed[int(shared[row].argmax())].confidence
            examples.logits[row] = logit_of(torch.tensor(confidence or 0.0))
        return examples._replace(spans=spans)

    def _at_frames(self, frames: Tensor, label: Label) -> Examples:
        """Each event as the microphone that hears it most clearly has it."""
        features, logits = torch.empty(len(frames), FEATURES), torch.empty(len(frames))
        for place, lifts in enumerate(self._lifts):
            is_own = self._clearest[frames] == place
            features[is_own] = lifts.features(frames[is_own])
            logits[is_own] = lifts.highest_logits(frames[is_own])
        labels = torch.full((len(frames),), label, dtype=torch.int8)
        return Examples(self._times(frames), features, logits, labels)

    def _times(self, frames: Tensor) -> Tensor:
        return (frames.double() * self._survey.seconds(1))[:, None].expand(-1, 2)


class ProfiledPipeline(ByMicrophone):
    """Detects as a profile ranks."""

    def __init__(
        self, pipeline: Pipeline, channels: ChannelsLike | None, profile: Decisions | None
    ) -> None:
        super().__init__(pipeline, channels)
        self.profile = profile if profile and profile.examples else None

    def survey(
        self,
        recordings: Sequence[Recording],
        search: bool = True,
        measure: bool = False,
        *args: Any,
        **options: Any,
    ) -> list[TakeSurvey]:
        return super().survey(recordings, search, measure or bool(self.profile), *args, **options)

    def detect(self, take: TakeSurvey) -> list[Region]:
        events = super().detect(take)
        if self.profile is None:
            return events
        return EventPool(self.model, take.microphones.values(), events).events(self.profile)


def _spans(regions: Iterable[Region], margin: float = 0.0) -> Tensor:
    edges = [(x.start - margin, x.end + margin) for x in regions]
    return torch.tensor(edges, dtype=torch.float64).reshape(-1, 2)


def _probability(logit: float) -> float:
    return (1 + math.tanh(logit / 2)) / 2


def _name_of(survey: Survey) -> str:
    """From levels so coarse that another device's rounding seldom changes them."""
    parts = (DECIBELS * survey.levels.floor.mean(-1)).chunk(_NAMING_PARTS)
    facts = survey.recording.samples, [round(float(x.max())) for x in parts]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
