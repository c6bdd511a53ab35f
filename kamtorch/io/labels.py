"""Lists of regions: those of Audacity, REAPER and Audition, and a plain `start,end` CSV."""

import csv
import re
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path

from kamtorch.errors import KamtorchError
from kamtorch.io.text import read_lines
from kamtorch.io.times import parse_number, parse_time
from kamtorch.regions import Region

__all__ = ["format_labels", "read_labels"]

MOST_LINES = 100_000
_HEADINGS = {
    **dict.fromkeys(("start", "begin", "onset", "from", "in"), "start"),
    **dict.fromkeys(("end", "stop", "offset", "to", "out"), "end"),
    **dict.fromkeys(("duration", "length"), "duration"),
    **dict.fromkeys(("name", "label", "text", "title"), "label"),
    **{name: name for name in ("low", "high", "format")},
}
_IDLE_WORDS = {"time", "s", "sec", "secs", "seconds", "freq", "frequency", "hz"}
_OTHER_UNIT = re.compile(r"(start|end)[a-z]*[\W_]+(ms|milli|sample|min|frame)s?", re.IGNORECASE)
_COMMENT = re.compile(r"\s*#(?!N/[AV]|[A-Z/0]+[!?]|#+[,;\t])")  # a spreadsheet's error is none
_NO_HEADER = {"start": 0, "end": 1, "label": 2}
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_DECIMALS = re.compile(r"[\d:]*([.,])\d+")
_SPACED_DECIMAL_COMMAS = re.compile(r" *[\d:]+,\d+ +[\d:]+(,\d+)?( [^\t;|]*)?$")
_DASHED_RANGE = re.compile(r"[\d:.,]+ ?[-–—] ?[\d:.,]+( |$)")

Columns = dict[str, int]


def format_labels(regions: Iterable[Region]) -> str:
    """Regions as a label file that Audacity imports and `read_labels` reads.

    >>> format_labels([Region(1.5, 2, label="cough")])
    '1.500000\\t2.000000\\tcough\\n'
    """
    lines = []
    for region in regions:
        lines.append(f"{region.start:.6f}\t{region.end:.6f}\t{' '.join(region.label.split())}\n")
        if region.low is not None or region.high is not None:
            low, high = (-1 if edge is None else edge for edge in (region.low, region.high))
            lines.append(f"\\\t{low:.6f}\t{high:.6f}\n")
    return "".join(lines)


def read_labels(path: str | PathLike[str]) -> list[Region]:
    """The regions of a list, in order of time. A point label has equal start and end."""
    lines = read_lines(Path(path))
    if len(lines) > MOST_LINES:
        raise KamtorchError(f"{path}: has {len(lines)} lines; the limit is {MOST_LINES}")
    reader = _Reader()
    failure = None
    for number, line in enumerate(lines, 1):
        had_header = reader.header is not None
        try:
            reader.take(line)
        except (KamtorchError, csv.Error) as error:
            failure = failure or KamtorchError(f"{path}, line {number}: {error}")
        else:
            if reader.header and not had_header:
                failure = None  # what stood above the header was a title, such as "Take 3, 19:30"
        if failure and (reader.regions or reader.header):
            break
    if failure:
        raise failure
    if reader.has_title and not reader.regions and reader.header is None:
        raise KamtorchError(f"{path}: no line holds a start and an end, such as 1.5,2.25")
    return sorted(reader.regions, key=tuple)


