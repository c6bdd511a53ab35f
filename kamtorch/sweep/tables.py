"""Gather the jobs below a folder into one table."""

import math
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kamtorch.errors import KamtorchError
from kamtorch.metrics.intervals import Interval, mean_interval
from kamtorch.sweep.concert_scoring import OF_CONCERTS, OF_LIVE
from kamtorch.sweep.results import TEXT_COLUMNS, Row, current_rows, read_audio_digests, read_job

_HEADLINE = ("sdr_v4", "nsdr", "nsir", "sar", "delta_sdr", "segment_nsdr", "precision", "recall")
_HARM = ("false_an_hour", "harmed_an_hour", "false_percent")
_CONCERTS = ("gain", "mos", "made_worse", "recall", *_HARM)
# For each figure of a whole piece, the column that weighs it in a mean.
_WEIGHTS = dict.fromkeys((*OF_CONCERTS, *OF_LIVE), "events") | dict.fromkeys(_HARM, "minutes")

Description = dict[str, Any]


@dataclass
class Line:
    """The mixtures that one method was scored on under the same settings, from all shards.

    `expected` is how many there should be, if that is known.
    """

    settings: dict[str, str]
    expected: int | None
    rows: list[Row] = field(default_factory=list)
    job: Description = field(default_factory=dict)

    @property
    def title(self) -> str:
        named = (f"{key.removeprefix('method.')}={x}" for key, x in self.settings.items() if x)
        return " ".join(named).removeprefix("method=")

    def interval(self, metric: str) -> Interval:
        """The mean; or the median, which has no margin, where that is what the field reports."""
        if metric.endswith("sdr_v4") and self.values(metric):
            return Interval(statistics.median(self.values(metric)), math.nan)
        values = [row.get(metric, math.nan) for row in self.rows]
        weights = [row.get(_WEIGHTS.get(metric, ""), 1) for row in self.rows]
        return mean_interval(values, [row["recording"] for row in self.rows], weights)

    def values(self, metric: str) -> list[float]:
        """The figures that are defined, on which `interval` rests."""
        return [row[metric] for row in self.rows if not math.isnan(row.get(metric, math.nan))]

    def share(self, count: int) -> str:
        """`2 of 4` if `count` falls short of the mixtures, and else nothing."""
        return "" if count == self.expected else f"{count} of {self.expected or '?'}"

    def shortfall(self, metric: str) -> str:
        """The `share` on which a figure rests, if the line has that column."""
        is_offered = not self.rows or metric in self.rows[0]
        return self.share(len(self.values(metric))) if is_offered else ""


def gather(folder: Path) -> list[Line]:
    """A line for each method and setting, which names only the settings that tell lines apart."""
    shards: dict[str, dict[Path, Description]] = defaultdict(dict)
    for path in sorted(folder.rglob("job.json")):
        job = read_job(path.parent)
        shards[job["id"]][path.parent] = job
    lines = [_merged(each) for each in shards.values()]
    if not any(line.rows for line in lines):
        cause = "holds no results of `kamtorch sweep`" if folder.is_dir() else "no such folder"
        raise KamtorchError(f"{folder}: {cause}")
    keys = sorted({key for line in lines for key in line.job["overrides"]})
    keys = [key for key in keys if len({_setting(line.job, key) for line in lines}) > 1]
    for line in lines:
        line.settings = {"method": line.job["method"], **{x: _setting(line.job, x) for x in keys}}
    if _are_ambiguous(lines):
        for line in lines:
            line.settings |= {"job": line.job["id"], "last_run": line.job["last_run"]}
    return sorted(lines, key=lambda line: [_by_value(text) for text in line.settings.values()])


def _merged(shards: Mapping[Path, Description]) -> Line:
    """A job's rows from all its folders, if they are of the audio that its latest run saw."""
    stored = {folder: audio for folder in shards if (audio := read_audio_digests(folder))}
    latest = max(stored, key=lambda folder: stored[folder]["checked"], default=next(iter(shards)))
    # A shard may know only its own mixtures, so each digest is that of the latest run to have one.
    runs = sorted(stored.values(), key=lambda audio: audio["checked"])
    digests = {name: x for audio in runs for name, x in audio["digests"].items()} or None
    checked = runs[-1]["checked"] if runs else ""
    # By name: after a change in the number of shards, a mixture stands in two folders.
    rows = {name: row for x in shards for name, row in current_rows(x, digests).items()}
    job: Description = shards[latest] | {"last_run": checked[:19]}  # to the second
    return Line({}, job["mixtures"], [rows[name] for name in sorted(rows)], job)


def _are_ambiguous(lines: Sequence[Line]) -> bool:
    """Whether two lines look alike, or one name stands for what different releases made of it."""
    releases = {(line.job["method"], line.job.get("code")) for line in lines}
    has_two_meanings = len(releases) > len({method for method, _ in releases})
    return has_two_meanings or len({tuple(line.settings.values()) for line in lines}) < len(lines)


def split_by(lines: Iterable[Line], column: str) -> list[Line]:
    """Divide each line by a text column, such as the class of noise."""
    parts = []
    for line in lines:
        found = Counter(row[column] for row in line.rows)
        # The first release did not store how the mixtures divide.
        expected = line.job.get("mixtures_by", {}).get(column)
        expected = expected or (found if len(line.rows) == line.expected else {})
        for value in sorted({*found, *expected}):
            rows = [row for row in line.rows if row[column] == value]
            parts.append(Line(line.settings | {column: value}, expected.get(value), rows, line.job))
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
    leading = _CONCERTS * ("mos" in offered) + OF_LIVE * ("off_after" in offered)
    main = dict.fromkeys(leading + _HEADLINE)
    return list(wanted or (metric for metric in main if metric in offered))


def summary_rows(lines: Sequence[Line]) -> list[Row]:
    """Every metric's figure, the ends of its interval and its count of rows, for a CSV file."""
    rows, metrics = [], metrics_of(lines)
    for line in lines:
        row: Row = {key: _number_or_text(value) for key, value in line.settings.items()}
        row["mixtures"] = len(line.rows)
        for metric in metrics:
            mean, margin = line.interval(metric)
            row |= {metric: mean, f"{metric}_low": mean - margin, f"{metric}_high": mean + margin}
        row["expected"] = line.expected or math.nan
        rows.append(row | {f"{metric}_count": len(line.values(metric)) for metric in metrics})
    return rows


def summary_markdown(lines: Sequence[Line], metrics: Sequence[str]) -> str:
    """These metrics, each with the half width of its interval, and its count if rows lack it."""
    return markdown(
        [
            {
                **line.settings,
                "mixtures": line.share(len(line.rows)) or str(len(line.rows)),
                **{metric: _figure(line, metric) for metric in metrics},
            }
            for line in lines
        ]
    )


def _figure(line: Line, metric: str) -> str:
    text = f"{line.interval(metric):.2f}"
    lacks_rows = len(line.values(metric)) < len(line.rows) and line.shortfall(metric)
    return f"{text} ({line.shortfall(metric)})" if lacks_rows else text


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
