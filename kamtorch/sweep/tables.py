"""Gather the jobs below a folder into one table."""

import math
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any

from kamtorch.datasets.digests import digest
from kamtorch.errors import KamtorchError
from kamtorch.metrics.intervals import Interval, mean_interval
from kamtorch.sweep.concert_scoring import OF_CONCERTS, OF_HARM, OF_LIVE
from kamtorch.sweep.files import TEXT_COLUMNS, Row, read_job, stream_rows
from kamtorch.sweep.jobs import EXECUTION
from kamtorch.sweep.results import current_rows, read_audio_digests

_HEADLINE = ("sdr_v4", "nsdr", "nsir", "sar", "delta_sdr", "segment_nsdr", "precision", "recall")
_CONCERTS = ("gain", "mos", "made_worse", "recall", *OF_HARM)
# For each figure of a whole piece, the column that weighs it in a mean.
_WEIGHTS = dict.fromkeys((*OF_CONCERTS, *OF_LIVE), "events") | dict.fromkeys(OF_HARM, "minutes")

Description = dict[str, Any]


@dataclass
class Line:
    """The mixtures that one method was scored on under the same settings, from all shards.

    `expected` is how many there should be, if that is known. Rows of two lines that have the same
    `pair` are of the same mixture.
    """

    settings: dict[str, str]
    expected: int | None
    rows: list[Row] = field(default_factory=list)
    job: Description = field(default_factory=dict)
    pooled: list[Description] = field(default_factory=list)  # `job`, and those of other seeds

    @property
    def title(self) -> str:
        named = (f"{key.removeprefix('method.')}={x}" for key, x in self.settings.items() if x)
        return " ".join(named).removeprefix("method=")

    def interval(self, metric: str) -> Interval:
        """The mean; or the median, which has no margin, where that is what the field reports."""
        if metric.endswith("sdr_v4") and self.values(metric):
            return Interval(statistics.median(self.values(metric)), math.nan)
        values = [row.get(metric, math.nan) for row in self.rows]
        weights = [weight_of(row, metric) for row in self.rows]
        return mean_interval(values, [row["recording"] for row in self.rows], weights)

    def values(self, metric: str) -> list[float]:
        """The figures that are defined, on which `interval` rests."""
        return [row[metric] for row in self.rows if not math.isnan(row.get(metric, math.nan))]

    def details(self, file: str) -> list[Row]:
        """The rows of `segments.csv` or `detections.csv` that belong to its jobs' rows."""
        return [
            row
            for homes in (job["homes"] for job in self.pooled)
            for folder in sorted(set(homes.values()))
            for row in stream_rows(folder / file)
            if homes.get(row["mixture"]) == folder
        ]

    def share(self, count: int) -> str:
        """`2 of 4` if `count` falls short of the mixtures, and else nothing."""
        return "" if count == self.expected else f"{count} of {self.expected or '?'}"

    def shortfall(self, metric: str) -> str:
        """The `share` on which a figure rests, if the line has that column."""
        is_offered = not self.rows or metric in self.rows[0]
        return self.share(len(self.values(metric))) if is_offered else ""


def weight_of(row: Row, metric: str) -> float:
    """How much a `row` counts in the mean of a `metric`."""
    return row.get(_WEIGHTS.get(metric, ""), 1)


def job_lines(folder: Path, metrics: Collection[str] | None = None) -> list[Line]:
    """A line for each job below a `folder`, with only these `metrics` if they are given."""
    shards: dict[str, dict[Path, Description]] = defaultdict(dict)
    for path in sorted(folder.rglob("job.json")):
        job = read_job(path.parent)
        shards[job["id"]][path.parent] = job
    return [_merged(each, metrics) for each in shards.values()]


def require_rows(lines: list[Line], folder: Path) -> list[Line]:
    """Return the `lines` of a `folder`, if any has a row."""
    if not any(line.rows for line in lines):
        cause = "holds no results of `kamtorch sweep`" if folder.is_dir() else "no such folder"
        raise KamtorchError(f"{folder}: {cause}")
    return lines


def gather(folder: Path, pool_seeds: bool = True) -> list[Line]:
    """A line for each method and setting, which names only the settings that tell lines apart."""
    pools = defaultdict(list)
    for line in require_rows(job_lines(folder), folder):
        pools[_apart_from_seed(line.job) if pool_seeds else line.job["id"]].append(line)
    lines = [line for pool in pools.values() for line in _pooled(pool)]
    keys = sorted({key for line in lines for job in line.pooled for key in job["overrides"]})
    keys = [key for key in keys if len({_shown(line, key) for line in lines}) > 1]
    for line in lines:
        line.settings = {"method": line.job["method"], **{x: _shown(line, x) for x in keys}}
    if _are_ambiguous(lines):
        for line in lines:
            line.settings |= {"job": line.job["id"], "last_run": line.job["last_run"]}
    return sorted(lines, key=lambda line: [_by_value(text) for text in line.settings.values()])


