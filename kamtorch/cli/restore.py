"""`kamtorch restore`: remove disturbances from files, and change nothing else."""

import os
import shlex
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

from kamtorch.api.excerpts import marked_regions, repair_patches
from kamtorch.api.files import write_restored
from kamtorch.cli.batch import Result, for_each, gather, tell_losses
from kamtorch.cli.console import UsageError, counted, progress_bar, say
from kamtorch.cli.finder import Finder, describe
from kamtorch.cli.outputs import Outputs, without_extension
from kamtorch.io.audio import CONTAINERS, AudioFile, open_audio
from kamtorch.io.encodings import format_of, natural_suffix
from kamtorch.io.labels import read_labels
from kamtorch.io.writing import write_like
from kamtorch.regions import Region
from kamtorch.report.page import Settings, labels_name, write_report

RESULT_MARK = "-restored"


def run(options: Namespace) -> int:
    """Restore every input."""
    is_single = len(options.inputs) == 1 and not options.inputs[0].is_dir()
    for option in ("at", "labels", "removed"):
        if getattr(options, option) and not is_single:
            raise UsageError(f"--{option} belongs to one recording; give a single file")
    if options.removed:
        _require_audio_suffix("--removed", options.removed)
    file, folder = _destination(options, is_single)
    finder = Finder(options)
    inputs = gather(options.inputs, folder, RESULT_MARK if folder is None else None)
    protected = [*(entry.path for entry in inputs), *finder.files, *filter(None, [options.labels])]
    outputs = Outputs(protected, options.force)

    def restore(source: AudioFile, relative: Path) -> Result:
        marks = options.at
        if options.labels:
            marks = [*(marks or ()), *read_labels(options.labels)]
        suffix = f".{options.format}" if options.format else natural_suffix(source)
        if folder:
            output = folder / f"{without_extension(relative)}{suffix}"
        else:
            output = file or Path(f"{without_extension(source.path)}{RESULT_MARK}{suffix}")
        report = output.with_suffix(".html") if options.report else None
        outputs.require_free(output, options.removed, report)
        regions, clipped = _repair(options, finder, source, marks, output)
        outputs.record(source.path, output, options.removed)
        if report:
            _report(options, source, output, regions, report)
            outputs.record(source.path, report)
        paths = {"output": output, "removed": options.removed, "report": report}
        written = {name: path and str(path) for name, path in paths.items()}
        return {**written, "clipped": clipped, **describe(source, regions)}

    return for_each(inputs, restore, options.json)


def _destination(options: Namespace, is_single: bool) -> tuple[Path | None, Path | None]:
    """The output file or the output folder, as far as `-o` names one."""
    if options.output is None:
        return None, None
    path = Path(options.output)
    if path.is_dir() or options.output.endswith(("/", os.sep)) or not path.suffix:
        return None, path
    if not is_single:
        if path.suffix.lower() in CONTAINERS:
            raise UsageError(f"-o {path} is one file; for several inputs, give a folder")
        return None, path
    _require_audio_suffix("-o", path, "; end the name of a new folder with /")
    if options.format and format_of(path.suffix) != format_of(f".{options.format}"):
        raise UsageError(f"-o {path} contradicts --format {options.format}")
    return path, None


def _require_audio_suffix(option: str, path: Path, advice: str = "") -> None:
    if path.suffix.lower() not in CONTAINERS:
        raise UsageError(
            f"{option} {path}: the name must end in .wav, .aiff, .flac, .ogg, .opus or .mp3{advice}"
        )


def _repair(
    options: Namespace, finder: Finder, source: AudioFile, marks: list[Region] | None, output: Path
) -> tuple[list[Region], int]:
    """Write the output and what was removed. Returns the regions and the clipped samples."""
    model = finder.model(source.sample_rate)
    removed = None
    with ExitStack() as stack:
        # Opened first, so that an output that cannot be written fails before the long search.
        restored = stack.enter_context(write_like(source, output))
        if options.removed:
            removed = stack.enter_context(write_like(source, options.removed))
        regions = finder.detect(source) if marks is None else marked_regions(model, source, marks)
        with progress_bar(f"{source.path.name}: repairing") as progress:
            patches = repair_patches(model, source, regions)
            write_restored(source, patches, options.strength, restored, removed, progress)
    if regions and options.strength:
        say(f"{source.path}: repaired {counted(len(regions), 'region')} -> {output}")
    else:
        cause = "nothing found" if marks is None else "the list has no regions"
        cause = "the strength is 0" if regions else cause
        say(f"{source.path}: {cause}, so the audio is unchanged -> {output}")
    tell_losses(output, restored)
    if removed:
        say(f"{source.path}: what was removed -> {options.removed}")
        tell_losses(options.removed, removed)
    return regions, restored.clipped


def _report(
    options: Namespace, source: AudioFile, output: Path, regions: list[Region], report: Path
) -> None:
    name = str(source.path)
    again = ["kamtorch", "restore", f"./{name}" if name.startswith("-") else name]
    given = {
        "--labels": labels_name(source.path),
        "--method": None if options.method == "default" else options.method,
        "--interference": options.interference,
        "--examples": options.examples,
        "--strength": None if options.strength == 1 else options.strength,
        "--removed": options.removed,
        "-o": output,
    }
    for option, value in given.items():
        if value is not None:
            again += [f"{option}={value}"] if str(value).startswith("-") else [option, str(value)]
    settings = Settings(options.method, options.strength, shlex.join([*again, "--force"]))
    with open_audio(output) as restored, progress_bar(f"{source.path.name}: report") as progress:
        write_report(report, source, restored, regions, settings, progress)
    say(f"{source.path}: report -> {report}")
