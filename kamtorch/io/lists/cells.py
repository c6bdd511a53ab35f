"""Split a list's lines into cells, however a spreadsheet saved them."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from kamtorch.errors import KamtorchError

SEPARATORS = "\t;,|"


class LineError(KamtorchError):
    """What is wrong with one line of a list."""

    number = 0


class Line(NamedTuple):
    """A line of a list, counted from 1."""

    number: int
    text: str

    @property
    def is_blank(self) -> bool:
        """Whether it is an empty row, or a spreadsheet's hint at the separator."""
        text = self.text
        return not text.strip(' \t,;|"\xa0') or bool(re.fullmatch(r'"?sep=."?', text.strip()))

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        """Attach this line's number to any error that is raised within the block."""
        try:
            yield
        except LineError:
            raise
        except (KamtorchError, csv.Error) as cause:
            raise self.error(str(cause)) from None

    def error(self, message: str) -> LineError:
        """An error that names this line."""
        error = LineError(message)
        error.number = self.number
        return error

    def cells(self, separator: str) -> list[str]:
        """Its cells, without quotes and padding."""
        # Audacity quotes nothing, so a quotation mark in a label is part of its text.
        if separator == "\t" and not self.text.startswith('"'):
            return [cell.strip() for cell in self.text.split("\t")]
        with self.naming_errors():
            rows = csv.reader([self.text.strip(" ")], delimiter=separator, skipinitialspace=True)
            return [cell.strip() for cell in next(rows)]


def cell_at(cells: list[str], place: int | None) -> str:
    """A cell, or nothing if the row is too short or the column does not exist."""
    return cells[place] if place is not None and place < len(cells) else ""


def find_setting(lines: Iterable[Line], name: str) -> tuple[Line, str] | None:
    """The first line of the form `Name: value`, and its value."""
    words = r"\s+".join(name.split())
    pattern = re.compile(rf'[\s",;|]*{words}\s*:[\s",;|]*(.*?)[\s",;|]*', re.IGNORECASE)
    for line in lines:
        if len(line.text) < 1000 and (found := pattern.fullmatch(line.text)):
            return line, " ".join(found[1].split())
    return None
