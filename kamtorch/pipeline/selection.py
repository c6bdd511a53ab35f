"""From what a user asks for to the events to repair: marked, detected, or like an example."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from kamtorch.errors import KamtorchError
from kamtorch.methods import Restorer
from kamtorch.pipeline.detect import events_around, events_like
from kamtorch.pipeline.events import Outcomes, kinds_to_repair, merged, of_kinds
from kamtorch.pipeline.microphones import ByMicrophone, TakeSurvey
from kamtorch.pipeline.planning import require_reference
from kamtorch.pipeline.pool import EventPool
from kamtorch.pipeline.tools import choose_tools
from kamtorch.progress import Progress, ignore_progress
from kamtorch.recordings import Recording
from kamtorch.regions import Region, RegionLike, checked_regions, checked_tool
from kamtorch.stages.detection.ranking import Decisions

_POINT_REACH = 0.25  # seconds; how far from a point label its event may lie
_BEFORE_POINT = 0.15  # seconds repaired before a point at which nothing is detected,
_AFTER_POINT = 0.6  # and after it: a usual noise with its decay

Marks = Sequence[Iterable[RegionLike]]  # a list for each recording


class Request(NamedTuple):
    """What to repair. Without `marks`, it is what is detected, of the kinds asked for."""

    marks: Marks | None = None
    like: Marks | None = None  # examples, whose like is added to either
    only: Collection[str] | None = None  # kinds to repair
    keep: Collection[str] | None = None  # kinds to leave alone
    takes: Sequence[Mapping[str, Recording]] | None = None  # to borrow from, for each recording
    tool: str = "auto"  # for the regions that name none
    profile: Decisions | None = None  # which ranks the detected events again


def find_events(
    pipeline: ByMicrophone,
    recordings: Sequence[Recording],
    request: Request,
    progress: Progress = ignore_progress,
) -> tuple[list[TakeSurvey], list[Outcomes]]:
    """Check a request, survey the recordings, and list each one's events."""
    is_marked, has_examples = request.marks is not None, request.like is not None
    if is_marked and (request.only is not None or request.keep is not None):
        raise KamtorchError("only and keep choose among detected events; give no regions")
    kinds, model = kinds_to_repair(request.only, request.keep), pipeline.model
    marks, examples = (_checked(given, recordings) for given in (request.marks, request.like))
    checked_tool(request.tool)
    is_ranked = not is_marked and bool(request.profile and request.profile.examples)
    search = has_examples or not is_marked or [region for own in marks for region in own]
    takes = pipeline.survey(recordings, search, has_examples or is_ranked, progress)
    if request.takes is not None:
        takes = [take.with_takes(x) for take, x in zip(takes, request.takes, strict=True)]
    outcomes = []
    for take, own_marks, own_examples in zip(takes, marks, examples, strict=True):
        found = [] if is_marked else pipeline.detect(take)
        if is_ranked:
            found = EventPool(model, take.microphones.values(), found).events(request.profile)
        found = of_kinds(found, kinds)
        for example in _with_extent(model, take, own_examples):
            for survey in take.microphones.values():
                found += events_like(model, survey, example)
        found, own_marks = (
            [replace(x, tool=request.tool) if x.tool == "auto" else x for x in regions]
            for regions in (merged(found), own_marks)
        )
        found = choose_tools(model, take.microphones.values(), found, widen=True)
        outcomes.append(Outcomes.of(found, beside=marked_regions(model, take, own_marks)))
    return takes, outcomes


def marked_regions(model: Restorer, take: TakeSurvey, marks: Iterable[Region]) -> list[Region]:
    """A user's regions, each with its tool. Marking a doubtful event accepts it."""
    regions = [
        replace(x, doubtful=False, confidence=None) if x.doubtful else x
        for x in _with_extent(model, take, marks)
    ]
    if regions:
        require_reference(model, take.recording, regions)
    return choose_tools(model, take.microphones.values(), regions)


def _checked(marks: Marks | None, recordings: Sequence[Recording]) -> list[list[Region]]:
    pairs = zip([[]] * len(recordings) if marks is None else marks, recordings, strict=True)
    return [checked_regions(own, x.samples / x.sample_rate) for own, x in pairs]


def _with_extent(model: Restorer, take: TakeSurvey, marks: Iterable[Region]) -> list[Region]:
    spans = (x if x.start < x.end else _around_point(model, take, x) for x in marks)
    return sorted(spans, key=tuple)


def _around_point(model: Restorer, take: TakeSurvey, point: Region) -> Region:
    """A point takes the extent of the event at that time, or else a usual one."""
    time = point.start
    edges = [
        edge
        for survey in take.microphones.values()
        for event in events_around(model, survey, time)
        if event.start - _POINT_REACH <= time <= event.end + _POINT_REACH
        for edge in (time, *event)
    ] or [time - _BEFORE_POINT, time + _AFTER_POINT]
    duration = take.recording.samples / model.sample_rate
    return replace(point, start=max(min(edges), 0.0), end=min(max(edges), duration))
