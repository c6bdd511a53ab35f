"""The CSV and JSON files of a sweep."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from kamtorch.errors import KamtorchError
from kamtorch.io.atomic import atomic_path, write_text

FORMAT = "kamtorch-sweep"
VERSION = 1
#: The columns of a job's CSV files that hold text. All others are numbers.
TEXT_COLUMNS = ("method", "mixture", "recording", "label")
# A spreadsheet would run a cell that starts with one of these. The guard itself is among them, so
# that reading can undo it.
_GUARDED = ("=", "+", "-", "@", "\t", "\r", "'")
_FOREIGN = "not a file of a kamtorch sweep, or a damaged one"
_DAMAGED = "damaged; delete it and run the job again"

Row = dict[str, Any]


def read_job(folder: Path) -> dict[str, Any]:
    """A job's description, with its resolved settings under `config`."""
    job = read_json(folder / "job.json", id=str, method=str, overrides=dict, mixtures=int)
    with _reading(folder / "config.yaml", _FOREIGN):
        return {**job, "config": dict(yaml.safe_load((folder / "config.yaml").read_bytes()))}


def stream_rows(path: Path) -> Iterator[Row]:
    """A CSV file's rows, if it exists. A last line that is still being written is left out."""
    if not path.exists():
        return
    with _reading(path, _DAMAGED), _opened(path, "r", "utf-8-sig") as file:
        rows = csv.DictReader((line for line in file if line.endswith(("\n", "\r"))), strict=True)
        try:
            for row in rows:
                texts = {column: row.pop(column).removeprefix("'") for column in TEXT_COLUMNS}
                yield {**texts, **{column: float(value) for column, value in row.items()}}
        except csv.Error as error:
            if "end of data" not in str(error):  # which is a line cut short within quotes
                raise


def is_cut_short(path: Path) -> bool:
    """Whether a CSV file ends in mid-row, as a killed job may leave it."""
    if not path.exists():
        return False
    with _reading(path, _DAMAGED), path.open("rb") as file:
        file.seek(max(path.stat().st_size - 2, 0))
        return file.read() != b"\r\n"


def append_rows(path: Path, rows: Sequence[Row]) -> None:
    """Add rows in one write, so that storing a batch costs the same however long the file is."""
    if not rows:
        return
    if not path.exists():
        write_csv(path, rows)
        return
    with _reading(path, _DAMAGED), _opened(path, "r", "utf-8-sig") as file:
        columns = next(csv.reader(file))
    if any(row.keys() != set(columns) for row in rows):
        write_csv(path, [*stream_rows(path), *rows])
        return
    text = io.StringIO()
    csv.DictWriter(text, columns).writerows(map(_cells, rows))
    try:
        with _opened(path, "a") as file:
            file.write(text.getvalue())
    except OSError as error:
        raise KamtorchError(f"{path}: cannot be written: {error.strerror}") from None


def write_csv(path: Path, rows: Iterable[Row]) -> None:
    """Replace a file by these rows, or delete it if there are none.

    Numbers get four decimals, and text stays text in a spreadsheet. Of a stream of rows, the first
    one gives the columns.
    """
    known = rows if isinstance(rows, Sequence) else [x for x in [next(iter(rows), None)] if x]
    if not known:
        path.unlink(missing_ok=True)
        return
    with atomic_path(path) as scratch, _opened(scratch, "w") as file:
        writer = csv.DictWriter(file, list({x: None for row in known for x in row}), "nan")
        writer.writeheader()
        writer.writerows(map(_cells, known))
        if known is not rows:
            writer.writerows(map(_cells, rows))


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Replace a file by this content, with the format's name and version."""
    write_text(path, json.dumps({"format": FORMAT, "version": VERSION, **content}, indent=2) + "\n")


def read_json(path: Path, **required: type) -> dict[str, Any]:
    """What `write_json` wrote. It must have the `required` keys, of these types."""
    with _reading(path, _FOREIGN):
        content = dict(json.loads(path.read_bytes()))
        is_ours, version = content["format"] == FORMAT, int(content["version"])
    if is_ours and version > VERSION:
        raise KamtorchError(f"{path}: format {version} is newer than this kamtorch; upgrade it")
    if not is_ours or not all(isinstance(content.get(key), x) for key, x in required.items()):
        raise KamtorchError(f"{path}: {_FOREIGN}")
    return content


@contextmanager
def _reading(path: Path, fault: str) -> Iterator[None]:
    """Report a failure to parse the file within the block as its `fault`."""
    try:
        yield
    except OSError as error:
        raise KamtorchError(f"{path}: cannot be read: {error.strerror}") from None
    except (AttributeError, KeyError, TypeError, ValueError, csv.Error, yaml.YAMLError):
        raise KamtorchError(f"{path}: {fault}") from None


def _opened(path: Path, mode: str, encoding: str = "utf-8") -> Any:
    return path.open(mode, encoding=encoding, errors="surrogateescape", newline="")


def _cells(row: Row) -> dict[str, str]:
    return {column: _cell(value) for column, value in row.items()}


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_GUARDED) else value
    return f"{round(value, 4) + 0.0:.15g}" if math.isfinite(value) else "nan"