def _merged(shards: Mapping[Path, Description], metrics: Collection[str] | None) -> Line:
    """A job's rows from all its folders, if they are of the audio that its latest run saw."""
    stored = {folder: audio for folder in shards if (audio := read_audio_digests(folder))}
    runs = sorted(stored, key=lambda folder: stored[folder]["checked"])
    # A shard may know only its own mixtures, so each digest is that of the latest run to have one.
    digests = {name: x for folder in runs for name, x in stored[folder]["digests"].items()}
    last_run = stored[runs[-1]]["checked"][:19] if runs else ""  # to the second
    job: Description = {**shards[runs[-1] if runs else next(iter(shards))], "last_run": last_run}
    seed = job["config"].get("data", {}).get("seed")
    kept = None if metrics is None else {"mixture", "recording", *metrics, *_WEIGHTS.values()}
    rows, homes = {}, {}  # by name, since an earlier release may have left a row in two folders
    for folder in shards:
        for row in current_rows(folder, digests or None):
            name = row["mixture"]
            row["pair"] = f"{name} {seed} {digests.get(name)}"
            rows[name] = row if kept is None else {x: row[x] for x in kept & row.keys()}
            homes[name] = folder
    job["homes"] = homes
    return Line({}, job["mixtures"], [rows[name] for name in sorted(rows)], job, [job])


def _apart_from_seed(job: Description) -> str:
    """What jobs have in common that differ only by their seed, and by settings made from it."""
    config = deepcopy(job["config"])
    derived = {key: text for key, text in job["overrides"].items() if "${seed}" in text}
    for *path, key in (name.split(".") for name in ("seed", "data.seed", *derived, *EXECUTION)):
        node = reduce(lambda at, x: at.get(x) if isinstance(at, dict) else None, path, config)
        if isinstance(node, dict):
            node.pop(key, None)
    made_of = [job.get("code"), job.get("clips"), derived or job.get("weights")]
    return digest([job["method"], config, made_of])


def _pooled(lines: list[Line]) -> list[Line]:
    """One line for them all, unless something other than the seed tells two of them apart."""
    seeds = [(setting_of(x.job, "seed"), setting_of(x.job, "data.seed")) for x in lines]
    if len(set(seeds)) < len(lines) or len(lines) == 1:
        return lines
    lines = sorted(lines, key=lambda line: _by_value(str(setting_of(line.job, "seed"))))
    jobs = [line.job for line in lines]
    rows = [row for line in lines for row in line.rows]
    return [Line({}, sum(job["mixtures"] for job in jobs), rows, jobs[0], jobs)]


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
        expected = expected and {x: count * len(line.pooled) for x, count in expected.items()}
        expected = expected or (found if len(line.rows) == line.expected else {})
        for value in sorted({*found, *expected}):
            rows = [row for row in line.rows if row[column] == value]
            settings = line.settings | {column: value}
            parts.append(replace(line, settings=settings, expected=expected.get(value), rows=rows))
    return parts


def metrics_of(lines: Iterable[Line]) -> list[str]:
    """The numeric columns that any line has."""
    columns = {column: None for line in lines for row in line.rows[:1] for column in row}
    return [column for column in columns if column not in (*TEXT_COLUMNS, "pair")]


def chosen_metrics(lines: Sequence[Line], wanted: Sequence[str] | None) -> list[str]:
    """The metrics asked for, or else the main ones."""
    offered = metrics_of(lines)
    for metric in wanted or ():
        if metric not in offered:
            raise KamtorchError(f"unknown metric {metric!r}; give any of {', '.join(offered)}")
    leading = _CONCERTS * ("mos" in offered) + OF_LIVE * ("off_after" in offered)
    main = dict.fromkeys(leading + _HEADLINE)
    return list(wanted or (metric for metric in main if metric in offered))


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


def setting_of(job: Mapping[str, Any], key: str) -> Any:
    """A value in a `job`'s config; for a choice from a group, the name given; else None."""
    value = job["config"]
    for part in key.split("."):
        value = value.get(part, {}) if isinstance(value, dict) else {}
    return job["overrides"].get(key) if isinstance(value, dict) else value


def _shown(line: Line, key: str) -> str:
    """A setting as a table shows it. Pooled jobs may differ in it, by their seeds."""
    values = (setting_of(job, key) for job in line.pooled)
    is_set = key in line.job["overrides"]
    return ",".join(dict.fromkeys(str(x) for x in values if x is not None or is_set))


def _by_value(text: str) -> tuple[float, str]:
    try:
        return float(text), text
    except ValueError:
        return math.inf, text
