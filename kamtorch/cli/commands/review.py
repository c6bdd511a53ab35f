"""`kamtorch review`: serve the page in which the events of a take or an evening are decided."""

import os
import webbrowser
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from copy import deepcopy
from functools import cache, partial
from pathlib import Path

from kamtorch.api import restore_file
from kamtorch.cli.batch import Input, gather, tell_damage
from kamtorch.cli.console import DONE, FAILED, UsageError, complain, counted, say
from kamtorch.cli.destination import Destination
from kamtorch.cli.first_edits import first_edits, learns, resumes
from kamtorch.cli.method import ChosenMethod
from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import open_audio, require_few_channels
from kamtorch.io.changes import unchanged
from kamtorch.io.lists.times import format_time
from kamtorch.io.outputs import RESULT_MARK, Outputs, stale_notes, without_extension
from kamtorch.io.stores.edits import SUFFIX
from kamtorch.pipeline import ByMicrophone, Pipeline, Take, kinds_to_repair, other_takes
from kamtorch.progress import Progress
from kamtorch.regions import Region
from kamtorch.review import Output, Ranking, ReviewServer, ReviewSession, TakeReview

# The options that change an output's content, beside the edits.
_SHAPING = ("method", "interference", "examples", "channels", "markers")


def run(options: Namespace) -> int:
    """Serve until the user stops it."""
    skipped: list[Path] = []
    with serving(options, skipped) as server:
        session = server.session
        files = session.takes[0].sidecar if len(session.takes) == 1 else f"each NAME{SUFFIX}"
        say(f"edits are saved in {files}; stop with Ctrl-C. The page is at")
        print(server.address, flush=True)
        if not options.no_browser:
            webbrowser.open(server.address)
        with suppress(KeyboardInterrupt):
            server.serve_forever()
        if session.writes.status()["writing"]:
            say("finishing the output first; Ctrl-C again abandons it")
    for error in session.writes.status()["errors"]:
        complain(error)
    for take in session.takes:
        if take.output_state() != "current":
            say(f"note: {take.output.files[0]} was not written from the latest edits")
    if session.ranking and (count := session.state()["profile"]["decisions"]):
        where = (
            f"saved in {options.profile}" if options.profile else "not saved; add --profile FILE"
        )
        say(f"the profile of {counted(count, 'decision')} is {where}")
    return FAILED if skipped else DONE


@contextmanager
def serving(options: Namespace, skipped: list[Path] | None = None) -> Iterator[ReviewServer]:
    """A server that is ready. An evening's files that cannot be reviewed are added to `skipped`."""
    is_evening = options.evening or any(map(os.path.isdir, options.inputs))
    if is_evening and (options.labels or options.like):
        raise UsageError("--labels and --like give times in one recording, not in an evening")
    destination = Destination.of(options, len(options.inputs) == 1 and not is_evening)
    inputs = [Input(path, Path(path.name)) for path in options.inputs]
    if is_evening:
        folder = destination.folder
        inputs = gather(options.inputs, folder, RESULT_MARK if folder is None else None)
    opener = _Opener(options, destination, [entry.path for entry in inputs])
    with ExitStack() as stack:
        server = stack.enter_context(ReviewServer(options.port))
        takes = []
        for entries in [[entry] for entry in inputs] if is_evening else [inputs]:
            try:
                takes.append(opener.open(stack, entries))
            except KamtorchError as error:
                if len(entries) == len(inputs) or isinstance(error, UsageError):
                    raise
                complain(f"{error}; {entries[0].path} is left out")
                if skipped is not None:
                    skipped.append(entries[0].path)
        if not takes:
            raise KamtorchError("none of the files can be reviewed")
        server.session = ReviewSession(takes, opener.ranking(takes))
        stack.callback(server.session.finish)
        stack.callback(server.server_close)  # before the files that its requests read
        yield server


