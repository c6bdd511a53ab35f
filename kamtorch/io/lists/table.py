"""Lists with a row for each region: Audacity's, REAPER's, Audition's, and any plain CSV."""

import re
from dataclasses import replace

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import AudioFile
from kamtorch.io.lists import placing, rulers, unheaded
from kamtorch.io.lists.cells import Line, cell_at
from kamtorch.io.lists.headings import Header
from kamtorch.io.lists.names import unescape_formulas, with_named_band
from kamtorch.io.lists.rows import Row, Table, split_tables
from kamtorch.io.lists.rulers import TimeParser, is_time, sample_seconds, timecode_seconds
from kamtorch.io.lists.timecode import is_timecode, parse_frame_rate
from kamtorch.io.lists.times import parse_number
from kamtorch.regions import Region

_TIME_OF_DAY = re.compile(r"\d\d:\d\d:\d\d")  # editors write an elapsed hour with one digit
_MOST_FRAMES_A_SECOND = 120  # the fastest video; larger counts must be samples


def read(lines: list[Line], recording: AudioFile | None) -> list[Region]:
    """The regions of each table in the lines."""
    times = TimeParser()
    tables = [table for table in split_tables(lines) if table.rows]
    return [region for table in tables for region in _Reader(table, times, recording).regions()]


class _Reader:
    def __init__(self, table: Table, times: TimeParser, recording: AudioFile | None) -> None:
        self._rows, self._times, self._recording = table.rows, times, recording
        self._has_header = table.header is not None
        for row in table.rows:
            with row.line.naming_errors():
                _refuse_ambiguous_columns(row, table.header)
        self._header = table.header or Header(_columns_without_header(table))
        place = self._header.columns.get("format")
        self._has_units = any(cell_at(row.cells, place) for row in table.rows)

    def regions(self) -> list[Region]:
        header, recording = self._header, self._recording
        regions = [self._region(row) for row in self._rows]
        starts = [cell_at(row.cells, header.columns["start"]) for row in self._rows]
        if header.counts == "frames" and 0 < max(region.end for region in regions) < 1:
            raise KamtorchError("its frames could be samples or frames of video; give seconds")
        if header.zero == "midnight":
            return placing.from_midnight(regions, recording)
        if header.zero == "file" or header.counts == "frames":
            return regions
        placed = placing.from_unstated(regions, all(map(_TIME_OF_DAY.match, starts)), recording)
        if placed is regions and header.is_reaper_export and all(map(str.isdecimal, starts)):
            return _as_samples_if_too_long(regions, recording)
        return placed

    def _region(self, row: Row) -> Region:
        columns = self._header.columns
        cells = {name: cell_at(row.cells, place) for name, place in columns.items()}
        if self._has_header:
            label = unescape_formulas(cells.get("label", ""))
        else:
            joint = " " if row.separator == "\t" else row.separator
            label = joint.join(filter(None, row.cells[columns["label"] :]))
        with row.line.naming_errors():
            unit = cells.get("format", "")
            if self._has_units and not unit:
                raise KamtorchError("this row lacks the time format that the others have")
            start = end = self._seconds(cells["start"], unit)
            if cells.get("end"):
                end = self._seconds(cells["end"], unit)
            elif cells.get("duration"):
                end = round(start + self._seconds(cells["duration"], unit), 9)
            low, high = _frequency(cells.get("low", "")), _frequency(cells.get("high", ""))
            region = Region(start, end, low=low, high=high, label=label)
        if row.band is None:
            return with_named_band(region) if self._has_header else region
        with row.band.line.naming_errors():
            low, high = map(_frequency, row.band.cells[1:3])
            return replace(region, low=low, high=high)

    def _seconds(self, text: str, unit: str) -> float:
        """`unit` is the ruler that Audition names in each row."""
        recording, kind = self._recording, unit.lower()
        if counted := re.fullmatch(r"([1-9]\d{0,8}) ?hz", kind):
            return sample_seconds(text, int(counted[1]))
        if self._header.counts or kind == "samples":
            return sample_seconds(text, rulers.rate_of(recording))
        if kind not in ("", "decimal"):
            rate = parse_frame_rate(kind) if re.search("fps|drop", kind) else None
            if rate is None:
                cause = f"{text[:40]!r} in the time format {unit[:40]!r} cannot be converted"
                raise KamtorchError(f"{cause}; {rulers.RULER_ADVICE}")
            # Audition may leave out hours and minutes that are zero.
            return timecode_seconds("0:" * (3 - len(re.findall("[:;]", text))) + text, rate)
        if recording and is_timecode(text) and (rate := recording.description.frame_rate):
            return timecode_seconds(text, rate)
        return self._times.seconds(text)


def _columns_without_header(table: Table) -> dict[str, int]:
    columns = unheaded.columns_of([(row.line, row.cells) for row in table.rows])
    if columns is unheaded.POINTS:
        # In a list of points, a title differs from a mistyped row only by its separator.
        named = [row for row in table.rows if len(row.cells) > 1]
        separator = named[-1].separator
        unclear = [row for row in named if row.separator != separator]
        unclear += [
            row for row in table.titles if row.separator == separator and any(row.cells[1:])
        ]
        if unclear:
            with unclear[0].line.naming_errors():
                raise KamtorchError("this could be a title or a point; start a title with #")
    return columns


def _refuse_ambiguous_columns(row: Row, header: Header | None) -> None:
    cells = row.cells
    if row.separator == ",":
        are_whole = [bool(re.fullmatch(r"[\d:]+", cell)) for cell in cells[:3]]
        is_fraction = are_whole[:2] == [True] * 2 and bool(re.fullmatch(r"0\d+", cells[1]))
        is_fraction |= are_whole[:2] == [True] * 2 and ":" in cells[0] and ":" not in cells[1]
        if any(cells[header.width :]) if header else are_whole == [True] * 3 or is_fraction:
            raise KamtorchError(
                "too many commas, so the columns are ambiguous; write decimals with a point, "
                "quote text, or separate the columns with semicolons"
            )
    if header and not {"end", "duration"} & header.columns.keys():
        beyond = [(place, "") for place in range(header.width, len(cells))]
        for place, name in (*header.unknown, *beyond):
            if is_time(cell_at(cells, place)):
                column = f"the column {name[:40]!r}" if name else "a column without a heading"
                raise KamtorchError(
                    f"{column} could be an end or a duration; head it end, duration or value"
                )


def _as_samples_if_too_long(regions: list[Region], recording: AudioFile | None) -> list[Region]:
    """REAPER does not name its ruler. Whole numbers too large for seconds or frames are samples."""
    last = max(region.start for region in regions)
    if not recording or not _MOST_FRAMES_A_SECOND * recording.seconds < last <= recording.samples:
        return regions
    rate = recording.sample_rate
    return [replace(each, start=each.start / rate, end=each.end / rate) for each in regions]


def _frequency(text: str) -> float | None:
    """Hertz, or None for an open edge, which Audacity writes as -1."""
    hertz = parse_number(text or "-1")
    if hertz is None:
        raise KamtorchError(f"{text[:40]!r} is not a frequency in hertz")
    return None if hertz < 0 else hertz
