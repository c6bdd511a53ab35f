"""Step 1: read each recording once, to measure its levels and score it with the detector."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import groupby
from typing import cast

import torch
from torch import Tensor

from kamtorch.inference import (
    Batch,
    in_batches,
    in_order,
    placement,
    sliding,
    worker_count,
)
from kamtorch.methods import Restorer
from kamtorch.pipeline.analyses import AnalysisCache
from kamtorch.progress import Progress, ignore_progress
from kamtorch.recordings import Recording
from kamtorch.regions import Region, overlapping
from kamtorch.stages import Analysis, Details, Detection, EventDetector
from kamtorch.stages.survey import BandLevels, ExcerptScores, LevelMeter, Survey


def survey(
    model: Restorer,
    recordings: Sequence[Recording],
    *,
    search: bool | Sequence[Region] = True,
    measure: bool = False,
    batch_size: int | None = None,
    cache: AnalysisCache | None = None,
    progress: Progress = ignore_progress,
) -> list[Survey]:
    """Survey recordings that have the same channels and the model's sample rate.

    Args:
        model: The restoring method.
        recordings: They may differ in length.
        search: Whether to run the detector, or the regions around which to run it.
        measure: Whether to measure the levels even if the method does not use them.
        batch_size: The most excerpts to work on at once; by default one of each recording.
        cache: Keeps what the repair would otherwise compute again.
        progress: Is told the share that is done.
    """
    cache = cache or AnalysisCache()
    meter = LevelMeter(sample_rate=model.sample_rate).to(*placement(model))
    measure = measure or model.repeats is not None or model.check is not None
    levels: list[list[Tensor]] = [[] for _ in recordings]
    scores: list[dict[tuple[int, int], ExcerptScores]] = [{} for _ in recordings]

    def examine(batch: Batch, analysis: Analysis) -> tuple[list[Tensor], list[ExcerptScores]]:
        is_searched = (
            search
            if isinstance(search, bool)
            else any(overlapping(search, x.core, model.sample_rate) for x in batch)
        )
        scored = score_batch(model, batch, analysis) if is_searched else []
        if model.repairs_with_nmf and any(each.detection.flags.any() for each in scored):
            cache.keep_fit(recordings, batch, analysis)
        return _core_levels(meter, batch, analysis.audio) if measure else [], scored

    plans = (sliding(*each) for each in enumerate(recordings) if search or measure)
    batches = in_batches(plans, batch_size)
    jobs = (partial(examine, x, cache.analysis(model, recordings, x)) for x in batches)
    results = in_order(jobs, worker_count(model, (each.read(0, 0) for each in recordings)))
    for done, (batch, (measured, scored)) in enumerate(zip(batches, results, strict=True), 1):
        for excerpt, piece in zip(batch, measured, strict=False):
            levels[excerpt.item].append(piece)
        for excerpt, each in zip(batch, scored, strict=False):
            scores[excerpt.item][excerpt.core] = each
        progress(done / len(batches))
    return [
        Survey(recording, _joined(pieces), meter.stft.hop, scored)
        for recording, pieces, scored in zip(recordings, levels, scores, strict=True)
    ]


def score_batch(model: Restorer, batch: Batch, analysis: Analysis) -> list[ExcerptScores]:
    """Run the detectors, and bring each excerpt's scores to the CPU."""
    whole = model.detect_in(analysis)
    flags, confidence, *details = (x.detach().cpu() for x in (*whole[:2], *(whole.details or ())))
    detectors = cast(Iterable[EventDetector], model.event_detectors.values())
    found = [detector.events(analysis.audio, analysis.lengths) for detector in detectors]
    scores = []
    for row, excerpt in enumerate(batch):
        own = Detection(flags[row, None], confidence[row, None], whole.first_centre, whole.hop)
        own = own.with_details(Details(*(x[row, None] for x in details)) if details else None)
        events = tuple(event for by_item in found for event in by_item[row])
        scores.append(ExcerptScores(excerpt.first, excerpt.last, own, events))
    return scores


@torch.no_grad()
def _core_levels(meter: LevelMeter, batch: Batch, audio: Tensor) -> list[Tensor]:
    """The levels of the frames that are centred in each excerpt's core."""
    hop, levels = meter.stft.hop, []
    # Neighbouring excerpts of the same samples, as of a take's microphones, are measured at once.
    places = [(excerpt.first, excerpt.last, excerpt.core) for excerpt in batch]
    for (first, last, core), alike in groupby(range(len(batch)), places.__getitem__):
        rows = list(alike)
        start, stop = (-(-sample // hop) for sample in core)
        lead = min(start, 1)  # a frame before the wanted ones, whose window the cut falls in
        span = slice((start - lead) * hop - first, min(stop * hop, last) - first)
        levels += list(meter(audio[rows[0] : rows[-1] + 1, :, span])[:, lead:][:, : stop - start])
    return levels


def _joined(pieces: list[Tensor]) -> BandLevels:
    levels = torch.cat(pieces) if pieces else torch.empty(0, 0, 2)
    return BandLevels(*(x.contiguous() for x in levels.unbind(-1)))
