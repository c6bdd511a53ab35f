"""Lists with a row for each region: Audacity's, REAPER's, Audition's, and any plain CSV."""

import re
from dataclasses import replace

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import AudioFile
from kamtorch.io.lists import placing, recordings, rulers, unheaded
from kamtorch.io.lists.cells import Line, cell_at
from kamtorch.io.lists.headings import Header
from kamtorch.io.lists.names import unescape_formulas, with_named_band, with_setting
from kamtorch.io.lists.rows import Row, Table, split_range, split_tables
from kamtorch.io.lists.rulers import TimeParser, is_time, sample_seconds, timecode_seconds
from kamtorch.io.lists.timecode import is_timecode, parse_frame_rate
from kamtorch.io.lists.times import parse_number
from kamtorch.regions import Region

_TIME_OF_DAY = re.compile(r"\d\d:\d\d:\d\d")  # editors write an elapsed hour with one digit
_MOST_FRAMES_A_SECOND = 120  # the fastest video; larger counts must be samples


def read(lines: list[Line], recording: AudioFile | None, notes: list[str]) -> list[Region]:
    """The regions of each table in the lines. What is not used is added to `notes`."""
    times, tables, regions = TimeParser(), split_tables(lines), []
    titles = [row.line for table in tables for row in table.titles]
    comments = [row.line for table in tables for row in table.comments]
    # A preamble may name many files; only titles between the rows divide the list.
    first_row = min((table.rows[0].line for table in tables if table.rows), default=Line(0, ""))
    if any(line > first_row for line in titles + comments):
        recordings.refuse_sections(sorted(titles + comments))
    for table in tables:
        if table.rows and table.header:
            _drop_row_names(table.rows, table.header)
        if table.rows:
            notes += _keep_own_rows(table, recording)
        if table.rows:
            regions += _Reader(table, times, recording).regions()
        if table.rows and table.header and table.header.unused:
            notes.append(f"these columns are not used: {', '.join(table.header.unused)[:200]}")
    if titles := sorted(line for line in titles if re.search(r"\d", line.text)):
        more = f", as are {len(titles) - 1:,} more" if titles[1:] else ""
        notes.append(f"line {titles[0].number} is taken as a title{more}: {titles[0].text[:60]!r}")
    return regions


def _keep_own_rows(table: Table, recording: AudioFile | None) -> list[str]:
    """Drop the rows that name other recordings, and return a note on them."""
    rows, path = table.rows, recording.path if recording else None
    place = recordings.file_column(rows, table.header, path)
    if place is None:
        return []
    table.rows = recordings.own_rows(rows, place, path)
    for row in () if table.header else table.rows:
        del row.cells[place]
    dropped = len(rows) - len(table.rows)
    return [f"{dropped:,} of {len(rows):,} rows are for other recordings"] if dropped else []


def _drop_row_names(rows: list[Row], header: Header) -> None:
    """R and pandas can put a name before each row, and no heading above those names."""
    if any(len(row.cells) != header.width + 1 for row in rows):
        return
    if not all(_reads_shifted(row, header) for row in rows):
        return
    is_quoted = all(re.match(r'"[^"]+".*[\s,;]\d', row.line.text) for row in rows)
    is_numbered = len(rows) > 1 and unheaded.is_counting([row.cells[0] for row in rows])
    if is_quoted or (is_numbered and header.separator != ","):  # a comma may be a decimal mark
        for row in rows:
            del row.cells[0]


def _reads_shifted(row: Row, header: Header) -> bool:
    """Whether the cell to the right of each column of times is a time as well."""
    places = [header.columns[x] + 1 for x in ("start", "end", "duration") if x in header.columns]
    return all(is_time(cell_at(row.cells, place)) for place in places)


