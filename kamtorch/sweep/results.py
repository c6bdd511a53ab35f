"""What a job stores, and which of the rows that it finds there still hold."""

import csv
import io
import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import yaml

from kamtorch.errors import KamtorchError
from kamtorch.io.atomic import write_text

FORMAT, VERSION = "kamtorch-sweep", 1
#: The columns of a job's CSV files that hold text. All others are numbers.
TEXT_COLUMNS = ("method", "mixture", "recording", "label")
# A spreadsheet would run a cell that starts with one of these. The guard itself is among them, so
# that reading can undo it.
_GUARDED = ("=", "+", "-", "@", "\t", "\r", "'")
_DETAILS = ("segments.csv", "detections.csv")  # files with any number of rows for a mixture
_FOREIGN = "not a file of a kamtorch sweep, or a damaged one"

Row = dict[str, Any]


class Results:
    """The folder of one job, with the rows that earlier runs left.

    A row is kept only if its mixture's digest in `audio` is unchanged. Of the mixtures in `share`,
    those that one of the job's `other_folders` has finished are taken over. Files are replaced
    whole, so a job that is killed at any moment leaves each row once or not at all. Mixtures that
    failed are tried again.
    """

    def __init__(
        self,
        folder: Path,
        job: Mapping[str, Any],
        config: Mapping[str, Any],
        *,
        audio: Mapping[str, str] | None = None,
        share: Iterable[str] = (),
        other_folders: Iterable[Path] = (),
    ) -> None:
        self.folder = folder
        self.rows: dict[str, Row] = {}
        self.details: dict[str, dict[str, list[Row]]] = {file: {} for file in _DETAILS}
        self.failures: dict[str, str] = {}
        self._take_over(folder, audio)
        if not self.rows:
            write_text(folder / "config.yaml", yaml.safe_dump(dict(config), sort_keys=False))
            _write_json(folder / "job.json", job)
        if audio is not None:
            self._store()  # stale rows go first, or the new digests would pass them as current
            checked = datetime.now(UTC).isoformat(timespec="microseconds")
            _write_json(folder / "audio.json", {"checked": checked, "digests": audio})
        missing = set(share) - self.rows.keys()
        for other in other_folders if missing else ():
            self._take_over(other, audio, missing)
        if missing & self.rows.keys():
            self._store()
        (folder / "failures.csv").unlink(missing_ok=True)

    def add(self, rows: Iterable[Row], *details: Iterable[Row]) -> None:
        self.rows.update({row["mixture"]: row for row in rows})
        for file, more in zip(_DETAILS, details, strict=False):
            self.details[file].update(_by_mixture(more))
        self._store()

    def fail(self, mixture: str, cause: str) -> None:
        self.failures[mixture] = cause
        rows = [{"mixture": name, "error": self.failures[name]} for name in sorted(self.failures)]
        write_csv(self.folder / "failures.csv", rows)

    def _take_over(
        self, folder: Path, audio: Mapping[str, str] | None, names: set[str] | None = None
    ) -> None:
        rows = current_rows(folder, audio)
        taken = rows.keys() if names is None else names & rows.keys()
        self.rows |= {name: rows[name] for name in taken}
        for file, details in self.details.items():
            details |= _by_mixture(x for x in read_rows(folder, file) if x["mixture"] in taken)

    def _store(self) -> None:
        names = sorted(self.rows)
        tables = {f: [x for n in names for x in by.get(n, ())] for f, by in self.details.items()}
        # Written last, so that a mixture that has its row also has its details.
        tables["results.csv"] = [self.rows[name] for name in names]
        for file, rows in tables.items():
            if rows:
                write_csv(self.folder / file, rows)
            else:
                (self.folder / file).unlink(missing_ok=True)


def current_rows(folder: Path, digests: Mapping[str, str] | None) -> dict[str, Row]:
    """A folder's rows by mixture, less those that were made of other audio than `digests` say."""
    # Read first: a job that starts meanwhile can then make a row seem stale, but never current.
    own = read_audio_digests(folder).get("digests", {})
    rows = {row["mixture"]: row for row in read_rows(folder)}
    if digests is None:
        return rows
    return {x: row for x, row in rows.items() if own and own.get(x) == digests.get(x)}


def read_audio_digests(folder: Path) -> dict[str, Any]:
    """The `digests` of a folder's audio, and when it was `checked`. The first release has none."""
    path = folder / "audio.json"
    return _read_json(path, checked=str, digests=dict) if path.exists() else {}


def read_job(folder: Path) -> dict[str, Any]:
    """A job's description, with its resolved settings under `config`."""
    job = _read_json(folder / "job.json", id=str, method=str, overrides=dict, mixtures=int)
    with _reading(folder / "config.yaml") as content:
        return {**job, "config": dict(yaml.safe_load(content))}


def read_rows(folder: Path, file: str = "results.csv") -> list[Row]:
    """The rows of one of a job's CSV files, if it has that file."""
    if not (folder / file).exists():
        return []
    read_job(folder)
    with _reading(folder / file, "damaged; delete it and run the job again") as content:
        text = io.StringIO(content.decode("utf-8-sig", "surrogateescape"), newline="")
        return [_parsed(row) for row in csv.DictReader(text)]


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """Write rows, with numbers to four decimals and text that stays text in a spreadsheet."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list({column: None for row in rows for column in row}))
    writer.writeheader()
    writer.writerows({column: _cell(value) for column, value in row.items()} for row in rows)
    write_text(path, text.getvalue())


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps({"format": FORMAT, "version": VERSION, **content}, indent=2) + "\n")


def _read_json(path: Path, **required: type) -> dict[str, Any]:
    with _reading(path) as text:
        content = dict(json.loads(text))
        is_ours, version = content["format"] == FORMAT, int(content["version"])
    if is_ours and version > VERSION:
        raise KamtorchError(f"{path}: format {version} is newer than this kamtorch; upgrade it")
    if not is_ours or not all(isinstance(content.get(key), kind) for key, kind in required.items()):
        raise KamtorchError(f"{path}: {_FOREIGN}")
    return content


@contextmanager
def _reading(path: Path, fault: str = _FOREIGN) -> Iterator[bytes]:
    """A file's bytes. A failure to parse them within the block is reported as the `fault`."""
    try:
        yield path.read_bytes()
    except OSError as error:
        raise KamtorchError(f"{path}: cannot be read: {error.strerror}") from None
    except (AttributeError, KeyError, TypeError, ValueError, csv.Error, yaml.YAMLError):
        raise KamtorchError(f"{path}: {fault}") from None


def _by_mixture(rows: Iterable[Row]) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row["mixture"]].append(row)
    return groups


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_GUARDED) else value
    return f"{round(value, 4) + 0.0:.15g}" if math.isfinite(value) else "nan"


def _parsed(row: dict[str, str]) -> Row:
    texts = {column: row.pop(column).removeprefix("'") for column in TEXT_COLUMNS}
    return {**texts, **{column: float(value) for column, value in row.items()}}
