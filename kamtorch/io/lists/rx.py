"""The marker files of iZotope RX: a few settings, then `name, start, end, comment`."""

import re
from collections.abc import Callable
from functools import partial

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import AudioFile
from kamtorch.io.lists.cells import SEPARATORS, Line, cell_at, find_setting
from kamtorch.io.lists.names import with_named_band
from kamtorch.io.lists.placing import from_midnight
from kamtorch.io.lists.rulers import TimeParser, is_time, rate_of, sample_seconds, timecode_seconds
from kamtorch.io.lists.timecode import parse_frame_rate
from kamtorch.regions import Region

_VERSION, _FORMAT, _FRAME_RATE = "marker file version", "time format", "frame rate"
# A line is a row, even a mistyped one, if it matches the first pattern (below the settings) or the
# second (above them). Any other line is a title.
_ANY_TIME = re.compile(r'[\t;,|] *"?\d|\d[.,:]\d|\d{5}')
_TIME_ALONE = re.compile(r'[\t;,|]"?(\d+:\d\d:\d\d[.,:]\d|\d{5})')


def recognises(lines: list[Line]) -> bool:
    """Whether the lines are such a file."""
    return find_setting(lines, _VERSION) is not None


def read(lines: list[Line], recording: AudioFile | None) -> list[Region]:
    """The markers and regions. "Source" times are those of the recording's time reference."""
    found = find_setting(lines, _FORMAT)
    if found is None:
        raise KamtorchError("this RX marker file lacks a line such as 'Time format: Time'")
    first, unit = found[0], found[1].lower()
    with first.naming_errors():
        seconds = _parser(unit.removeprefix("source "), lines, recording)
    rows = []
    for line in lines:
        if other := find_setting([line], _FORMAT):
            with line.naming_errors():
                if other[1].lower() != unit:
                    raise KamtorchError("the time format changes here; keep the two lists apart")
        elif not find_setting([line], _VERSION) and not find_setting([line], _FRAME_RATE):
            like_a_row = _TIME_ALONE if line.number < first.number else _ANY_TIME
            rows += [line] if like_a_row.search(line.text) else []
    separator = max(SEPARATORS, key=lambda each: sum(_is_row(line, each) for line in rows))
    regions = []
    for line in rows:
        with line.naming_errors():
            cells = line.cells(separator)
            if separator == "," and cell_at(cells, 2).isdecimal() and not cells[1].isdecimal():
                raise KamtorchError("decimal commas between commas are ambiguous")
            start = seconds(cell_at(cells, 1))
            end = seconds(cells[2]) if cell_at(cells, 2) else start
            regions.append(with_named_band(Region(start, end, label=cells[0])))
    return from_midnight(regions, recording) if unit.startswith("source ") else regions


def _is_row(line: Line, separator: str) -> bool:
    return is_time(cell_at(line.cells(separator), 1))


def _parser(unit: str, lines: list[Line], recording: AudioFile | None) -> Callable[[str], float]:
    if unit == "time":
        return TimeParser().seconds
    if unit == "samples":
        return partial(sample_seconds, rate=rate_of(recording))
    if unit != "timecode":
        raise KamtorchError(f"the time format {unit[:40]!r} is not Time, Samples or Timecode")
    found = find_setting(lines, _FRAME_RATE)
    rate = parse_frame_rate(found[1]) if found else None
    if rate is None:
        raise KamtorchError("a timecode needs a line such as 'Frame rate: 25'")
    return partial(timecode_seconds, rate=rate)
