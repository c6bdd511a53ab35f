"""Work out the columns of a table without a header, or refuse it where they could be two things."""

import re
import unicodedata
from collections.abc import Sequence

from kamtorch.errors import KamtorchError
from kamtorch.io.lists.cells import Line, cell_at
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

Row = tuple[Line, list[str]]


def columns_of(rows: Sequence[Row]) -> dict[str, int]:
    """The meaning of the columns, from all of the rows."""
    first, second, third, fourth = ([cell_at(cells, n) for _, cells in rows] for n in range(4))
    if not any(map(is_time, second)):
        return POINTS if any(second) and all(map(_is_named_point, rows)) else RANGES
    if not all(map(_is_number, first + second)):
        return RANGES  # Sonic Visualiser writes no clock times
    # Sonic Visualiser writes its times with nine decimals, and its values with six digits.
    has_values = _decimals(first) == _SONIC_VISUALISER_DECIMALS and _decimals(second) <= 6
    has_third_number = all(map(_is_number, third))
    if has_values and has_third_number and _decimals(third) == _SONIC_VISUALISER_DECIMALS:
        has_levels = all(map(_is_number, fourth))
        return _NOTE_LAYER if has_levels and any(any(c[4:]) for _, c in rows) else _REGION_LAYER
    is_audacity_export = all(_decimals([cell]) == _AUDACITY_DECIMALS for cell in first + second)
    with rows[0][0].naming_errors():
        if has_third_number and not is_audacity_export:
            raise KamtorchError(
                "of three numbers in a row, the second could be an end, a duration or a value; "
                f"{_ADD_A_HEADER}"
            )
        if has_values:
            raise KamtorchError(
                f"{second[0]!r} could be an end, or a value or name as Sonic Visualiser writes "
                "them; add the header start,end or time,label"
            )
    return RANGES


def _is_named_point(row: Row) -> bool:
    cells = row[1]
    return not _NO_NAME.fullmatch(cell_at(cells, 1)) and not any(map(is_time, cells[2:]))


def _is_number(cell: str) -> bool:
    return parse_time(cell) is not None and ":" not in cell


def _decimals(cells: Sequence[str]) -> int:
    """The most decimals in any cell. A spreadsheet drops the zeros at the end."""
    found = (re.search(r"[.,](\d+)$", unicodedata.normalize("NFKC", cell)) for cell in cells)
    return max(len(each[1]) if each else 0 for each in found)
