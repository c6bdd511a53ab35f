"""Gather the jobs below a folder into one table."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kamtorch.errors import KamtorchError
from kamtorch.evaluation.intervals import Interval, mean_interval
from kamtorch.evaluation.results import TEXT_COLUMNS, Row, read_job, read_rows

_HEADLINE = ("nsdr", "nsir", "sar", "delta_sdr", "segment_nsdr", "precision", "recall")


@dataclass
class Line:
    """The mixtures that one method was scored on under the same settings, from all shards."""

    settings: dict[str, str]
    expected: int
    rows: list[Row] = field(default_factory=list)

    @property
    def title(self) -> str:
        named = (f"{key.removeprefix('method.')}={x}" for key, x in self.settings.items() if x)
        return " ".join(named).removeprefix("method=")

    def interval(self, metric: str) -> Interval:
        values = [row.get(metric, math.nan) for row in self.rows]
        return mean_interval(values, [row["recording"] for row in self.rows])


def gather(folder: Path) -> list[Line]:
    """A line for each method and setting, which names only the settings that tell lines apart."""
    jobs: dict[str, dict[str, Any]] = {}
    rows: dict[str, dict[str, Row]] = {}
    for path in sorted(folder.rglob("job.json")):
        job = read_job(path.parent)
        jobs[job["id"]] = job
        # By name: after a change in the number of shards, a mixture stands in two folders.
        rows.setdefault(job["id"], {}).update({r["mixture"]: r for r in read_rows(path.parent)})
    if not any(rows.values()):
        cause = "holds no results of `kamtorch sweep`" if folder.is_dir() else "no such folder"
        raise KamtorchError(f"{folder}: {cause}")
    keys = sorted({key for job in jobs.values() for key in job["overrides"]})
    keys = [key for key in keys if len({_setting(job, key) for job in jobs.values()}) > 1]
    settings = {
        name: {"method": job["method"], **{key: _setting(job, key) for key in keys}}
        for name, job in jobs.items()
    }
    is_ambiguous = max(Counter(tuple(each.values()) for each in settings.values()).values()) > 1
    lines = [
        Line(
            {**settings[name], **({"job": name} if is_ambiguous else {})},
            job["mixtures"],
            [rows[name][mixture] for mixture in sorted(rows[name])],
        )
        for name, job in jobs.items()
    ]
    return sorted(lines, key=lambda line: [_by_value(text) for text in line.settings.values()])


def split_by(lines: Iterable[Line], column: str) -> list[Line]:
    """Divide each line by a text column, such as the class of noise."""
    parts = []
    for line in lines:
        for value in sorted({row[column] for row in line.rows}):
            rows = [row for row in line.rows if row[column] == value]
            parts.append(Line({**line.settings, column: value}, len(rows), rows))
    return parts


def metrics_of(lines: Iterable[Line]) -> list[str]:
    """The numeric columns that any line has."""
    columns = {column: None for line in lines for row in line.rows[:1] for column in row}
    return [column for column in columns if column not in TEXT_COLUMNS]


def chosen_metrics(lines: Sequence[Line], wanted: Sequence[str] | None) -> list[str]:
    """The metrics asked for, or else the main ones."""
    offered = metrics_of(lines)
    for metric in wanted or ():
        if metric not in offered:
            raise KamtorchError(f"unknown metric {metric!r}; give any of {', '.join(offered)}")
    return list(wanted or (metric for metric in _HEADLINE if metric in offered))


def summary_rows(lines: Sequence[Line]) -> list[Row]:
    """Every metric's mean and the ends of its interval, for a CSV file."""
    rows, metrics = [], metrics_of(lines)
    for line in lines:
        row: Row = {key: _number_or_text(value) for key, value in line.settings.items()}
        row["mixtures"] = len(line.rows)
        for metric in metrics:
            mean, margin = line.interval(metric)
            row |= {metric: mean, f"{metric}_low": mean - margin, f"{metric}_high": mean + margin}
        rows.append(row)
    return rows


def summary_markdown(lines: Sequence[Line], metrics: Sequence[str]) -> str:
    """The means of these metrics, each with the half width of its interval."""
    return markdown(
        [
            {
                **line.settings,
                "mixtures": f"{len(line.rows)}"
                + (f" of {line.expected}" if len(line.rows) < line.expected else ""),
                **{metric: f"{line.interval(metric):.2f}" for metric in metrics},
            }
            for line in lines
        ]
    )


def markdown(rows: Sequence[Mapping[str, str]]) -> str:
    """A table whose columns are the rows' keys, aligned so that it also reads as plain text."""
    cells = [[_escaped(text) for text in row] for row in (rows[0], *(r.values() for r in rows))]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(map(str.ljust, row, widths))} |\n" for row in cells)


def _escaped(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    # An underscore inside a word is no emphasis.
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable)


def _setting(job: Mapping[str, Any], key: str) -> str:
    """A plain value from the job's config; for a choice from a group, the name that was given."""
    value = job["config"]
    for part in key.split("."):
        value = value.get(part, {}) if isinstance(value, dict) else {}
    return job["overrides"].get(key, "") if isinstance(value, dict) else str(value)


def _number_or_text(text: str) -> float | str:
    """A setting such as -6 must not be guarded as if it were a formula."""
    is_number = re.fullmatch(r"-\d+(\.\d{1,4})?", text)
    return float(text) if is_number else text


def _by_value(text: str) -> tuple[float, str]:
    try:
        return float(text), text
    except ValueError:
        return math.inf, text
