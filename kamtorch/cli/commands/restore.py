"""`kamtorch restore`: remove disturbances from files, and change nothing else."""

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

from kamtorch.api import RestoredFile, restore_file
from kamtorch.cli.batch import Result, for_each, gather, say_losses, tell_damage
from kamtorch.cli.console import UsageError, counted, progress_bar, say
from kamtorch.cli.destination import Destination, require_audio_suffix
from kamtorch.cli.events import describe, say_events
from kamtorch.cli.method import ChosenMethod
from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import AudioFile, open_audio
from kamtorch.io.lists.labels import DIALECTS, read_list
from kamtorch.io.outputs import RESULT_MARK, Outputs, stale_notes
from kamtorch.pipeline import is_patch_file, patch_outputs

# The options that a report repeats in its command for running again.
_REPEATED = ("method", "weights", "interference", "examples", "format", "list")


def run(options: Namespace) -> int:
    """Restore every input, or all as one take."""
    is_single = len(options.inputs) == 1 and not options.inputs[0].is_dir()
    if options.removed:
        if not is_single and not options.linked:
            raise UsageError("--removed belongs to one recording; give a single file")
        require_audio_suffix("--removed", options.removed)
    if (options.at or options.labels) and (options.only or options.keep):
        raise UsageError("--only and --keep choose among detected events, not --at or --labels")
    destination = Destination.of(options, is_single)
    method = ChosenMethod(options)
    folder = destination.folder
    inputs = gather(options.inputs, folder, RESULT_MARK if folder is None else None)
    inputs = [x for x in inputs if not _is_earlier_patch(x.path, options)]
    protected = [*(entry.path for entry in inputs), *method.files, *filter(None, [options.labels])]
    outputs = Outputs([*protected, *options.takes], options.force)
    inputs, others = (inputs[:1], inputs[1:]) if options.linked else (inputs, [])
    again = {f"--{name}": getattr(options, name) for name in _REPEATED} | {"-o": options.output}
    again |= {"inputs": options.inputs} if options.linked else {}

    def restore(source: AudioFile, relative: Path) -> Result:
        output = destination.path(source, relative)
        report = output.with_suffix(".html") if options.report else None
        listed = output.with_suffix(DIALECTS[options.list]) if options.list else None
        paths = {"output": output, "removed": options.removed, "report": report}
        with ExitStack() as stack:
            if failure := next((entry.failure for entry in others if entry.failure), None):
                raise KamtorchError(failure)
            linked = [stack.enter_context(open_audio(entry.path)) for entry in others]
            targets = list(map(destination.path, linked, (entry.relative for entry in others)))
            patches = options.patches and options.patches / relative.parent
            cuts = patch_outputs(patches, [x.path for x in (source, *linked)]) if patches else []
            outputs.require_free(*paths.values(), listed, *targets, *cuts)
            labels = options.labels and read_list(options.labels, source)
            if labels:
                say(labels.summary())
            result = restore_file(
                source,
                **paths,
                **method.choices,
                linked=linked,
                linked_outputs=targets,
                method=method.at(source.sample_rate),
                regions=options.at,
                labels=labels,
                takes=options.takes,
                strength=options.strength,
                tool=options.tool,
                markers=options.markers,
                report_options=again,
                event_list=listed,
                dialect=options.list or "audacity",
                patches=patches,
                overwrite=options.force,
                progress=stack.enter_context(progress_bar(f"{source.path.name}: restoring")),
            )
        outputs.record(source.path, *paths.values(), listed, *targets, result.project)
        _say_result(source, linked, result, listed, options)
        pairs = zip(linked, result.linked, strict=True)
        return {
            **{name: path and str(path) for name, path in {**paths, "list": listed}.items()},
            "project": result.project and str(result.project),
            "patches": list(map(str, result.patches)),
            "clipped": result.output.clipped,
            "linked": [{"input": str(x.path), "output": str(y.path)} for x, y in pairs],
            **describe(source, result.regions, result.doubtful),
        }

    return for_each(inputs, restore, options.json)


def _is_earlier_patch(path: Path, options: Namespace) -> bool:
    """Whether a file that was found in a folder is one that `--patches` wrote."""
    is_inside = options.patches and options.patches.resolve() in path.resolve().parents
    return bool(is_inside) and is_patch_file(path) and path not in options.inputs


def _say_result(
    source: AudioFile,
    linked: list[AudioFile],
    result: RestoredFile,
    listed: Path | None,
    options: Namespace,
) -> None:
    name, output = source.path, result.output.path
    if result.regions and options.strength:
        say(f"{name}: repaired {counted(len(result.regions), 'region')} -> {output}")
    else:
        cause = "nothing sure found" if result.doubtful else "nothing found"
        cause = "the list has no regions" if options.at or options.labels else cause
        cause = "the strength is 0" if result.regions else cause
        say(f"{name}: {cause}, so the audio is unchanged -> {output}")
    say_losses(result.output)
    for file, written in zip(linked, result.linked, strict=True):
        tell_damage(file)
        say(f"{file.path}: linked -> {written.path}")
        say_losses(written)
    for note in result.notes:
        say(f"note: {name}: {note}")
    say_events(name, result.regions, result.doubtful)
    if result.removed:
        say(f"{name}: what was removed -> {result.removed.path}")
        say_losses(result.removed)
    for title, path in (("report", result.report), ("list", listed)):
        if path:
            say(f"{name}: {title} -> {path}")
    if result.project:
        count = len(result.patches)
        say(f"{name}: {count:,} {'patch' if count == 1 else 'patches'} -> {result.project}")
    for note in stale_notes(output, result.report, listed, options.labels):
        say(f"note: {note}")
