"""Step 2: turn a survey's scores into events, and weigh each against the whole recording."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kamtorch.errors import KamtorchError
from kamtorch.inference import Excerpt, excerpt_around, read_batch, sliding
from kamtorch.io.lists.times import format_time
from kamtorch.methods import Restorer
from kamtorch.pipeline.events import BOXED_KINDS, covering, merged
from kamtorch.pipeline.survey import score_batch
from kamtorch.regions import KINDS, Region, overlapping, sample_span, shifted
from kamtorch.stages import Details, Detection, FloorDetector, Repeats
from kamtorch.stages.detection.applause import applause_end, applause_start
from kamtorch.stages.detection.candidates import logit_of
from kamtorch.stages.survey import ExcerptScores, Survey, similar_noises
from kamtorch.stages.survey.clapping import applause_in

LONGEST_SOUGHT = 4.0  # seconds; a longer event is not looked for elsewhere in the recording
# Music often looks somewhat like a noise, so similarity alone seldom makes an event sure.
_SURE_SIMILARITY = 0.8
_LISTED_SIMILARITY = 0.5  # from here an event is listed as doubtful
_LEAST_SIMILARITY = 0.25  # from here an event is sure if the detector agrees
_AGREEING_CONFIDENCE = 0.3
_KIND_FOCUS = 4  # the power of the confidence that weighs the frames; a decay tells no kind
_LIKELY_KIND = 0.5  # probability; a less likely kind is mostly wrong
_LIKELY_COUGH = 0.45  # the same, for a cough and a voice together
_ANCHOR_REACH = 1.5  # seconds from an event's start, within which its excerpt's anchor lies
_ANCHOR_STEP = 16  # frames; the cues' running quantiles move in such steps
_RECHECK_CONTEXT = 9.0  # seconds on each side of the anchor
_CLAPS_BEFORE = 10.0  # seconds before flagged applause in which its first clap is sought
_CLAPS_AFTER = 15.0  # seconds after it, for its last
_CLAPS_WITHIN = 2.0  # seconds of the flagged applause that show what its claps sound like


def detect(model: Restorer, survey: Survey) -> list[Region]:
    """A searched recording's events in order of time, the doubtful ones included."""
    rate = model.sample_rate
    # An event at a core's edge is kept whole, since the next excerpt may judge it differently.
    events = merged(
        event
        for core, scores in survey.scores.items()
        for event in overlapping(events_in(scores, rate), core, rate)
    )
    if isinstance(detector := model.detector, FloorDetector):
        events = [rechecked(model, detector, survey, event) for event in events]
        events = _with_pauses(detector, survey, events)
    if model.event_detectors:
        events = merged([*events, *applause_in(survey)])
        events = merged(_whole_applause(survey, x) if x.kind == "applause" else x for x in events)
    return [veto_if_repeated(survey, x, model.repeats) if model.repeats else x for x in events]


def events_in(scores: ExcerptScores, sample_rate: int) -> list[Region]:
    """An excerpt's runs of sure frames, of doubtful frames and of applause, and its boxes."""
    detection, events = scores.detection, list(scores.events)
    details = detection.details and Details(*(values[0] for values in detection.details))
    tracks: list[tuple[Tensor, dict[str, Any]]] = [(detection.flags[0], {})]
    if details:
        tracks += [(details.doubtful, {"doubtful": True}), (details.applause, {"kind": "applause"})]
    for flags, facts in tracks:
        runs = np.flatnonzero(np.diff(flags.numpy(), prepend=False, append=False)).reshape(-1, 2)
        spans = (detection.first_sample + runs * detection.hop).clip(0, scores.last - scores.first)
        for run, (start, end) in zip(runs, (spans / sample_rate).tolist(), strict=True):
            confidence = detection.confidence[0, slice(*run)]
            event = Region(start, end, confidence=float(confidence.max()), **facts)
            if details and not event.kind:
                event = _described(event, Details(*(x[slice(*run)] for x in details)), confidence)
            events += [event] * (start < end)
    return shifted(events, scores.first / sample_rate)


