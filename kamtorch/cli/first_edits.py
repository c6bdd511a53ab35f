"""The events that a review begins with: earlier edits, an editor's list, or what is detected."""

import shutil
from argparse import Namespace
from dataclasses import replace
from itertools import count
from pathlib import Path

import torch

from kamtorch.cli.console import counted, progress_bar, say
from kamtorch.io.lists.labels import read_list
from kamtorch.io.stores.edits import Edit, load_edits
from kamtorch.pipeline import (
    ByMicrophone,
    Request,
    Take,
    TakeSurvey,
    find_events,
    kinds_to_repair,
    marked_regions,
)
from kamtorch.regions import Region, checked_regions


def learns(options: Namespace) -> bool:
    """Whether decisions rank the rest. `--labels` alone asks for no search, which that needs."""
    return bool(options.profile or not options.labels)


def resumes(options: Namespace, sidecar: Path) -> bool:
    """Whether the review goes on from earlier edits."""
    return sidecar.exists() and not options.fresh


@torch.no_grad()
def first_edits(
    options: Namespace, take: Take, pipeline: ByMicrophone, sidecar: Path
) -> tuple[TakeSurvey, list[Edit]]:
    """Survey a take, and list its events. Earlier edits are kept, as a copy if `--fresh`."""
    main, is_resumed = take.files[0], resumes(options, sidecar)
    earlier = load_edits(sidecar, main.seconds) if is_resumed else []
    listed = _listed(options.labels, take) if options.labels else []
    marks: list[list[Region]] | None = [[]] if options.labels or is_resumed else None
    kinds = (None, None) if is_resumed else (options.only, options.keep)
    # Examples, even an empty list of them, get the full survey that a profile needs.
    like = [options.like or []] if options.like or learns(options) else None
    request = Request(marks, like, *kinds)
    with progress_bar(f"{main.path.name}: searching") as progress:
        (survey,), (found,) = find_events(pipeline, [take], request, progress)
    own = [_marked(pipeline, survey, region) for region in listed]
    wanted = kinds_to_repair(options.only, options.keep)
    edits = own + _apart_from(own, [_detected(event, wanted) for event in found.listed()])
    if is_resumed:
        say(f"going on from the events in {sidecar}; --fresh would begin again")
        return survey, _resumed(options, earlier, edits)
    if sidecar.exists():
        names = (sidecar.with_name(f"{sidecar.stem}.{number}.json") for number in count(1))
        backup = shutil.copy2(sidecar, next(name for name in names if not name.exists()))
        say(f"the earlier edits are kept in {backup}")
    return survey, edits


def _listed(path: Path, take: Take) -> list[Region]:
    labels = read_list(path, take.files[0])
    for line in (labels.summary(), *(f"note: {note}" for note in labels.notes)):
        say(line)
    return checked_regions(labels.regions, take.files[0].seconds)


def _marked(pipeline: ByMicrophone, survey: TakeSurvey, mark: Region) -> Edit:
    (region,) = marked_regions(pipeline.model, survey, [mark])
    label = mark.label.removeprefix("doubtful ") if mark.doubtful else mark.label
    extended = replace(mark, start=region.start, end=region.end, label=label)
    chosen = region.tool if region.tool != mark.tool else ""
    return Edit(extended, "undecided" if mark.doubtful else "accepted", chosen_tool=chosen)


def _detected(event: Region, wanted: set[str]) -> Edit:
    """Sure events begin accepted and doubtful ones undecided. A kind that is kept is rejected."""
    if event.confidence is None:  # the example of `--like`
        return Edit.proposed(event, "accepted", "user")
    state = "undecided" if (event.kind or "unknown") in wanted else "rejected"
    return Edit.proposed(event, state if event.doubtful else "accepted", "detector")


def _resumed(options: Namespace, earlier: list[Edit], asked: list[Edit]) -> list[Edit]:
    """What `--labels` or `--like` adds to earlier edits is undecided, so no decision changes."""
    added = [edit._replace(state="undecided") for edit in _apart_from(earlier, asked)]
    if options.labels or options.like:
        say(
            f"note: of {counted(len(asked), 'region')} from "
            f"{options.labels or '--like'}, {len(added)} added as undecided; "
            f"{len(asked) - len(added)} left out, since the edits have an event there"
        )
    if options.only or options.keep:
        say("note: --only and --keep change no event that is in the edits already")
    return earlier + added


def _apart_from(taken: list[Edit], edits: list[Edit]) -> list[Edit]:
    return [x for x in edits if not any(x.region.overlaps(other.region) for other in taken)]
