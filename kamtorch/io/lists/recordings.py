"""Lists that cover several recordings: keep the rows of the one that is being restored."""

import re
import unicodedata
from pathlib import Path, PurePosixPath

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import has_audio_suffix
from kamtorch.io.lists.cells import Line, cell_at
from kamtorch.io.lists.headings import Header
from kamtorch.io.lists.rows import Row
from kamtorch.io.lists.rulers import is_time


def file_column(rows: list[Row], header: Header | None, recording: Path | None) -> int | None:
    """The column that names each row's recording, known by its heading or by its cells."""
    columns = header.columns if header else {}
    if "file" in columns:
        return columns["file"]
    for place in range(max(len(row.cells) for row in rows)):
        names = {cell_at(row.cells, place) for row in rows}
        is_label = place == columns.get("label") or not header
        if all(map(_is_audio, names)):
            # An editor names a region after its clip, so a label counts only beside our own name.
            if not is_label or place == 0 or _matching(names, recording):
                return place
        elif not is_label and not any(map(is_time, names)) and _matching(names, recording):
            return place
    return None


def own_rows(rows: list[Row], place: int, recording: Path | None) -> list[Row]:
    """The rows whose column `place` names the recording."""
    for row in rows:
        if not cell_at(row.cells, place):
            raise row.line.error("this row names no recording, though the list has a column for it")
    names = {row.cells[place] for row in rows}
    own = _matching(names, recording) if recording else names
    if not own and recording:
        raise KamtorchError(
            f"its rows name other recordings, such as {min(names)[:80]!r}, and none names "
            f"{recording.name}; if they are meant for it, delete the column of file names"
        )
    if len({_path(name) for name in own}) > 1:
        first, second = sorted(own)[:2]
        raise KamtorchError(
            f"its rows name several recordings, and both {first[:80]!r} and {second[:80]!r} "
            "could be meant; keep the rows of one"
        )
    # A data set lists a recording without events as a row with no other cell.
    return [row for row in rows if row.cells[place] in own and sum(map(bool, row.cells)) > 1]


def refuse_sections(titles: list[Line]) -> None:
    """Refuse a list that has a title or a comment for each of several recordings."""
    names: dict[str, Line] = {}
    for line in titles:
        for word in filter(_is_audio, re.findall(r"[^\s,;|\"'#:()\[\]]+", line.text)):
            names.setdefault(word, line)
    if len({line.number for line in names.values()}) > 1:
        (first, _), *_, (last, line) = names.items()
        raise line.error(f"the list has parts for the recordings {first!r} and {last!r}; keep one")


def _is_audio(name: str) -> bool:
    return "." in name and has_audio_suffix(Path(name))


def _matching(names: set[str], recording: Path | None) -> set[str]:
    """The names that fit the recording best: by its stem, then its folders, then its suffix."""
    if recording is None:
        return set()
    own, fits = _path(str(recording.absolute())), {}
    for name in names:
        path = _path(name)
        if own.stem == (path.stem if _is_audio(name) else path.name):
            folders = zip(path.parent.parts[::-1], own.parent.parts[::-1], strict=False)
            fits[name] = sum(theirs == ours for theirs, ours in folders), path.suffix == own.suffix
    best = max(fits.values(), default=None)
    return {name for name, fit in fits.items() if fit == best}


def _path(name: str) -> PurePosixPath:
    """A path from any system, in a form that can be compared."""
    return PurePosixPath(unicodedata.normalize("NFC", name).casefold().replace("\\", "/"))
