"""Work out the columns of a table without a header, or refuse it where they could be two things."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

from kamtorch.io.lists.cells import SEPARATORS, cell_at
from kamtorch.io.lists.headings import has_time_heading
from kamtorch.io.lists.rows import DASH, Row, Table, split_range
from kamtorch.io.lists.rulers import is_time
from kamtorch.io.lists.times import parse_time

RANGES = {"start": 0, "end": 1, "label": 2}
POINTS = {"start": 0, "label": 1}
_REGION_LAYER = {"start": 0, "duration": 2, "label": 3}
_NOTE_LAYER = {"start": 0, "duration": 2, "label": 4}
_AUDACITY_DECIMALS = 6  # digits after the point in its times, by which we recognise it
_SONIC_VISUALISER_DECIMALS = 9  # likewise
# A second cell like this is a mistyped end or the unit of the time, not the name of a point.
_NO_NAME = re.compile(
    r"[-+#]?[\d.,:]*\d[.,:][\d.,:]*\S{0,3}|\d+[^\W\d]?|#[A-Z/0]+[!?]|#N/[AV]|#{2,}"
    r"|ms|min|minutes?|h|[ap]\.?m\.?|samples|frames",
    re.IGNORECASE,
)
_ADD_A_HEADER = "add a header such as start,end,label or time,value,duration,label"
_WHOLE = re.compile(r"(\d{1,9})(?:[.,]0{0,2})?")  # as spreadsheets write a row's number
_TIME_IN_TEXT = re.compile(r"\d[:.,]\d|\d ?[-–—] ?\d")
_LONGEST_RANGE = 30.0  # seconds; no noise is this long, so `7,95` is more likely row 7
_LONGEST_LONE_RANGE = 2.0  # seconds; `1,9.5` alone is as likely row 1, with a noise at 9.5 s


def columns_of(table: Table) -> dict[str, int]:
    """The meaning of the columns, from all of the rows. Dashed lists get a cell for each end."""
    if any(row.separator == DASH for row in table.rows):
        _align_points_with_ranges(table)
        return RANGES
    columns = _columns(table.rows)
    if columns is POINTS:
        # In a list of points, a title differs from a mistyped row only by its separator.
        named = [row for row in table.rows if len(row.cells) > 1]
        separator = named[-1].separator
        unclear = [row for row in named if row.separator != separator]
        unclear += [x for x in table.titles if x.separator == separator and any(x.cells[1:])]
        if unclear:
            raise unclear[0].line.error("this could be a title or a point; start a title with #")
    _refuse_unknown_header(table)
    return columns


def is_counting(cells: Sequence[str]) -> bool:
    """Whether cells count as rows are numbered, in any order: 0 or 1 and on, or three in a run."""
    numbers = sorted(_whole_numbers(cells))
    is_run = bool(numbers) and numbers[-1] - numbers[0] == len(numbers) - 1
    return is_run and (numbers[0] <= 1 or len(numbers) >= 3)


def refuse_unproven_times(rows: Sequence[Row], columns: dict[str, int]) -> None:
    """Refuse rows whose first column may be their numbers, or that hold a time we did not use."""
    if columns not in (RANGES, POINTS) or any(row.separator == DASH for row in rows):
        return
    first, second = ([cell_at(row.cells, place) for row in rows] for place in range(2))
    ends = second if columns is RANGES else [""] * len(rows)
    if all(_decimals([cell]) == _AUDACITY_DECIMALS for cell in first + ends):
        return
    is_whole = bool(_whole_numbers(first))
    for row, end in zip(rows, ends, strict=True):
        rest = row.cells[columns["label"] :]
        if row.separator == " " and end and not is_whole:
            rest = rest[:1]  # the later words of a label may be numbers
        for cell in rest:
            is_clock = is_time(cell) and ":" in cell and not _is_length(cell, row.cells[0], end)
            is_stray = is_time(cell) and (is_whole or not end)
            if is_clock or is_stray or (is_whole and not end and _TIME_IN_TEXT.search(cell)):
                raise row.line.error(f"{cell[:40]!r} could be a time as well; {_ADD_A_HEADER}")
    if is_whole and _may_be_numbered(first, ends):
        raise rows[0].line.error(
            f"the first column ({', '.join(first[:3])}) could be row numbers or seconds; "
            "add a header such as number,time,label or start,end,label"
        )


def _may_be_numbered(first: list[str], ends: list[str]) -> bool:
    """Whether whole numbers, read as starts, give what numbered points would give."""
    if any(":" in end for end in ends):
        return True
    spans = sorted(zip(_whole_numbers(first), (parse_time(x) or 0 for x in ends), strict=True))
    if any(end > start for (_, end), (start, _) in pairwise(spans)):
        return True  # ranges that begin at their row numbers overlap
    if any(end - start > _LONGEST_RANGE for start, end in spans):
        return True
    if not is_counting(first):
        return False
    is_long = spans[-1][1] - spans[-1][0] > _LONGEST_LONE_RANGE
    return len(spans) >= 3 or is_long or (len(spans) == 2 and not any(ends))


def _whole_numbers(cells: Sequence[str]) -> list[int]:
    """The cells as numbers if they are all whole and different, else nothing."""
    found = (_WHOLE.fullmatch(cell) for cell in cells)
    numbers = [int(each[1]) for each in found if each]
    return numbers if len(set(numbers)) == len(cells) else []


def _is_length(cell: str, start: str, end: str) -> bool:
    times = [parse_time(each) or 0 for each in (start, cell, end)]
    return abs(times[0] + times[1] - times[2]) < 0.002  # each is rounded to a millisecond


def _align_points_with_ranges(table: Table) -> None:
    for row in table.titles:
        with row.line.naming_errors():
            if split_range(row.line.text):
                raise row.line.error("this could be a title or a range; start a title with #")
    for row in table.rows:
        if row.separator != DASH:
            if not _is_named_point(row) or is_time(cell_at(row.cells, 1)):
                raise row.line.error("this row is not a range like 1.5-2.25, as others are")
            row.cells.insert(1, "")


def _refuse_unknown_header(table: Table) -> None:
    """A line above the rows with a cell for each of their columns is a header we cannot read."""
    first = table.rows[0]
    width = len(_without_empty_end(first.line.cells(first.separator)))
    for row in [*table.titles, *table.comments]:
        if row.line.number > first.line.number:
            continue
        for separator in {first.separator, *SEPARATORS}:
            cells = _without_empty_end(row.line.cells(separator))
            if any(map(is_time, cells)) or sum(map(bool, cells)) < 2:
                continue
            if cells[0].startswith("#") and cells[0] != "#":
                is_header = has_time_heading(cells) and len(cells) == width
            elif separator == " ":
                is_header = has_time_heading(cells) and abs(len(cells) - width) <= 1
                # Most titles have spaces, so others count only where the rows are suspect too.
                is_header |= first.separator == " " and len(cells) == width and _overlap(table.rows)
            else:
                is_header = separator == first.separator and len(cells) >= max(width - 1, 3)
                is_header |= separator == first.separator and len(cells) == width
                is_header |= has_time_heading(cells)
            if is_header:
                raise row.line.error(
                    "this could be a title or a header, but no column is headed as a start in "
                    "seconds; head the columns start, end and label, or start a title with #"
                )


def _overlap(rows: Sequence[Row]) -> bool:
    """Whether the first two columns, read as ranges, overlap, or give one that is long."""
    spans = sorted([parse_time(cell_at(row.cells, n)) or 0 for n in range(2)] for row in rows)
    if len(spans) == 1:
        return spans[0][1] - spans[0][0] > _LONGEST_LONE_RANGE
    return any(end > start for (_, end), (start, _) in pairwise(spans))


def _without_empty_end(cells: list[str]) -> list[str]:
    return cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=0)]


def _columns(rows: Sequence[Row]) -> dict[str, int]:
    first, second, third, fourth = ([cell_at(row.cells, n) for row in rows] for n in range(4))
    if not any(map(is_time, second)):
        return POINTS if any(second) and all(map(_is_named_point, rows)) else RANGES
    if not all(map(_is_number, first + second)):
        return RANGES  # Sonic Visualiser writes no clock times
    # Sonic Visualiser writes its times with nine decimals, and its values with six digits.
    has_values = _decimals(first) == _SONIC_VISUALISER_DECIMALS and _decimals(second) <= 6
    has_third_number = all(map(_is_number, third))
    if has_values and has_third_number and _decimals(third) == _SONIC_VISUALISER_DECIMALS:
        has_levels = all(map(_is_number, fourth)) and any(any(row.cells[4:]) for row in rows)
        return _NOTE_LAYER if has_levels else _REGION_LAYER
    is_audacity_export = all(_decimals([cell]) == _AUDACITY_DECIMALS for cell in first + second)
    if has_third_number and not is_audacity_export:
        raise rows[0].line.error(
            "of three numbers in a row, the second could be a start, an end, a duration or a "
            f"value; {_ADD_A_HEADER}"
        )
    if has_values:
        raise rows[0].line.error(
            f"{second[0]!r} could be an end, or a value or name as Sonic Visualiser writes "
            "them; add the header start,end or time,label"
        )
    return RANGES


def _is_named_point(row: Row) -> bool:
    cells = row.cells
    return not _NO_NAME.fullmatch(cell_at(cells, 1)) and not any(map(is_time, cells[2:]))


def _is_number(cell: str) -> bool:
    return parse_time(cell) is not None and ":" not in cell


def _decimals(cells: Sequence[str]) -> int:
    """The most decimals in any cell. A spreadsheet drops the zeros at the end."""
    found = (re.search(r"[.,](\d+)$", unicodedata.normalize("NFKC", cell)) for cell in cells)
    return max(len(each[1]) if each else 0 for each in found)
