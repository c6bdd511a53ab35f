"""What a job stores, and which of the rows that it finds there still hold."""

import csv
import io
import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from kamtorch.errors import KamtorchError
from kamtorch.io.atomic import write_text

FORMAT, VERSION = "kamtorch-sweep", 1
#: The columns of `results.csv` and `segments.csv` that hold text. All others are numbers.
TEXT_COLUMNS = ("method", "mixture", "recording", "label")
# A spreadsheet would run a cell that starts with one of these. The guard itself is among them, so
# that reading can undo it.
_GUARDED = ("=", "+", "-", "@", "\t", "\r", "'")

Row = dict[str, Any]


class Audio(NamedTuple):
    """A digest of what each mixture is made of, and when that was looked at, in ISO form."""

    digests: Mapping[str, str]
    checked: str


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
        self.segments: dict[str, list[Row]] = {}
        self.failures: dict[str, str] = {}
        self._take_over(folder, audio)
        if not self.rows:
            write_text(folder / "config.yaml", yaml.safe_dump(dict(config), sort_keys=False))
            _write_json(folder / "job.json", job)
        if audio is not None:
            self._store_with(audio)
        missing = set(share) - self.rows.keys()
        for other in other_folders if missing else ():
            self._take_over(other, audio, missing)
        if missing & self.rows.keys():
            self._store()
        (folder / "failures.csv").unlink(missing_ok=True)

    def add(self, rows: Iterable[Row], segments: Iterable[Row] = ()) -> None:
        self.rows.update({row["mixture"]: row for row in rows})
        self.segments.update(_by_mixture(segments))
        self._store()

    def fail(self, mixture: str, cause: str) -> None:
        self.failures[mixture] = cause
        rows = [{"mixture": name, "error": self.failures[name]} for name in sorted(self.failures)]
        write_csv(self.folder / "failures.csv", rows)

    def _take_over(
        self, folder: Path, audio: Mapping[str, str] | None, names: set[str] | None = None
    ) -> None:
        rows = current_rows(folder, audio)
        segments = _by_mixture(read_rows(folder, "segments.csv"))
        for name in rows if names is None else names & rows.keys():
            self.rows[name], self.segments[name] = rows[name], segments.get(name, [])

    def _store_with(self, audio: Mapping[str, str]) -> None:
        """Stale rows go before the new digests come, which would otherwise vouch for them."""
        self._store()
        checked = datetime.now(UTC).isoformat(timespec="microseconds")
        _write_json(self.folder / "audio.json", {"checked": checked, "digests": audio})

    def _store(self) -> None:
        names = sorted(self.rows)
        # In this order, a mixture that has its row also has its segments.
        tables = {
            "segments.csv": [row for name in names for row in self.segments.get(name, ())],
            "results.csv": [self.rows[name] for name in names],
        }
        for file, rows in tables.items():
            if rows:
                write_csv(self.folder / file, rows)
            else:
                (self.folder / file).unlink(missing_ok=True)


def current_rows(folder: Path, digests: Mapping[str, str] | None) -> dict[str, Row]:
    """A folder's rows by mixture, less those that were made of other audio than `digests` say."""
    # Read first: a job that starts meanwhile can then make a row seem stale, but never current.
    own = read_audio_digests(folder)
    rows = {row["mixture"]: row for row in read_rows(folder)}
    if digests is None:
        return rows
    return {x: row for x, row in rows.items() if own and own.digests.get(x) == digests.get(x)}


def read_audio_digests(folder: Path) -> Audio | None:
    """What the folder's rows were made of. The first release did not store that."""
    path = folder / "audio.json"
    if not path.exists():
        return None
    stored = _read_json(path, checked=str, digests=dict)
    return Audio(stored["digests"], stored["checked"])


def read_job(folder: Path) -> dict[str, Any]:
    """A job's description, with its resolved settings under `config`."""
    job = _read_json(folder / "job.json", id=str, method=str, overrides=dict, mixtures=int)
    path = folder / "config.yaml"
    try:
        return {**job, "config": dict(yaml.safe_load(path.read_bytes()))}
    except OSError as error:
        raise _unreadable(path, error) from None
    except (TypeError, ValueError, yaml.YAMLError):
        raise _foreign(path) from None


def read_rows(folder: Path, file: str = "results.csv") -> list[Row]:
    """The rows of a job's `results.csv` or `segments.csv`, if it has one yet."""
    path = folder / file
    if not path.exists():
        return []
    read_job(folder)
    try:
        with path.open(encoding="utf-8-sig", errors="surrogateescape", newline="") as text:
            return [_parsed(row) for row in csv.DictReader(text)]
    except FileNotFoundError:  # its own job has just found all of them stale
        return []
    except OSError as error:
        raise _unreadable(path, error) from None
    except (AttributeError, KeyError, TypeError, ValueError, csv.Error):
        raise KamtorchError(f"{path}: damaged; delete it and run the job again") from None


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
    try:
        content = json.loads(path.read_bytes())
        is_ours = content["format"] == FORMAT
        is_too_new = is_ours and content["version"] > VERSION
    except OSError as error:
        raise _unreadable(path, error) from None
    except (KeyError, TypeError, ValueError):
        raise _foreign(path) from None
    if is_too_new:
        raise KamtorchError(
            f"{path}: format {content['version']} is newer than this kamtorch, "
            f"which reads up to {VERSION}; upgrade kamtorch"
        )
    if not is_ours or not all(isinstance(content.get(key), x) for key, x in required.items()):
        raise _foreign(path)
    return dict(content)


def _unreadable(path: Path, error: OSError) -> KamtorchError:
    return KamtorchError(f"{path}: cannot be read: {error.strerror}")


def _foreign(path: Path) -> KamtorchError:
    return KamtorchError(f"{path}: not a file of a kamtorch sweep, or a damaged one")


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
