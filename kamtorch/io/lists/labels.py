"""Read and write lists of regions, in the forms that audio editors use."""

from os import PathLike
from pathlib import Path

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.chunks import read_layout
from kamtorch.io.audio.reading import AudioFile
from kamtorch.io.lists import embedded, pro_tools, rx, sonic_visualiser, table
from kamtorch.io.lists.cells import Line, LineError
from kamtorch.io.lists.dialects import DIALECTS, format_labels
from kamtorch.io.lists.names import with_named_settings
from kamtorch.io.lists.text import read_lines
from kamtorch.io.stores.edits import accepted_regions, is_edits, load_edits
from kamtorch.regions import Region

__all__ = ["DIALECTS", "format_labels", "read_labels"]

MOST_LINES = 100_000  # far above any real list; bounds the time spent on a wrong file


def read_labels(path: str | PathLike[str], recording: AudioFile | None = None) -> list[Region]:
    """Read the regions of a list, in order of time. A point has equal start and end.

    Args:
        path: A text list, the edits of `kamtorch review`, or a WAV or AIFF file with markers.
        recording: The open file that the list is for. Times of day need its time reference,
            and counts of samples need its rate unless the list states one.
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
    return sorted(map(with_named_settings, regions), key=tuple)


def _from_text(texts: list[str], recording: AudioFile | None) -> list[Region]:
    lines = [line for line in map(Line._make, enumerate(texts, 1)) if not line.is_blank]
    if sonic_visualiser.recognises(lines):
        return sonic_visualiser.read(lines)
    if pro_tools.recognises(lines):
        return pro_tools.read(lines, recording)
    return (rx if rx.recognises(lines) else table).read(lines, recording)
