"""What the header of a table says that its columns hold."""

import re
import unicodedata
from typing import NamedTuple

from kamtorch.errors import KamtorchError
from kamtorch.io.lists.cells import SEPARATORS, Line
from kamtorch.io.lists.rulers import is_time

# In English, German, French, Spanish, Italian and Dutch, without accents.
_HEADINGS = {
    "start": "start, begin, onset, from, in, anfang, beginn, von, startzeit, debut, inicio, inizio",
    "time": ", position, location, timestamp, frame, elapsed",
    "end": "end, stop, offset, to, out, ende, bis, endzeit, fin, fine, eind, einde",
    "duration": "duration, length, dauer, lange, duree, duracion, durata, duur",
    "label": "name, label, text, title, event label, marker name, nom, nombre, nome, naam",
    "low": "low, extent start",
    "high": "high, extent end",
    "format": "format",
    "strength": "strength",
    "tool": "tool",
    "file": "file, filename, file name, path, filepath, file path, recording, datei, fichier",
    # Numbers that are known not to be times.
    "number": "id, no, nr, number, nummer, numero, index, unnamed",
    "other": "value, height, level, confidence, score, pitch, channel, color, colour",
}
_MEANINGS = {word: meaning for meaning, words in _HEADINGS.items() for word in words.split(", ")}
_TIME_WORDS = {"time", "timecode", "tc", "of", "day", "sample", "samples", "zeit", "temps", "tijd"}
_UNIT_WORDS = {"s", "sec", "secs", "seconds", "sek", "sekunden", "freq", "frequency", "hz"}
_OTHER_UNIT = re.compile(
    r"(start|end|time|duration|length)[a-z]*[\W_]+(ms|milli|min|frame)s?", re.IGNORECASE
)
_TIMES = ("start", "end", "duration")


class Header(NamedTuple):
    """The columns of a table."""

    columns: dict[str, int]
    separator: str = ""  # empty if the table has no header, and each row shows its own
    width: int = 0
    unknown: tuple[tuple[int, str], ...] = ()  # the places and names of the other columns
    counts: str = ""  # "samples", or Sonic Visualiser's "frames", if the times are not seconds
    zero: str = ""  # "midnight" or "file", if stated
    is_reaper_export: bool = False
    unused: tuple[str, ...] = ()  # the headings of the columns that the reader passes over


def read_header(line: Line) -> Header | None:
    """Parse a line as a header; None if it is not one."""
    for separator in (*SEPARATORS, " "):
        cells = line.cells(separator)
        if separator == " " and cells[0] == "#":  # NumPy writes its header as a comment
            del cells[0]
        meanings = [_meaning(cell) for cell in cells]
        if "start" not in meanings:
            meanings = ["start" if meaning == "time" else meaning for meaning in meanings]
        filled = [meaning for meaning, cell in zip(meanings, cells, strict=True) if cell]
        is_header = "start" in filled and not any(map(is_time, cells))
        if separator == " " or len(filled) == 1:
            is_header &= all(filled) and (len(filled) > 1 or not _splits_otherwise(line, separator))
        elif len(list(filter(None, filled))) == 1:
            is_header &= not re.search(r"\d", line.text)
        if is_header:
            return _header(cells, meanings, separator)
    return None


def has_time_heading(cells: list[str]) -> bool:
    """Whether any cell heads a column of times, with a word that titles seldom use."""
    words = (word for cell in cells for word in _words(cell) if len(word) > 3 and word != "from")
    return any(_MEANINGS.get(word) in _TIMES for word in words)


def refuse_other_units(line: Line) -> None:
    """Refuse a header of times in milliseconds, minutes or frames of video."""
    if _OTHER_UNIT.search(line.text) and not any(map(is_time, line.text.split())):
        raise KamtorchError("the times are not in seconds; give seconds, 1:02.5 or samples")


def _header(cells: list[str], meanings: list[str | None], separator: str) -> Header:
    columns = {name: place for place, name in reversed(list(enumerate(meanings))) if name}
    used = ["start", "end" if "end" in columns else "duration"]
    for name in used:
        if len(alike := [c for c, m in zip(cells, meanings, strict=True) if m == name]) > 1:
            raise KamtorchError(f"both {alike[0]!r} and {alike[1]!r} could be the {name}; keep one")
    words = [_words(cells[columns[name]]) for name in used if name in columns]
    in_samples = [bool({"sample", "samples"} & set(each)) for each in words]
    if any(in_samples) != all(in_samples):
        raise KamtorchError("only some of the times are headed as samples; give all in one unit")
    is_frames = words[0] in (["frame"], ["startframe"])
    counts = "frames" if is_frames else "samples" if all(in_samples) else ""
    zero = "midnight" if "day" in words[0] else "file" if "elapsed" in words[0] else ""
    named = zip(cells, meanings, strict=True)
    unknown = tuple((at, cell) for at, (cell, m) in enumerate(named) if not m and cell != "#")
    is_reaper_export = cells[0] == "#" and all(name in columns for name in _TIMES)
    known = {at for name, at in columns.items() if name != "other"}
    unused = tuple(cell for at, cell in enumerate(cells) if at not in known and cell.strip("#"))
    return Header(columns, separator, len(cells), unknown, counts, zero, is_reaper_export, unused)


def _splits_otherwise(line: Line, separator: str) -> bool:
    """Whether a line that is one cell with this separator is several with another."""
    return any(other in line.text for other in SEPARATORS.replace(separator, ""))


def _meaning(cell: str) -> str | None:
    words = _words(cell)
    if words in (["startframe"], ["endframe"]):  # Sonic Visualiser's, unlike `start_frame`
        return words[0].removesuffix("frame")
    rest = [word for word in words if word not in _TIME_WORDS | _UNIT_WORDS]
    if not rest and (re.search(r"\d", cell) or not set(words) & {*_TIME_WORDS, "seconds"}):
        return None
    return _MEANINGS.get(" ".join(rest))


def _words(cell: str) -> list[str]:
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", cell))
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())
