"""Read and write lists of regions, in the forms that audio editors use."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.chunks import read_layout
from kamtorch.io.lists import embedded, pro_tools, rx, sonic_visualiser, table
from kamtorch.io.lists.cells import Line, LineError
from kamtorch.io.lists.dialects import DIALECTS, format_labels
from kamtorch.io.lists.names import with_named_facts
from kamtorch.io.lists.text import read_lines
from kamtorch.io.stores.edits import accepted_regions, is_edits, load_edits
from kamtorch.regions import Region

if TYPE_CHECKING:  # it imports torch, which a list does not need
    from kamtorch.io.audio.reading import AudioFile

__all__ = ["DIALECTS", "format_labels", "read_labels"]

MOST_LINES = 100_000


def read_labels(path: str | PathLike[str], recording: "AudioFile | None" = None) -> list[Region]:
    """The regions of a list, of a review's edits, or of a WAV's or AIFF's markers, by time.

    A point has equal start and end. `recording` is the one that the list is for: times of day are
    set against its time reference, and it gives the rate of samples where the list does not.
    """
    path = Path(path)
    if path.is_file() and is_edits(path):
        return accepted_regions(load_edits(path, recording.seconds if recording else None))
    try:
        layout = read_layout(path) if path.is_file() else None  # a pipe can be read only once
    except OSError as error:
        raise KamtorchError(f"{path}: cannot be read: {error.strerror or error}") from None
    lines = [] if layout else read_lines(path)
    if len(lines) > MOST_LINES:
        raise KamtorchError(f"{path}: has {len(lines)} lines; the limit is {MOST_LINES}")
    try:
        regions = embedded.read(layout, recording) if layout else _from_text(lines, recording)
    except LineError as error:
        raise KamtorchError(f"{path}, line {error.number}: {error}") from None
    except KamtorchError as error:
        raise KamtorchError(f"{path}: {error}") from None
    return sorted(map(with_named_facts, regions), key=tuple)


def _from_text(texts: list[str], recording: "AudioFile | None") -> list[Region]:
    lines = [line for line in map(Line._make, enumerate(texts, 1)) if not line.is_blank]
    if sonic_visualiser.recognises(lines):
        return sonic_visualiser.read(lines)
    if pro_tools.recognises(lines):
        return pro_tools.read(lines, recording)
    return (rx if rx.recognises(lines) else table).read(lines, recording)
