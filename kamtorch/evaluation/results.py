"""What a job stores: `results.csv`, `failures.csv`, `config.yaml` and `job.json`."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from kamtorch.errors import KamtorchError
from kamtorch.io.atomic import atomic_path

FORMAT, VERSION = "kamtorch-sweep", 1
#: The columns of `results.csv` that hold text. All others are numbers.
TEXT_COLUMNS = ("method", "mixture", "recording", "label")
# A spreadsheet would run a cell that starts with one of these. The guard itself is among them, so
# that reading can undo it.
_GUARDED = ("=", "+", "-", "@", "\t", "\r", "'")

Row = dict[str, Any]


class Results:
    """The folder of one job, with the rows that an earlier run left there.

    Files are replaced whole, so a job that is killed at any moment leaves each row once or not
    at all. Mixtures that failed are tried again.
    """

    def __init__(self, folder: Path, job: Mapping[str, Any], config: Mapping[str, Any]) -> None:
        self.folder = folder
        self.rows = {row["mixture"]: row for row in read_rows(folder)}
        self.failures: dict[str, str] = {}
        if not self.rows:
            write_text(folder / "config.yaml", yaml.safe_dump(dict(config), sort_keys=False))
            header = {"format": FORMAT, "version": VERSION, **job}
            write_text(folder / "job.json", json.dumps(header, indent=2) + "\n")
        (folder / "failures.csv").unlink(missing_ok=True)

    def add(self, rows: Iterable[Row]) -> None:
        self.rows.update({row["mixture"]: row for row in rows})
        write_csv(self.folder / "results.csv", [self.rows[name] for name in sorted(self.rows)])

    def fail(self, mixture: str, cause: str) -> None:
        self.failures[mixture] = cause
        rows = [{"mixture": name, "error": self.failures[name]} for name in sorted(self.failures)]
        write_csv(self.folder / "failures.csv", rows)


def read_job(folder: Path) -> dict[str, Any]:
    """A job's description, with its resolved settings under `config`."""
    path = folder / "job.json"
    try:
        job = json.loads(path.read_bytes())
        if job["format"] == FORMAT and job["version"] > VERSION:
            raise KamtorchError(
                f"{path}: format {job['version']} is newer than this kamtorch, "
                f"which reads up to {VERSION}; upgrade kamtorch"
            )
        if job["format"] == FORMAT and {"id", "method", "overrides", "mixtures"} <= job.keys():
            path = folder / "config.yaml"
            return {**job, "config": dict(yaml.safe_load(path.read_bytes()))}
    except KamtorchError:
        raise
    except OSError as error:
        raise KamtorchError(f"{path}: cannot be read: {error.strerror}") from None
    except (KeyError, TypeError, ValueError, yaml.YAMLError):
        pass
    raise KamtorchError(f"{path}: not a file of a kamtorch sweep, or a damaged one")


def read_rows(folder: Path) -> list[Row]:
    """The rows of a job's `results.csv`, if it has one yet."""
    path = folder / "results.csv"
    if not path.exists():
        return []
    read_job(folder)
    try:
        with path.open(encoding="utf-8", errors="surrogateescape", newline="") as file:
            return [_parsed(row) for row in csv.DictReader(file)]
    except OSError as error:
        raise KamtorchError(f"{path}: cannot be read: {error.strerror}") from None
    except (AttributeError, KeyError, TypeError, ValueError, csv.Error):
        raise KamtorchError(f"{path}: damaged; delete it and run the job again") from None


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """Write rows, with numbers to four decimals and text that stays text in a spreadsheet."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list({column: None for row in rows for column in row}))
    writer.writeheader()
    writer.writerows({column: _cell(value) for column, value in row.items()} for row in rows)
    write_text(path, text.getvalue())


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(text.encode(errors="surrogateescape"))


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_GUARDED) else value
    return f"{round(value, 4) + 0.0:.15g}" if math.isfinite(value) else "nan"


def _parsed(row: dict[str, str]) -> Row:
    texts = {column: row.pop(column).removeprefix("'") for column in TEXT_COLUMNS}
    return {**texts, **{column: float(value) for column, value in row.items()}}