class _Opener:
    """Opens and searches each take, and sees that no two share an output or a file of edits."""

    def __init__(self, options: Namespace, destination: Destination, inputs: list[Path]) -> None:
        self.options, self.destination = options, destination
        # A profile that does not exist yet is begun here.
        profile = options.profile if options.profile and options.profile.exists() else None
        self.method = method = ChosenMethod(Namespace(**vars(options) | {"profile": profile}))
        self.protected = [
            *inputs,
            *options.takes,
            *method.files,
            *filter(None, [options.labels, options.profile]),
        ]
        self.unseen: list[TakeReview] = []
        self.claimed = Outputs(self.protected, force=True)
        self.sidecars: dict[Path, Path] = {}
        self.pipeline = cache(lambda x: ByMicrophone(Pipeline(method.at(x)), options.channels))

    def open(self, stack: ExitStack, entries: list[Input]) -> TakeReview:
        options, source = self.options, entries[0].path
        if entries[0].failure:
            raise KamtorchError(entries[0].failure)
        take = Take([stack.enter_context(open_audio(entry.path)) for entry in entries])
        require_few_channels(take.files)
        targets = list(map(self.destination.path, take.files, (x.relative for x in entries)))
        sidecar = _sidecar(source, targets[0])
        self.claimed.require_free(*targets)
        if (owner := self.sidecars.setdefault(sidecar.resolve(), source)) != source:
            raise KamtorchError(f"{sidecar} already holds the edits of {owner}; rename one file")
        self.claimed.record(source, *targets)
        donors = [stack.enter_context(open_audio(path)) for path in options.takes]
        others = other_takes(take, donors)
        for file in (*take.files, *donors):
            tell_damage(file)
        pipeline = self.pipeline(take.sample_rate)
        is_unseen = not resumes(options, sidecar) and not options.labels
        survey, edits = first_edits(options, take, pipeline, sidecar)
        for note in (*take.notes(), *survey.notes()):
            say(f"note: {note}")
        settings = " ".join(f"{name}={getattr(options, name)}" for name in _SHAPING)
        settings += f" takes={options.takes}" * bool(others)
        output = Output(targets, partial(self._write, take, targets), settings, options.force)
        review = TakeReview(take, pipeline, survey.with_takes(others), edits, sidecar, output)
        if review.output_state() == "foreign":
            say(f"note: {targets[0]} exists; the page will ask before it replaces it")
        self.unseen += [review] * is_unseen
        return review

    def ranking(self, takes: list[TakeReview]) -> Ranking | None:
        """The takes' one profile, once it has learned from their edits and ranked them."""
        options = self.options
        if not learns(options):
            return None
        ranking = Ranking(takes, kinds_to_repair(options.only, options.keep), options.profile)
        ranking.learn()
        for take in takes if ranking.profile.examples else ():
            if take in self.unseen:
                take.store(ranking.first_edits(take))
            else:
                take.store(ranking.resumed_edits(take))
        return ranking

    def _write(
        self, take: Take, targets: list[Path], regions: list[Region], progress: Progress
    ) -> list[str]:
        """It opens the files again and copies the model, since previews go on meanwhile."""
        Outputs(self.protected, force=True).require_free(*targets)
        with unchanged({file.path: file.version for file in take.files}):
            pass  # the edits are for the files as they were opened
        result = restore_file(
            take.files[0].path,
            targets[0],
            linked=[file.path for file in take.files[1:]],
            linked_outputs=targets[1:],
            method=deepcopy(self.method.at(take.sample_rate)),
            regions=regions,
            takes=self.options.takes,
            channels=self.options.channels,
            markers=self.options.markers,
            overwrite=self.options.force or any(x.exists() for x in targets),
            progress=progress,
        )
        files = [result.output, *result.linked]
        lines = [f"repaired {counted(len(result.regions), 'region')} -> {x.path}" for x in files]
        lines += [f"note: {format_time(x.start)}: {x.note}" for x in result.doubtful]
        lines += [f"{x.path}: {counted(x.clipped, 'sample')} clipped" for x in files if x.clipped]
        lines += [f"note: {x.path}: {note}" for x in files for note in x.notes]
        lines += [f"note: {note}" for note in stale_notes(targets[0])]
        for line in lines:
            say(line)
        return lines


def _sidecar(source: Path, output: Path) -> Path:
    """Beside the input, unless its folder is read-only."""
    beside = Path(f"{without_extension(source)}{SUFFIX}")
    return beside if os.access(source.parent, os.W_OK) else output.with_name(beside.name)