class _Reader:
    """Takes a list line by line. Only lines without any time may be passed over."""

    def __init__(self) -> None:
        self.regions: list[Region] = []
        self.header: Columns | None = None
        self.has_title = False
        self._separator = ""
        self._width = 0
        self._marks: set[str] = set()  # the decimal marks seen so far
        self._doubtful: dict[str, str] = {}  # by mark, a value in which it may separate thousands

    def take(self, line: str) -> None:
        if not line.strip(' \t,;|"\xa0') or re.fullmatch(r'"?sep=."?', line.strip()):
            return
        separator = self._separator or _separator_of(line)
        cells = _split(line, separator)
        if cells[0] == "\\":
            self._take_band(cells)
        elif not self._starts_with_a_time(cells) and (
            self._take_header(line) or _COMMENT.match(line)
        ):
            return
        elif self._is_title(cells):
            self.has_title = True
        else:
            self.regions.append(self._region(cells, separator))

    def _starts_with_a_time(self, cells: list[str]) -> bool:
        """Such a line is a row, even if its label looks like a header or a comment."""
        place = (self.header or _NO_HEADER)["start"]
        return place < len(cells) and parse_time(cells[place]) is not None

    def _is_title(self, cells: list[str]) -> bool:
        if not self.regions and not self.header:
            return not _holds_times(cells)
        # Among rows, text with a neighbour or with two numbers may be a mistyped region.
        is_lone_text = cells[0][:1].isalpha() and not any(cells[1:])
        return is_lone_text and len(re.findall(r"\d+", cells[0])) < 2

    def _take_header(self, line: str) -> bool:
        for separator in "\t;,| ":
            cells = _split(line, separator)
            named = [(_heading(cell), place) for place, cell in enumerate(cells)]
            columns = {name: place for name, place in reversed(named) if name}
            is_header = "start" in columns and ("end" in columns or "duration" in columns)
            if is_header and not _holds_times(cells) and (separator != " " or _all_named(named)):
                self.header, self._separator, self._width = columns, separator, len(cells)
                return True
        if not self.regions and _OTHER_UNIT.search(line) and not _holds_times(line.split()):
            raise KamtorchError("the times are not in seconds; give seconds or 1:02.5")
        return False

    def _take_band(self, cells: list[str]) -> None:
        if not self.regions or len(cells) < 3:
            raise KamtorchError("a frequency range needs a label above it, and two frequencies")
        low, high = map(_frequency, cells[1:3])
        self.regions[-1] = replace(self.regions[-1], low=low, high=high)

    def _region(self, cells: list[str], separator: str) -> Region:
        if separator == ",":
            self._refuse_split_decimals(cells)
        columns = self.header or _NO_HEADER
        row = {name: cells[place] if place < len(cells) else "" for name, place in columns.items()}
        if self.header is None:
            row["label"] = (" " if separator == "\t" else separator).join(filter(None, cells[2:]))
        unit = row.get("format", "")
        start = end = self._time(row["start"], unit)
        if row.get("end"):
            end = self._time(row["end"], unit)
        elif row.get("duration"):
            end = round(start + self._time(row["duration"], unit), 9)
        low, high = _frequency(row.get("low", "")), _frequency(row.get("high", ""))
        return Region(start, end, low=low, high=high, label=row.get("label", ""))

    def _refuse_split_decimals(self, cells: list[str]) -> None:
        are_whole = [bool(re.fullmatch(r"[\d:]+", cell)) for cell in cells[:3]]
        if any(cells[self._width :]) if self.header else are_whole == [True] * 3:
            raise KamtorchError(
                "too many commas, so the columns are ambiguous; write decimals with a point, "
                "quote text, or separate the columns with semicolons"
            )

    def _time(self, text: str, unit: str) -> float:
        counted = re.fullmatch(r"(\d+) ?(hz|fps)", unit.lower())
        if counted and int(counted[1]):
            # Audition names its ruler: a count of samples, or a timecode that ends in frames.
            clock, _, count = text.rpartition(":")
            whole = parse_time(clock or "0")
            if whole is not None and count.isdecimal():
                return whole + int(count) / int(counted[1])
        seconds = parse_time(text) if unit.lower() in ("", "decimal") else None
        if seconds is None:
            raise KamtorchError(_not_a_time(text, unit))
        self._refuse_mixed_marks(text)
        return seconds

    def _refuse_mixed_marks(self, text: str) -> None:
        if doubtful := _THOUSANDS_OR_DECIMALS.fullmatch(text):
            self._doubtful.setdefault(doubtful[1], text)
        if decimals := _DECIMALS.fullmatch(text):
            self._marks.add(decimals[1])
        if len(self._marks) == 2 and self._doubtful:
            raise KamtorchError(
                f"the list mixes decimal points and commas, so {max(self._doubtful.values())!r} is "
                "ambiguous; use one mark, and no separator of thousands"
            )


def _separator_of(line: str) -> str:
    """What follows the first time of a line that has no header above it."""
    if _SPACED_DECIMAL_COMMAS.match(line):
        return " "
    for separator in "\t;|, ":
        cells = _split(line, separator)
        is_first_whole = cells[0] == "\\" or parse_time(cells[0]) is not None
        if len(cells) > 1 and is_first_whole:
            is_title = separator == " " and cells[0].isdecimal() and parse_time(cells[1]) is None
            if not is_title:  # such as "2024 spring concert"
                return separator
    return next((separator for separator in "\t;," if separator in line), "\t")


def _split(line: str, separator: str) -> list[str]:
    # Audacity quotes nothing, so a quotation mark in a label is part of its text.
    if separator == "\t" and not line.startswith('"'):
        return [cell.strip() for cell in line.split("\t")]
    cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _holds_times(cells: list[str]) -> bool:
    """Whether a line is meant as a region, even a mistyped one, and so is no title."""
    if parse_time(cells[0]) is not None:
        return True
    times = [cell for cell in cells if parse_time(cell) is not None]
    is_range = _DASHED_RANGE.match(cells[0]) and not re.match(r"\d{4}\D\d\d", cells[0])  # a date
    return bool(is_range) or len(times) > 1 or any(re.search(r"[.,:]\d", time) for time in times)


def _heading(cell: str) -> str | None:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).lower())
    return _HEADINGS.get(" ".join(word for word in words if word not in _IDLE_WORDS))


def _all_named(named: list[tuple[str | None, int]]) -> bool:
    return all(name for name, _ in named)


def _frequency(text: str) -> float | None:
    """Hertz, or None for an open edge, which Audacity writes as -1."""
    hertz = parse_number(text or "-1")
    if hertz is None:
        raise KamtorchError(f"{text!r} is not a frequency in hertz")
    return None if hertz < 0 else hertz


def _not_a_time(text: str, unit: str) -> str:
    if not text:
        return "a time is missing"
    advice = "set the editor's ruler to seconds or minutes:seconds, and export again"
    if unit.lower() not in ("", "decimal"):
        return f"{text!r} in the time format {unit!r} cannot be converted; {advice}"
    if re.fullmatch(r"\d+\.\d+\.\d+", text):
        return f"{text!r} is in bars and beats, which need the tempo; {advice}"
    if re.fullmatch(r"(\d+:){2}\d+[:;]\d+", text):
        return f"{text!r} is a timecode, which needs the frame rate; {advice}"
    return f"{text[:40]!r} is not a time; give seconds such as 62.5, or 1:02.5"
