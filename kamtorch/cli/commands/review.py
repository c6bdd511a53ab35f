"""`kamtorch review`: serve the page in which a take's events are corrected."""

import os
import shutil
import webbrowser
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

import torch

from kamtorch.api import restore_file
from kamtorch.cli.batch import tell_damage
from kamtorch.cli.console import DONE, counted, progress_bar, say
from kamtorch.cli.destination import Destination
from kamtorch.cli.method import ChosenMethod
from kamtorch.io.audio.reading import open_audio, require_few_channels
from kamtorch.io.lists.labels import read_list
from kamtorch.io.outputs import Outputs, stale_notes, without_extension
from kamtorch.io.stores.edits import SUFFIX, Edit, load_edits, load_written, stamp
from kamtorch.pipeline import ByMicrophone, Pipeline, Request, Take, TakeSurvey, find_events
from kamtorch.progress import Progress
from kamtorch.regions import Region
from kamtorch.review import ReviewServer, ReviewSession


def run(options: Namespace) -> int:
    """Serve until the user stops it."""
    with serving(options) as server:
        say(f"edits are saved in {server.session.sidecar}; stop with Ctrl-C. The page is at")
        print(server.address, flush=True)
        if not options.no_browser:
            webbrowser.open(server.address)
        with suppress(KeyboardInterrupt):
            server.serve_forever()
        with server.session.take.lock:  # an output that is being written is finished first
            return DONE


@contextmanager
def serving(options: Namespace) -> Iterator[ReviewServer]:
    """A server that is ready for the take in the options."""
    destination = Destination.of(options, len(options.inputs) == 1)
    method = ChosenMethod(options)
    with ExitStack() as stack:
        server = stack.enter_context(ReviewServer(options.port))
        take = Take([stack.enter_context(open_audio(path)) for path in options.inputs])
        require_few_channels(take.files)
        targets = [destination.path(file, Path(file.path.name)) for file in take.files]
        sidecar = _sidecar(take.files[0].path, targets[0])
        protected = [*options.inputs, *method.files, *filter(None, [options.labels])]
        _require_free(targets, protected, sidecar, options.force)
        for file in take.files:
            tell_damage(file)
        model = method.at(take.sample_rate)
        pipeline = ByMicrophone(Pipeline(model), options.channels)
        with progress_bar(f"{take.files[0].path.name}: searching") as progress:
            survey, edits = _first_edits(options, take, pipeline, sidecar, progress)
        for note in (*take.notes(), *survey.notes()):
            say(f"note: {note}")

        def write(regions: list[Region], progress: Progress) -> tuple[list[Path], list[str]]:
            _require_free(targets, protected, sidecar, options.force)
            result = restore_file(
                take.files[0],
                targets[0],
                linked=take.files[1:],
                linked_outputs=targets[1:],
                method=model,
                regions=regions,
                channels=options.channels,
                markers=options.markers,
                overwrite=options.force or any(x.exists() for x in targets),
                progress=progress,
            )
            files = [result.output, *result.linked]
            lines = [f"repaired {counted(len(regions), 'region')} -> {x.path}" for x in files]
            lines += [
                f"{x.path}: {counted(x.clipped, 'sample')} clipped" for x in files if x.clipped
            ]
            lines += [f"note: {x.path}: {note}" for x in files for note in x.notes]
            lines += [f"note: {note}" for note in stale_notes(targets[0])]
            for line in lines:
                say(line)
            return targets, lines

        server.session = ReviewSession(take, pipeline, survey, edits, sidecar, write)
        yield server


def _require_free(targets: list[Path], inputs: list[Path], sidecar: Path, force: bool) -> None:
    """What this page wrote, and nobody has changed since, may be replaced."""
    own = load_written(sidecar)
    Outputs(inputs, True).require_free(*targets)
    Outputs(inputs, force).require_free(*(x for x in targets if x.exists() and stamp(x) not in own))


def _sidecar(source: Path, output: Path) -> Path:
    """Beside the input, unless its folder is read-only."""
    beside = Path(f"{without_extension(source)}{SUFFIX}")
    return beside if os.access(source.parent, os.W_OK) else output.with_name(beside.name)


@torch.no_grad()
def _first_edits(
    options: Namespace, take: Take, pipeline: ByMicrophone, sidecar: Path, progress: Progress
) -> tuple[TakeSurvey, list[Edit]]:
    if sidecar.exists() and not options.fresh:
        edits = load_edits(sidecar, take.files[0].seconds)
        say(f"going on from the events in {sidecar}; --fresh would begin again")
        return pipeline.survey([take], search=False, progress=progress)[0], edits
    listed: list[Region] = []
    if options.labels:
        labels = read_list(options.labels, take.files[0])
        listed = labels.regions
        for line in (labels.summary(), *(f"note: {note}" for note in labels.notes)):
            say(line)
    marks = [[x for x in listed if not x.doubtful]] if options.labels else None
    like = options.like and [options.like]
    request = Request(marks, like, options.only, options.keep)
    (survey,), (events,) = find_events(pipeline, [take], request, progress)
    if sidecar.exists():
        names = (sidecar.with_name(f"{sidecar.stem}.{number}.json") for number in count(1))
        backup = shutil.copy2(sidecar, next(name for name in names if not name.exists()))
        say(f"the earlier edits are kept in {backup}")
    events = events.with_doubtful(x for x in listed if x.doubtful)
    return survey, [Edit(event, not event.doubtful) for event in events.listed()]
