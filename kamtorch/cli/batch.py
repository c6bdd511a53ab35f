"""Work through many files, so that one that fails does not stop the others."""

import os
import re
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from kamtorch.cli.console import DONE, FAILED, complain, counted, print_json, say
from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import AudioFile, has_audio_suffix, open_audio, visible_files
from kamtorch.io.audio.writing import Written
from kamtorch.io.paths import literal_path

USUAL_RATE = 44_100  # hertz; a method is built at this rate to check it before any file is opened
_MOST_NAMED = 5  # skipped files in one note, which has to stay a readable line
# Files that often lie beside recordings and are never audio, so they are skipped without a note.
_DOCUMENTS = {
    *(".txt", ".csv", ".tsv", ".json", ".xml", ".yaml", ".html", ".md", ".pdf", ".log", ".npz"),
    *(".jpg", ".jpeg", ".png", ".cue", ".m3u", ".md5", ".ini", ".db"),
    *(".rpp", ".reapeaks", ".ptx", ".sesx", ".pkf", ".sfk", ".asd"),
}

Result = dict[str, Any]


class Input(NamedTuple):
    """A file to work on."""

    path: Path
    relative: Path  # its place below an output folder
    failure: str | None = None  # why a folder gave no files


def gather(
    arguments: Sequence[Path], output_folder: Path | None, result_mark: str | None = None
) -> list[Input]:
    """The files that the arguments name, each once.

    A folder's files do not include earlier results: those in an output folder below it, and those
    whose name ends in `result_mark`.
    """
    found: dict[str, Input] = {}
    for argument in arguments:
        entries = [Input(argument, Path(argument.name))]
        if os.path.isdir(argument):  # noqa: PTH112 (Path.is_dir raises on an overlong name)
            try:
                entries = _in_folder(argument, output_folder, result_mark)
            except KamtorchError as error:
                entries = [Input(argument, argument, str(error))]
        for entry in entries:
            found.setdefault(os.path.realpath(entry.path), entry)
    return list(found.values())


def for_each(
    inputs: Sequence[Input], work: Callable[[AudioFile, Path], Result], as_json: bool = False
) -> int:
    """Call `work` with each open file and its relative path. Returns the exit status."""
    results = []
    for path, relative, failure in inputs:
        result: Result = {}
        try:
            if failure is None:
                with open_audio(path) as source:
                    try:
                        result = work(source, relative)
                    finally:  # damage may show only while reading, and may explain a failure
                        tell_damage(source)
        except (KamtorchError, OSError) as error:
            failure = str(error)
        except Exception as error:  # even a fault of ours must not cost the other files
            failure = _unexpected(error)
        if failure is not None:
            if not failure.startswith((f"{path}:", f"{path} ")):
                failure = f"{path}: {failure}"
            complain(failure)
        results.append({"input": str(path), "error": failure, **result})
    failures = sum(result["error"] is not None for result in results)
    if len(results) > 1:
        say(f"{len(results) - failures} of {len(results)} files done")
    if as_json:
        print_json(results)
    return FAILED if failures else DONE


def _unexpected(error: Exception) -> str:
    text = str(error).partition("\n")[0]
    if isinstance(error, MemoryError) or re.search("(allocate|out of|enough) memory", text):
        return "there is not enough memory"
    place = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{Path(place.filename).name}, line {place.lineno}"
    return f"an unexpected {type(error).__name__} in {where}: {text}; please report this"


def tell_damage(source: AudioFile) -> None:
    """Say what was wrong with a file that could be read all the same."""
    for note in source.notes:
        say(f"warning: {source.path}: {note}")


def say_losses(file: Written) -> None:
    """Say what a finished output could not hold."""
    for note in file.notes:
        say(f"note: {file.path}: {note}")
    if file.clipped:
        say(f"warning: {file.path}: {counted(file.clipped, 'sample')} clipped at full scale")


def _in_folder(folder: Path, output_folder: Path | None, result_mark: str | None) -> list[Input]:
    results = output_folder.resolve() if output_folder else None
    if results is not None and folder.resolve() not in results.parents:
        results = None
    entries, unknown = [], []
    for path in visible_files(folder):
        if os.path.isdir(path):  # noqa: PTH112
            say(f"note: {path}: passed over, as a link to a folder; name it to have it done")
        elif not has_audio_suffix(path):
            is_result = results in path.parent.resolve().joinpath(path.name).parents
            if path.suffix.lower() not in _DOCUMENTS and not is_result:
                unknown.append(str(path.relative_to(folder)))
        elif result_mark and path.stem.endswith(result_mark):
            say(f"{path}: passed over, as an earlier result")
        elif results not in path.resolve().parents:
            entries.append(Input(literal_path(path), path.relative_to(folder)))
    if unknown:
        more = f" and {len(unknown) - _MOST_NAMED:,} more" if len(unknown) > _MOST_NAMED else ""
        named = ", ".join(unknown[:_MOST_NAMED])
        say(f"note: {folder}: passed over, as not named like audio: {named}{more}")
    if not entries:
        raise KamtorchError(f"{folder}: the folder holds no audio files to work on")
    return entries
