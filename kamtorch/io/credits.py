"""A corpus's `credits.csv`: a row for each file, with its kind, split and licence."""

import csv
from pathlib import Path

from kamtorch.errors import KamtorchError, require_choice

SPLITS = ("train", "test")
_COLUMNS = ("file", "kind", "label", "split", "recording")

Row = dict[str, str]


def read_credits(folder: Path, split: str, *kinds: str) -> list[Row]:
    """The rows of `folder`'s credits with this `split` and one of `kinds`, sorted by file name."""
    path = folder / "credits.csv"
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = [row | {x: row[x] for x in _COLUMNS} for row in csv.DictReader(file, restval="")]
    except OSError as error:
        raise KamtorchError(f"{path}: cannot be read: {error.strerror}") from None
    except (KeyError, UnicodeError, csv.Error):
        raise KamtorchError(f"{path}: must be a UTF-8 table of {', '.join(_COLUMNS)}") from None
    rows = sorted((row for row in rows if row["kind"] in kinds), key=lambda row: row["file"])
    train, test = ({r["recording"] or r["file"] for r in rows if r["split"] == s} for s in SPLITS)
    if train & test:
        raise KamtorchError(f"{path}: the recording {min(train & test)!r} is in train and in test")
    return [row for row in rows if row["split"] == require_choice("split", split, *SPLITS)]
