"""Read and write lists of regions, in the forms that audio editors use."""

import re
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.chunks import read_layout
from kamtorch.io.audio.reading import AudioFile
from kamtorch.io.lists import embedded, pro_tools, rx, sonic_visualiser, subtitles, table, textgrid
from kamtorch.io.lists.cells import Line, LineError
from kamtorch.io.lists.dialects import DIALECTS, format_labels
from kamtorch.io.lists.names import name_with_band, with_named_settings
from kamtorch.io.lists.times import format_time
from kamtorch.io.paths import user_path
from kamtorch.io.stores.edits import accepted_regions, parse_edits
from kamtorch.io.text import read_text
from kamtorch.regions import Region

__all__ = ["DIALECTS", "format_labels", "read_labels"]

MOST_LINES = 100_000  # far above any real list; bounds the time spent on a wrong file
_MOST_SHOWN = 3  # regions in a summary: enough to see whether the columns were understood
_JSON = re.compile(r'\s*(\{\s*"|\[\s*[\[{])')


class RegionList(NamedTuple):
    """A list as it was understood. `notes` name the rows, lines and columns that were not used."""

    path: Path
    regions: list[Region]
    notes: list[str]

    def summary(self) -> str:
        """The number of regions and the first few, for the user to check."""
        shown = []
        for region in self.regions[:_MOST_SHOWN]:
            times = "-".join(dict.fromkeys(map(format_time, region)))
            shown.append(f"{times} {name_with_band(region)[:60]}".strip())
        if more := len(self.regions) - len(shown):
            shown.append(f"and {more:,} more")
        return f"{self.path}: read as {', '.join(shown) or 'no regions'}"


def read_labels(path: str | PathLike[str], recording: AudioFile | None = None) -> list[Region]:
    """Read the regions of a list, in order of time. A point has equal start and end.

    Args:
        path: A text list, the edits of `kamtorch review`, or a WAV or AIFF file with markers.
        recording: The open file that the list is for. Times of day need its time reference,
            and counts of samples need its rate unless the list states one.
    """
    return read_list(user_path(path), recording).regions


def read_list(path: Path, recording: AudioFile | None = None) -> RegionList:
    """As `read_labels`, with notes on what was not used."""
    try:
        layout = read_layout(path) if path.is_file() else None  # a pipe can be read only once
    except OSError as error:
        raise KamtorchError(f"{path}: cannot be read: {error.strerror or error}") from None
    text = "" if layout else read_text(path)
    notes: list[str] = []
    try:
        if _JSON.match(text):
            edits = parse_edits(text, recording.seconds if recording else None)
            return RegionList(path, accepted_regions(edits), notes)
        regions = embedded.read(layout, recording) if layout else _parse(text, recording, notes)
        regions = sorted(map(with_named_settings, regions), key=tuple)
    except LineError as error:
        raise KamtorchError(f"{path}, line {error.number}: {error}") from None
    except KamtorchError as error:
        raise KamtorchError(f"{path}: {error}") from None
    return RegionList(path, regions, [f"{path}: {note}" for note in notes])


def _parse(text: str, recording: AudioFile | None, notes: list[str]) -> list[Region]:
    texts = text.split("\n")
    if len(texts) > MOST_LINES:
        raise KamtorchError(f"has {len(texts)} lines; the limit is {MOST_LINES}")
    numbered = list(map(Line._make, enumerate(texts, 1)))
    if textgrid.recognises(numbered):  # where a line of `""` is a value, not an empty row
        return textgrid.read(numbered)
    lines = [line for line in numbered if not line.is_blank]
    if sonic_visualiser.recognises(lines):
        return sonic_visualiser.read(lines)
    if subtitles.recognises(lines):
        return subtitles.read(lines)
    if pro_tools.recognises(lines):
        return pro_tools.read(lines, recording)
    if rx.recognises(lines):
        return rx.read(lines, recording)
    return table.read(lines, recording, notes)
