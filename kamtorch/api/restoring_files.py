"""Restore files as the command does: streamed, with their metadata, and whole or not at all."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import torch

from kamtorch.api.files import File, files_among, opened, watched
from kamtorch.api.profiles import ProfileLike, as_profile
from kamtorch.building import (
    DeviceLike,
    MethodLike,
    WeightsLike,
    choose_device,
    restorer,
    weights_files,
)
from kamtorch.errors import KamtorchError, require_choice, require_number
from kamtorch.io.atomic import Transaction, write_bytes
from kamtorch.io.audio.reading import AudioFile, open_audio
from kamtorch.io.audio.writing import Written, write_like
from kamtorch.io.lists.dialects import DIALECTS, format_events
from kamtorch.io.lists.labels import RegionList, read_list
from kamtorch.io.outputs import Outputs, restored_path
from kamtorch.io.paths import user_path
from kamtorch.io.stores.dictionaries import DictionaryLike, shipped_keywords
from kamtorch.pipeline import (
    ByMicrophone,
    ChannelsLike,
    Outcomes,
    PatchFolder,
    Pipeline,
    Request,
    Take,
    TakeSurvey,
    find_events,
    format_channels,
    other_takes,
    results_of,
    write_restored,
)
from kamtorch.progress import Progress, between, ignore_progress
from kamtorch.regions import Region, RegionLike, shifted
from kamtorch.report import write_report

# Rough shares of the time that a file takes, for the progress bar.
_SEARCH_SHARE = 0.5
_SURVEY_SHARE = 0.2  # where regions are given, and nothing is searched
_REPORT_SHARE = 0.1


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
    project: Path | None = None  # for REAPER, which lays the `patches` over the originals
    patches: list[Path] = field(default_factory=list)


@torch.no_grad()
def detect_file(
    source: File | AudioFile,
    *,
    linked: Sequence[File | AudioFile] = (),
    method: MethodLike = "default",
    weights: WeightsLike | None = None,
    interference: DictionaryLike | None = None,
    sensitivity: float | None = None,
    doubtful: bool = False,
    profile: ProfileLike | None = None,
    like: Iterable[RegionLike] | None = None,
    only: Collection[str] | None = None,
    keep: Collection[str] | None = None,
    channels: ChannelsLike | None = None,
    device: DeviceLike | None = None,
    progress: Progress = ignore_progress,
) -> list[Region]:
    """`detect` for a file of any length.

    Args:
        source: As in `restore_file`.
        linked: As in `restore_file`.
        progress: As in `restore_file`.
        method: As in `detect`.
        weights: As in `detect`.
        interference: As in `detect`.
        sensitivity: As in `detect`.
        doubtful: As in `detect`.
        profile: As in `detect`.
        like: As in `detect`.
        only: As in `detect`.
        keep: As in `detect`.
        channels: As in `detect`.
        device: As in `detect`.
    """
    with ExitStack() as stack:
        take = _take(stack, source, linked)
        stack.enter_context(watched(take.files))
        pipeline = _pipeline(take, method, weights, interference, sensitivity, channels, device)
        _, events = _events(pipeline, take, None, like, only, keep, profile, progress)
        return events.listed(doubtful)


@torch.no_grad()
def restore_file(
    source: File | AudioFile,
    output: File | None = None,
    *,
    linked: Sequence[File | AudioFile] = (),
    linked_outputs: Sequence[File] | None = None,
    method: MethodLike = "default",
    weights: WeightsLike | None = None,
    regions: Iterable[RegionLike] | None = None,
    labels: File | RegionList | None = None,
    takes: Sequence[File | AudioFile] = (),
    interference: DictionaryLike | None = None,
    strength: float = 1.0,
    tool: str = "auto",
    sensitivity: float | None = None,
    profile: ProfileLike | None = None,
    like: Iterable[RegionLike] | None = None,
    only: Collection[str] | None = None,
    keep: Collection[str] | None = None,
    channels: ChannelsLike | None = None,
    markers: bool = False,
    removed: File | None = None,
    report: File | None = None,
    report_options: Mapping[str, object] | None = None,
    event_list: File | None = None,
    dialect: str = "audacity",
    patches: File | None = None,
    overwrite: bool = False,
    device: DeviceLike | None = None,
    progress: Progress = ignore_progress,
) -> RestoredFile:
    """`restore` for a file of any length. The file is streamed, and keeps its metadata.

    All outputs appear together, or none does.

    Args:
        source: The recording.
        output: Where it goes; by default `NAME-restored` beside it.
        linked: The other files of the same take, which share its events.
        linked_outputs: Where those go; by default beside themselves.
        method: As in `restore`.
        weights: As in `restore`.
        regions: As in `restore`.
        labels: A file that lists further regions.
        takes: Other performances for the tool `borrow`. Each is one file with all the channels, or
            as many files as `source` and `linked`, in their order.
        interference: As in `restore`.
        strength: As in `restore`.
        tool: As in `restore`.
        sensitivity: As in `restore`.
        profile: As in `restore`.
        like: As in `restore`.
        only: As in `restore`.
        keep: As in `restore`.
        channels: As in `restore`.
        markers: Whether to put the events into the outputs as markers.
        removed: A file for what was taken out of the source.
        report: A file for a web page of the events.
        report_options: Further flags for the command that the page offers for running again.
        event_list: A file for the events, as a list for an editor.
        dialect: That editor: `audacity`, `reaper` or `audition`.
        patches: A folder for each repair as a short Broadcast WAV, and a REAPER project of them.
        overwrite: Whether to replace outputs that exist. An input is never replaced.
        device: As in `restore`.
        progress: A function that is told the share that is done, from 0 to 1.
    """
    require_number("strength", strength, 0, 1)
    require_choice("dialect", dialect, *DIALECTS)
    # The stack ends first: the inputs are checked and all files closed before any is renamed.
    with Transaction(overwrite) as transaction, ExitStack() as inputs:
        take = _take(inputs, source, linked)
        donors = [inputs.enter_context(opened(each)) for each in _listed("takes", takes)]
        performances = other_takes(take, donors)
        for each in (take, *performances.values()):
            inputs.enter_context(watched(each.files))
        if labels is not None and not isinstance(labels, RegionList):
            labels = read_list(user_path(labels), take.files[0])
        listed = labels.regions if labels else []
        if labels is not None:
            regions = [*(regions or ()), *(x for x in listed if not x.doubtful)]
        targets = _targets(take, output, linked_outputs)
        rest, page, listing = (
            x if x is None else user_path(x) for x in (removed, report, event_list)
        )
        read = (file.path for file in (*take.files, *donors))
        protected = files_among(
            labels and labels.path, method, *weights_files(weights), profile, interference, *read
        )
        folder = None if patches is None else PatchFolder(user_path(patches), take, targets)
        paths = (*targets, rest, page, listing, *(folder.outputs if folder else ()))
        require_free = partial(Outputs(protected, overwrite, is_command=False).require_free, *paths)
        require_free()
        pipeline = _pipeline(take, method, weights, interference, sensitivity, channels, device)
        searched = _SEARCH_SHARE if regions is None else _SURVEY_SHARE
        written = 1 - _REPORT_SHARE * bool(page)
        with ExitStack() as outputs:
            start = partial(write_like, transaction=transaction)
            # Opened first, so that an output that cannot be written fails before the long search.
            kept = [outputs.enter_context(start(*x)) for x in zip(take.files, targets, strict=True)]
            taken = outputs.enter_context(start(take.files[0], rest)) if rest else None
            searching, writing = (
                between(progress, 0, searched),
                between(progress, searched, written),
            )
            survey, events = _events(
                pipeline, take, regions, like, only, keep, profile, searching, performances, tool
            )
            borrows = any("borrow" in region.tool for region in events.repaired)
            repairs = pipeline.patches([survey], [events.repaired])
            repairs = folder.noting(repairs) if folder and strength else repairs
            verified = write_restored(take, repairs, strength, kept, taken, writing)
            measured = survey.microphones if pipeline.model.check else ()
            results = results_of(verified, measured, take.name)
            events = events.after(results).with_doubtful(x for x in listed if x.doubtful)
            for place, writer in enumerate(kept if markers else ()):
                writer.markers = _markers(events.listed(), take, place)
        if listing:
            write_bytes(listing, format_events(events.listed(), dialect), transaction)
        reread = targets if page or folder else []
        files = [inputs.enter_context(open_audio(transaction.scratch(x))) for x in reread]
        cut = folder.write(files, events.repaired, require_free, transaction) if folder else None
        if page:
            options: dict[str, object] = {"--method": method, "--interference": interference}
            options["--weights"] = weights_files(weights) or None
            options |= {"--removed": rest, "--strength": strength, "--markers": markers}
            options |= {"--patches": patches, "--takes": [file.path for file in donors]}
            options |= {"--channels": channels and format_channels(channels)}
            if linked and (output or linked_outputs):  # which no command could name one by one
                options["inputs"] = None
            options |= report_options or {}
            after, drawing = Take(files, take.offsets), between(progress, written, 1)
            write_report(page, take, after, events, options, drawing, targets[0], transaction)
            progress(1.0)
    # A caller who opened a file has its notes already.
    own = [x for x in (*take.files, *donors) if all(x is not y for y in (source, *linked, *takes))]
    notes = [
        *(f"{x.path}: {note}" for x in own for note in x.notes),
        *(labels.notes if labels else ()),
        *take.notes(),
        *survey.notes(),
        *(cut.notes if cut else ()),
    ]
    if donors and not borrows:
        notes.append("the takes were not used, since no region has the tool borrow")
    main, *others = (writer.written() for writer in kept)
    result = RestoredFile(*events, main, others, taken.written() if taken else None, page, notes)
    return replace(result, project=cut.project, patches=cut.files) if cut else result


def _take(stack: ExitStack, source: File | AudioFile, linked: Sequence[File | AudioFile]) -> Take:
    others = _listed("linked", linked)
    return Take([stack.enter_context(opened(each)) for each in (source, *others)])


def _listed(name: str, files: Sequence[File | AudioFile]) -> list[File | AudioFile]:
    if isinstance(files, str) or not isinstance(files, Iterable):
        raise KamtorchError(f"{name} is {files!r}; give a list of files")
    return list(files)


def _targets(take: Take, output: File | None, others: Sequence[File] | None) -> list[Path]:
    main, *linked = take.files
    if others is not None and len(others) != len(linked):
        raise KamtorchError(f"linked_outputs names {len(others)} files for {len(linked)} linked")
    first = restored_path(main) if output is None else user_path(output)
    return [first, *(map(restored_path, linked) if others is None else map(user_path, others))]


def _pipeline(
    take: Take,
    method: MethodLike,
    weights: WeightsLike | None,
    interference: DictionaryLike | None,
    sensitivity: float | None,
    channels: ChannelsLike | None,
    device: DeviceLike | None,
) -> ByMicrophone:
    place = choose_device(device, method=method), torch.float32
    model = restorer(method, take.sample_rate, *place, interference, sensitivity, weights)
    return ByMicrophone(Pipeline(model), channels)


def _events(
    pipeline: ByMicrophone,
    take: Take,
    regions: Iterable[RegionLike] | None,
    like: Iterable[RegionLike] | None,
    only: Collection[str] | None,
    keep: Collection[str] | None,
    profile: ProfileLike | None,
    progress: Progress,
    takes: Mapping[str, Take] | None = None,
    tool: str = "auto",
) -> tuple[TakeSurvey, Outcomes]:
    """A take's survey and events. Detected events are labelled with what was looked for."""
    marks, examples = (None if given is None else [given] for given in (regions, like))
    request = Request(marks, examples, only, keep, [takes or {}], tool, as_profile(profile))
    (survey,), (events,) = find_events(pipeline, [take], request, progress)
    if regions is not None:
        return survey, events
    nmf = pipeline.model.decomposition
    sought = nmf.dictionary.name if nmf else ""
    label = "disturbance" if sought in ("", ", ".join(shipped_keywords())) else sought
    labelled = ([replace(x, label=x.label or label) for x in part] for part in events)
    return survey, Outcomes(*labelled)


def _markers(events: Iterable[Region], take: Take, place: int) -> list[Region]:
    """The events within one of a take's files, on that file's clock."""
    seconds = take.files[place].seconds
    return [
        replace(x, start=max(x.start, 0), end=min(x.end, seconds), label=x.title)
        for x in shifted(events, -take.offsets[place] / take.sample_rate)
        if x.end > 0 and x.start < seconds
    ]
