"""Tell a table's rows from its titles, comments and headers."""

import re
from dataclasses import dataclass, field

from kamtorch.errors import KamtorchError
from kamtorch.io.lists.cells import SEPARATORS, Line, cell_at
from kamtorch.io.lists.headings import Header, read_header, refuse_other_units
from kamtorch.io.lists.rulers import is_time

_COMMENT = re.compile(r"\s*#(?!N/[AV]|[A-Z/0]+[!?]|#+[,;\t])")  # but not #REF! or #N/A
_SPACED_DECIMAL_COMMAS = re.compile(
    r" *[\d:]+,\d+ +([\d:]+(,\d+)?( [^\t;|]*)?|[^\d\t;|,][^\t;|]*)$"
)
_DASHED_RANGE = re.compile(r"[\d:.,]+ ?[-–—] ?[\d:.,]+( |$)")
_TIME = r"\d[\d:]*(?:[.,]\d+)?"
_RANGE_ROW = re.compile(
    rf'\s*"?({_TIME})(?: ?s)? *(?:[-–—−]|--?>|\.\.) *({_TIME})(?: ?s)?"?(?:([\s,;|]|: )(.*))?'
)
_YEARS = re.compile(r"\s*(19|20)\d\d ?[-–—] ?(19|20)?\d\d\b(?![.,:]\d)")  # as in 2024-25 season
DASH = "-"  # the `separator` of a row such as `1:02-1:03.5 cough`


@dataclass
class Row:
    """A line that is meant as a region, and the line with its frequency range, if any."""

    line: Line
    cells: list[str]
    separator: str
    band: "Row | None" = None


@dataclass
class Table:
    """The rows below one header, or above the first."""

    header: Header | None
    rows: list[Row] = field(default_factory=list)
    titles: list[Row] = field(default_factory=list)
    comments: list[Row] = field(default_factory=list)


def split_tables(lines: list[Line]) -> list[Table]:
    """The tables of a list. Only lines without any time are passed over."""
    tables = [Table(None)]
    for line in lines:
        with line.naming_errors():
            _add_line(line, tables)
    above = tables[0].rows
    if len(tables) > 1 and not any(map(_is_surely_a_region, above)):
        # What stood above the header was a title, such as "Take 3, 19:30".
        tables[0].titles += above
        tables[0].rows = []
    elif not above and any(not _COMMENT.match(line.text) for line in lines):
        raise KamtorchError("no line holds a start and an end, such as 1.5,2.25")
    return tables


def split_range(text: str) -> list[str] | None:
    """The start, end and label of a text such as `1:02-1:03.5 cough`; None for any other."""
    found = _RANGE_ROW.fullmatch(text)
    if found is None:
        return None
    start, end, separator, label = found.groups("")
    if "," in start + end and (separator == "," or "." in start + end):
        raise KamtorchError("a comma in this range could be a decimal mark or a separator")
    return [start, end, label.strip(' \t,;|"').removeprefix("- ")]


def _add_line(line: Line, tables: list[Table]) -> None:
    table = tables[-1]
    header = table.header
    separator = header.separator if header else _separator_of(line)
    cells = line.cells(separator)
    row = Row(line, cells, separator)
    if not header and not _YEARS.match(line.text) and (dashed := split_range(line.text)):
        table.rows.append(Row(line, dashed, DASH))
    # A line with a time in its place is a row, even if its label looks like a header or a comment.
    elif is_time(cell_at(cells, header.columns["start"] if header else 0)):
        table.rows.append(row)
    elif cells[0] == "\\":
        if not table.rows or len(cells) < 3:
            raise KamtorchError("a frequency range needs a label above it, and two frequencies")
        table.rows[-1].band = row
    elif (found := read_header(line)) and not (found.width == 1 and (header or table.rows)):
        tables.append(Table(found))
    elif _COMMENT.match(line.text):
        table.comments.append(row)
    else:
        if not table.rows and not header:
            refuse_other_units(line)
        is_title = _is_title(cells, is_above_all=not table.rows and not header)
        (table.titles if is_title else table.rows).append(row)


def _is_title(cells: list[str], is_above_all: bool) -> bool:
    if is_above_all:
        return not _holds_times(cells)
    # Between rows, a line with several cells or two numbers may be a mistyped region.
    is_lone_text = cells[0][:1].isalpha() and not any(cells[1:])
    return is_lone_text and len(re.findall(r"\d+", cells[0])) < 2


def _is_surely_a_region(row: Row) -> bool:
    start, following = row.cells[0], cell_at(row.cells, 1)
    has_decimals = bool(re.search(r"[.,]\d", start)) and row.separator != " "
    if row.separator == DASH:  # without decimals it may be a title, such as "19:30-21:00"
        return bool(re.search(r"[.,]", start + following))
    return is_time(start) and (is_time(following) or has_decimals)


def _holds_times(cells: list[str]) -> bool:
    """Whether a line is meant as a region, even a mistyped one, and so is no title."""
    times = [cell for cell in cells if is_time(cell)]
    is_range = _DASHED_RANGE.match(cells[0]) and not re.match(r"\d{4}\D\d\d", cells[0])  # a date
    is_mistyped = re.fullmatch(r"\d+[.,:]\d+[^\d\s.,:/-]\S?", cells[0])
    has_fraction = any(re.search(r"[.,:]\d", time) for time in times)
    return bool(is_range or is_mistyped) or len(times) > 1 or has_fraction


def _separator_of(line: Line) -> str:
    """The separator of a line without a header: whatever follows its first time."""
    if _SPACED_DECIMAL_COMMAS.match(line.text):
        return " "
    for separator in "\t;|, ":
        cells = line.cells(separator)
        if len(cells) > 1 and (cells[0] == "\\" or is_time(cells[0])):
            is_numbered = cells[0].removesuffix(".").isdecimal() and not is_time(cells[1])
            if not (separator == " " and is_numbered):  # such as "2024 spring concert"
                return separator
    return next((separator for separator in SEPARATORS[:3] if separator in line.text), "\t")