@torch.no_grad()
def rechecked(model: Restorer, detector: FloorDetector, survey: Survey, event: Region) -> Region:
    """Judge a borderline event again, in an excerpt that the sound itself places.

    The networks' logit varies by about 1.5 with where the frames and the excerpt fall. Laid from
    the steepest sample nearby, both fall alike wherever the recording was cut.
    """
    recording, rate, thresholds = survey.recording, model.sample_rate, detector.thresholds
    logit = float(logit_of(torch.tensor(event.confidence)))
    is_borderline = abs(logit - thresholds.sure) < detector.slope * detector.recheck
    is_brief = event.end - event.start <= LONGEST_SOUGHT
    is_own = event.kind not in ("applause", *BOXED_KINDS)
    # A recording of one excerpt gets the answer of the method's own `detect`.
    if not (is_borderline and is_brief and is_own) or len(survey.scores) == 1:
        return event
    near = Region(event.start - _ANCHOR_REACH, event.start + _ANCHOR_REACH)
    start, stop = sample_span(near, rate, recording.samples)
    anchor = start + int(recording.read(start, stop).diff().abs().amax(0).argmax())
    step = _ANCHOR_STEP * detector.cues.long.hop
    first = anchor - min(round(_RECHECK_CONTEXT * rate), anchor) // step * step
    last = min(anchor + round(_RECHECK_CONTEXT * rate), recording.samples)
    if first / rate > event.start - _ANCHOR_REACH / 2:
        return event
    excerpt = Excerpt(0, first, last, (first, last))
    detection = model.detect_in(model.analyse(*read_batch(model, [recording], [excerpt])))
    (confidence,) = _highest(detection, first, [event], rate)
    return thresholds.rated(event, float(logit_of(torch.tensor(confidence))))


def veto_if_repeated(survey: Survey, event: Region, repeats: Repeats) -> Region:
    """Make a sure event doubtful if a repeat of its passage has the same sound."""
    is_short = event.end - event.start <= LONGEST_SOUGHT
    if event.doubtful or event.kind in ("applause", *BOXED_KINDS) or not is_short:
        return event
    frames = survey.frames(event)
    for place in survey.repeats_of(event, repeats):
        if repeats.holds_too(survey.levels, *frames, place):
            when = format_time(survey.seconds(place), 1)
            return replace(event, doubtful=True, note=f"the music at {when} has it too")
    return event


def events_like(model: Restorer, survey: Survey, example: Region) -> Iterator[Region]:
    """The example itself, and the other events that resemble it."""
    seconds = example.end - example.start
    if seconds > LONGEST_SOUGHT:
        raise KamtorchError(
            f"the example {example.start:g}-{example.end:g} s is too long; "
            f"mark one noise, of {LONGEST_SOUGHT:g} s at most"
        )
    yield example
    start, stop = survey.frames(example)
    duration = survey.recording.samples / model.sample_rate
    for place, similarity in similar_noises(survey.levels, start, stop, _LEAST_SIMILARITY):
        time = example.start + survey.seconds(place - start)
        event = replace(example, start=max(time, 0), end=min(time + seconds, duration))
        (confidence,) = confidences(model, survey, [event])
        is_sure = similarity > _SURE_SIMILARITY or confidence > _AGREEING_CONFIDENCE
        if (is_sure or similarity > _LISTED_SIMILARITY) and not event.overlaps(example):
            note = f"like {format_time(example.start, 1)}"
            yield replace(event, confidence=confidence, doubtful=not is_sure, note=note)


def events_around(model: Restorer, survey: Survey, time: float) -> list[Region]:
    """The events in the excerpt that is centred on a time."""
    sample = round(time * model.sample_rate)
    excerpt = excerpt_around(0, survey.recording, sample, sample)
    return events_in(_scores(model, survey, excerpt), model.sample_rate)


