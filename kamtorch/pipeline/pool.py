"""A take's events and further candidates, which a profile learns from and ranks again."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from kamtorch.methods import Restorer
from kamtorch.pipeline.events import BOXED_KINDS, joined
from kamtorch.pipeline.microphones import ByMicrophone, TakeSurvey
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
_MARGIN = 0.25  # logits over the threshold, from which a profile makes an event sure
_SAME_EVENT = 0.3  # the share of their time from which two regions are one event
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
        self._survey, self._lifts = surveys[0], [x.once(Lifts) for x in surveys]
        self._thresholds: Thresholds = getattr(model.detector, "thresholds", Thresholds())
        self._seconds = self._survey.recording.samples / model.sample_rate
        self._salience, self._clearest = torch.stack([x.salience for x in self._lifts]).max(0)
        self._applause = [x for x in events if x.kind == "applause"]
        self._listed = [x for x in events if x.kind != "applause"]
        self._listed_examples = self._at_regions(self._listed, Label.UNLISTED)
        # A doubtful click or thump may be only a part of a noise that is not listed.
        self._taken = [x for x in events if not (x.doubtful and x.kind in BOXED_KINDS)]
        strength = torch.stack([x.strength for x in self._lifts]).amax(0)
        peaks = sudden_lifts(strength, self._salience)
        times = self._times(peaks)
        ends = _spans([Region(0, 0), Region(self._seconds, self._seconds)], _ENDS)
        taken = _spans(self._taken, _BESIDE_EVENT), _spans(self._applause, _BESIDE_APPLAUSE)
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
        rated = self._thresholds.rated(event, logit + shift)
        if shift >= 0:  # a note gives a reason for doubt, such as a repeat, that the profile lacks
            falls_short = logit + shift < self._thresholds.sure + _MARGIN
            return replace(rated, doubtful=event.doubtful and (falls_short or bool(event.note)))
        if event.doubtful and logit + shift < self._thresholds.doubtful:
            return None
        return replace(rated, doubtful=event.doubtful or rated.doubtful)

    def _new_event(self, frame: int, logit: float) -> Region:
        lifts = self._lifts[self._clearest[frame]]
        first, last = lifts.extent(frame)
        event = lifts.event(first, last, float(lifts.strength[first : last + 1].max()))
        low, high = lifts.band(first, last)
        event = self._thresholds.rated(replace(event, low=low, high=high, note=NEW_FIND), logit)
        return replace(event, doubtful=logit < self._thresholds.sure + _MARGIN)

    def _clear_of_listed(self, events: list[Region]) -> list[Region]:
        """New events, cut short where they run into a listed one."""
        spans, clear = _spans(self._taken), []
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
        spans, listed = _spans(regions), _spans(self._listed)
        # Where a region is mostly a listed event, it has that event's detector and confidence.
        shared = spans[:, 1:].minimum(listed[:, 1]) - spans[:, :1].maximum(listed[:, 0])
        shared /= spans[:, 1:].maximum(listed[:, 1]) - spans[:, :1].minimum(listed[:, 0])
        for row in (shared > _SAME_EVENT).any(1).nonzero()[:, 0].tolist():
            event = self._listed[int(shared[row].argmax())]
            examples.logits[row] = logit_of(torch.tensor(event.confidence or 0.0))
            if event.kind in BOXED_KINDS:
                examples.features[row, -1] = 1 + BOXED_KINDS.index(event.kind)
        return examples._replace(spans=spans)

    def _at_frames(self, frames: Tensor, label: Label) -> Examples:
        """Each event as the microphone that hears it most clearly has it."""
        features, logits = torch.zeros(len(frames), FEATURES), torch.empty(len(frames))
        for place, lifts in enumerate(self._lifts):
            is_own = self._clearest[frames] == place
            features[is_own, :-1] = lifts.features(frames[is_own])
            logits[is_own] = lifts.highest_logits(frames[is_own])
        labels = torch.full((len(frames),), label, dtype=torch.int8)
        return Examples(self._times(frames), features, logits, labels)

    def _times(self, frames: Tensor) -> Tensor:
        return (frames.double() * self._survey.seconds(1))[:, None].expand(-1, 2)


def _spans(regions: Iterable[Region], margin: float = 0.0) -> Tensor:
    edges = [(x.start - margin, x.end + margin) for x in regions]
    return torch.tensor(edges, dtype=torch.float64).reshape(-1, 2)


def _name_of(survey: Survey) -> str:
    """From levels so coarse that another device's rounding seldom changes them."""
    parts = (DECIBELS * survey.levels.floor.mean(-1)).chunk(_NAMING_PARTS)
    facts = survey.recording.samples, [round(float(x.max())) for x in parts]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
