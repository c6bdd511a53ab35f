"""Restore files as the command does: streamed, with their metadata, and whole or not at all."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import torch

from kamtorch.api.files import File, files_among, opened
from kamtorch.building import DeviceLike, MethodLike, choose_device, restorer
from kamtorch.errors import KamtorchError, require_number
from kamtorch.inference import (
    ChannelsLike,
    Outcomes,
    Progress,
    Restoration,
    Take,
    between,
    format_channels,
    ignore_progress,
    shifted,
    write_restored,
)
from kamtorch.io.audio.reading import AudioFile, open_audio
from kamtorch.io.audio.writing import Written, write_like
from kamtorch.io.lists.labels import read_labels
from kamtorch.io.outputs import Outputs, restored_path
from kamtorch.io.stores.dictionaries import DictionaryLike, shipped_keywords
from kamtorch.regions import Region, RegionLike
from kamtorch.report import write_report

_SEARCH_SHARE, _REPORT_SHARE = 0.5, 0.1  # of the time that a file takes, roughly


@dataclass(frozen=True)
class RestoredFile:
    """The events that were repaired and left alone, the files written, and what else to know."""

    regions: list[Region]
    doubtful: list[Region]
    output: Written
    linked: list[Written]
    removed: Written | None
    report: Path | None
    notes: list[str]


@torch.no_grad()
def detect_file(
    source: File | AudioFile,
    *,
    linked: Sequence[File | AudioFile] = (),
    method: MethodLike = "default",
    interference: DictionaryLike | None = None,
    sensitivity: float | None = None,
    doubtful: bool = False,
    like: Iterable[RegionLike] | None = None,
    only: Collection[str] | None = None,
    keep: Collection[str] | None = None,
    channels: ChannelsLike | None = None,
    device: DeviceLike | None = None,
    progress: Progress = ignore_progress,
) -> list[Region]:
    """`detect` for a file of any length, and for the `linked` files of the same take.

    `progress` is told the share that is done.
    """
    with ExitStack() as stack:
        take = _take(stack, source, linked)
        work = _restoration(take, method, interference, sensitivity, channels, device)
        return _chosen(work, None, like, only, keep, progress).listed(doubtful)


@torch.no_grad()
def restore_file(
    source: File | AudioFile,
    output: File | None = None,
    *,
    linked: Sequence[File | AudioFile] = (),
    linked_outputs: Sequence[File] | None = None,
    method: MethodLike = "default",
    regions: Iterable[RegionLike] | None = None,
    labels: File | None = None,
    interference: DictionaryLike | None = None,
    strength: float = 1.0,
    sensitivity: float | None = None,
    like: Iterable[RegionLike] | None = None,
    only: Collection[str] | None = None,
    keep: Collection[str] | None = None,
    channels: ChannelsLike | None = None,
    markers: bool = False,
    removed: File | None = None,
    report: File | None = None,
    report_options: Mapping[str, object] | None = None,
    overwrite: bool = False,
    device: DeviceLike | None = None,
    progress: Progress = ignore_progress,
) -> RestoredFile:
    """`restore` for a file of any length, into `output` or `NAME-restored` beside it.

    `linked` files of the same take share its events, and go to `linked_outputs` or beside
    themselves. `labels` is a file of further `regions`. `markers` puts the events into the outputs.
    `removed` gets what was taken out of the source, and `report` a page of the events, whose
    command for running again gets the flags in `report_options`.
    """
    require_number("strength", strength, 0, 1)
    with ExitStack() as inputs:
        take = _take(inputs, source, linked)
        listed = [] if labels is None else read_labels(labels, take.files[0])
        if labels is not None:
            regions = [*(regions or ()), *(x for x in listed if not x.doubtful)]
        targets = _targets(take, output, linked_outputs)
        rest, page = (None if path is None else Path(path) for path in (removed, report))
        protected = files_among(labels, method, interference, *(x.path for x in take.files))
        Outputs(protected, overwrite, is_command=False).require_free(*targets, rest, page)
        work = _restoration(take, method, interference, sensitivity, channels, device)
        searched, written = _SEARCH_SHARE * (regions is None), 1 - _REPORT_SHARE * bool(page)
        with ExitStack() as outputs:
            # Opened first, so that an output that cannot be written fails before the long search.
            kept = list(map(outputs.enter_context, map(write_like, take.files, targets)))
            taken = outputs.enter_context(write_like(take.files[0], rest)) if rest else None
            events = _chosen(work, regions, like, only, keep, between(progress, 0, searched))
            patches, writing = work.patches([events.repaired]), between(progress, searched, written)
            write_restored(take, patches, strength, kept, taken, writing)
            events = work.as_repaired(0, events).with_doubtful(x for x in listed if x.doubtful)
            for place, writer in enumerate(kept if markers else ()):
                writer.markers = _markers(events.listed(), take, place)
        if page:
            options: dict[str, object] = {"--method": method, "--interference": interference}
            options |= {"--removed": rest, "--strength": strength, "--markers": markers}
            options |= {"--channels": channels and format_channels(channels)}
            if linked and (output or linked_outputs):  # which no command could name one by one
                options["inputs"] = None
            options |= report_options or {}
            after = Take([inputs.enter_context(open_audio(x)) for x in targets], take.offsets)
            write_report(page, take, after, events, options, between(progress, written, 1))
            progress(1.0)
    # A caller who opened a file has its notes already.
    own = [x for x in take.files if all(x is not given for given in (source, *linked))]
    notes = [*(f"{x.path}: {note}" for x in own for note in x.notes), *take.notes(), *work.notes(0)]
    main, *others = (writer.written() for writer in kept)
    return RestoredFile(*events, main, others, taken.written() if taken else None, page, notes)


def _take(stack: ExitStack, source: File | AudioFile, linked: Sequence[File | AudioFile]) -> Take:
    if isinstance(linked, str) or not isinstance(linked, Iterable):
        raise KamtorchError(f"linked is {linked!r}; give a list of the take's other files")
    return Take([stack.enter_context(opened(each)) for each in (source, *linked)])


def _targets(take: Take, output: File | None, others: Sequence[File] | None) -> list[Path]:
    main, *linked = take.files
    if others is not None and len(others) != len(linked):
        raise KamtorchError(f"linked_outputs names {len(others)} files for {len(linked)} linked")
    first = restored_path(main) if output is None else Path(output)
    return [first, *(map(restored_path, linked) if others is None else map(Path, others))]


def _restoration(
    take: Take,
    method: MethodLike,
    interference: DictionaryLike | None,
    sensitivity: float | None,
    channels: ChannelsLike | None,
    device: DeviceLike | None,
) -> Restoration:
    place = choose_device(device, method=method), torch.float32
    model = restorer(method, take.sample_rate, *place, interference, sensitivity)
    return Restoration(model, [take], channels=channels)


def _chosen(
    work: Restoration,
    regions: Iterable[RegionLike] | None,
    like: Iterable[RegionLike] | None,
    only: Collection[str] | None,
    keep: Collection[str] | None,
    progress: Progress,
) -> Outcomes:
    """A take's events. Those that were detected are labelled with what was looked for."""
    marks, examples = (None if given is None else [given] for given in (regions, like))
    (events,) = work.chosen(marks, examples, only, keep, progress)
    if regions is not None:
        return events
    nmf = work.model.decomposition
    sought = nmf.dictionary.name if nmf else ""
    label = "disturbance" if sought in ("", ", ".join(shipped_keywords())) else sought
    return Outcomes(*([replace(x, label=x.label or label) for x in part] for part in events))


def _markers(events: Iterable[Region], take: Take, place: int) -> list[Region]:
    """The events within one of a take's files, on that file's clock."""
    seconds = take.files[place].seconds
    return [
        replace(x, start=max(x.start, 0), end=min(x.end, seconds), label=x.title)
        for x in shifted(events, -take.offsets[place] / take.sample_rate)
        if x.end > 0 and x.start < seconds
    ]