def confidences(model: Restorer, survey: Survey, regions: Sequence[Region]) -> list[float]:
    """The detector's highest confidence within each region, however low."""
    rate, highest = model.sample_rate, dict.fromkeys(regions, 0.0)
    for excerpt in sliding(0, survey.recording):
        if within := overlapping(regions, excerpt.core, rate):
            scores = _scores(model, survey, excerpt)
            own = _highest(scores.detection, scores.first, within, rate)
            highest |= {x: max(highest[x], y) for x, y in zip(within, own, strict=True)}
    return [highest[region] for region in regions]


def _highest(detection: Detection, first: int, regions: Iterable[Region], rate: int) -> list[float]:
    """The highest confidence in each region, of an excerpt that begins at the sample `first`."""
    confidence = detection.confidence[0].cpu()
    centres = first + detection.first_centre + detection.hop * torch.arange(len(confidence))
    inside = ((centres >= x.start * rate) & (centres <= x.end * rate) for x in regions)
    return [float((confidence * is_inside).max()) for is_inside in inside]


def _with_pauses(detector: FloorDetector, survey: Survey, events: list[Region]) -> list[Region]:
    """Add what sounds in the pauses, and leave the breaths before entries alone."""
    if (pauses := detector.pauses) is None:
        return events
    thresholds = detector.thresholds
    found = [
        thresholds.rated(x, logit) for x, logit in pauses(survey) if logit >= thresholds.doubtful
    ]
    return [
        replace(x, doubtful=True, note="it may be the breath before an entry")
        if not x.doubtful
        and x.kind not in ("applause", *BOXED_KINDS)
        and pauses.is_breath(survey, x)
        else x
        for x in merged([*events, *found])
    ]


def _whole_applause(survey: Survey, event: Region) -> Region:
    """From the first clap to the last one's ring."""
    recording, rate, edges = survey.recording, survey.recording.sample_rate, []
    for find, time, (before, after) in (
        (applause_start, event.start, (_CLAPS_BEFORE, _CLAPS_WITHIN)),
        (applause_end, event.end, (_CLAPS_WITHIN, _CLAPS_AFTER)),
    ):
        first, last = sample_span(Region(time - before, time + after), rate, recording.samples)
        edges.append(first / rate + find(recording.read(first, last), rate, time - first / rate))
    return replace(event, start=edges[0], end=edges[1])


def _scores(model: Restorer, survey: Survey, excerpt: Excerpt) -> ExcerptScores:
    """From the survey if it searched this excerpt, and otherwise from the detector now."""
    if excerpt.core in survey.scores:
        return survey.scores[excerpt.core]
    analysis = model.analyse(*read_batch(model, [survey.recording], [excerpt]))
    return score_batch(model, (excerpt,), analysis)[0]


def kind_of(chances: Tensor) -> str:
    """The kind that is more likely than not, by the probabilities of the first `KINDS`."""
    chance = dict(zip(KINDS, chances.tolist(), strict=False))
    if chance[likeliest := KINDS[int(chances.argmax())]] >= _LIKELY_KIND:
        return likeliest
    # A cough is often voiced, and the networks then divide its probability between the two.
    is_cough = chance["cough"] > max(chance["voice"], _LIKELY_COUGH - chance["voice"])
    return "cough" if is_cough else "unknown"


def _described(event: Region, frames: Details, confidence: Tensor) -> Region:
    """Add the kind, audibility and band. The most confident frames count most."""
    weights = (confidence / confidence.max()) ** _KIND_FOCUS
    kind = kind_of(weights @ frames.kinds / weights.sum())
    audibility = float(frames.audibility[confidence >= confidence.max() / 2].max())
    event = replace(event, kind=kind, audibility=round(audibility, 1))
    return covering(event, frames.bands.tolist())