class _Reader:
    def __init__(self, table: Table, times: TimeParser, recording: AudioFile | None) -> None:
        self._rows, self._times, self._recording = table.rows, times, recording
        self._has_header = table.header is not None
        unknown = _unknown_columns(table.rows, table.header) if table.header else []
        for row in table.rows:
            with row.line.naming_errors():
                _refuse_ambiguous_columns(row, table.header, unknown)
        self._header = table.header or Header(unheaded.columns_of(table))
        place = self._header.columns.get("format")
        self._has_units = any(cell_at(row.cells, place) for row in table.rows)

    def regions(self) -> list[Region]:
        header, recording = self._header, self._recording
        regions = [self._region(row) for row in self._rows]
        if not self._has_header:
            unheaded.refuse_unproven_times(self._rows, header.columns)
        starts = [cell_at(row.cells, header.columns["start"]) for row in self._rows]
        if header.counts == "frames" and 0 < max(region.end for region in regions) < 1:
            raise KamtorchError("its frames could be samples or frames of video; give seconds")
        if header.zero == "midnight":
            return placing.from_midnight(regions, recording)
        if header.zero == "file" or header.counts == "frames":
            return regions
        placed = placing.from_unstated(regions, all(map(_TIME_OF_DAY.match, starts)), recording)
        is_reapers = header.is_reaper_export and all(x.cells[0][:1] in "RrMm" for x in self._rows)
        if placed is regions and is_reapers and all(map(str.isdecimal, starts)):
            return _as_samples_if_too_long(regions, recording)
        return placed

    def _region(self, row: Row) -> Region:
        columns = self._header.columns
        cells = {name: cell_at(row.cells, place) for name, place in columns.items()}
        if self._has_header:
            is_last = row.separator == " " and columns.get("label") == self._header.width - 1
            words = row.cells[columns["label"] :] if is_last else [cells.get("label", "")]
            label = unescape_formulas(" ".join(words))
        else:
            joint = " " if row.separator == "\t" else row.separator
            label = joint.join(filter(None, row.cells[columns["label"] :]))
        with row.line.naming_errors():
            unit = cells.get("format", "")
            if self._has_units and not unit:
                raise KamtorchError("this row lacks the time format that the others have")
            if not cells.get("end") and not cells.get("duration") and self._has_header:
                dashed = split_range(cells["start"])
                cells |= {"start": dashed[0], "end": dashed[1]} if dashed and not dashed[2] else {}
            start = end = self._seconds(cells["start"], unit)
            if cells.get("end"):
                end = self._seconds(cells["end"], unit)
            elif cells.get("duration"):
                end = round(start + self._seconds(cells["duration"], unit), 9)
            low, high = _frequency(cells.get("low", "")), _frequency(cells.get("high", ""))
            region = Region(start, end, low=low, high=high, label=label)
            for name in ("strength", "tool"):
                region = with_setting(region, name, cells.get(name, ""))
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


def _unknown_columns(rows: list[Row], header: Header) -> list[tuple[int, str]]:
    """The columns that could hold the ends of the regions, if no column is headed so."""
    if {"end", "duration"} & header.columns.keys():
        return []
    unknown = []
    for place, name in header.unknown:
        cells = [cell_at(row.cells, place) for row in rows]
        is_index = place == 0 and not name and all(map(str.isdecimal, cells))  # as pandas writes
        if not is_index and not (unheaded.is_counting(cells) and len(rows) > 1 + bool(place)):
            unknown.append((place, name))
    return unknown


def _refuse_ambiguous_columns(
    row: Row, header: Header | None, unknown: list[tuple[int, str]]
) -> None:
    cells = row.cells
    is_alone = row.separator == "," or len(cells) == 1
    is_spaced = is_alone and re.match(r"\d+ \d", cells[0]) and is_time(cells[0])
    if is_spaced and not (header and header.counts):
        raise KamtorchError(f"the space in {cells[0]!r} could separate thousands or columns")
    if row.separator == ",":
        are_whole = [bool(re.fullmatch(r"[\d:]+", cell)) for cell in cells[:3]]
        is_fraction = are_whole[:2] == [True] * 2 and bool(re.fullmatch(r"0\d+", cells[1]))
        is_fraction |= are_whole[:2] == [True] * 2 and ":" in cells[0] and ":" not in cells[1]
        if any(cells[header.width :]) if header else are_whole == [True] * 3 or is_fraction:
            raise KamtorchError(
                "too many commas, so the columns are ambiguous; write decimals with a point, "
                "quote text, or separate the columns with semicolons"
            )
    for place, name in unknown:
        if is_time(cell_at(cells, place)):
            column = f"the column {name[:40]!r}" if name else "a column without a heading"
            raise KamtorchError(
                f"{column} could be an end or a duration; head it end, duration or value"
            )
    if header and any(beyond := cells[header.width :]):
        is_label = row.separator == " " and header.columns.get("label") == header.width - 1
        if _reads_shifted(row, header) or (not is_label and any(map(is_time, beyond))):
            raise KamtorchError(
                f"this row has {len(cells)} columns and the header {header.width}, so the times "
                "could be in other columns; give each column a heading"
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
