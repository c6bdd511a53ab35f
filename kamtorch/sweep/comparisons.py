"""Paired differences between each line of a table and a baseline."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

from kamtorch.errors import KamtorchError
from kamtorch.metrics.intervals import Interval, holm, mean_interval, p_value
from kamtorch.sweep.jobs import FOLDERS
from kamtorch.sweep.tables import Line, weight_of


class Difference(NamedTuple):
    """A line's figure less its baseline's, over the mixtures that both have scored."""

    interval: Interval
    pairs: int
    p: float  # two-sided, for a true difference of zero
    corrected_p: float = math.nan  # by Holm's method, over all differences in the table


Differences = list[dict[str, Difference]]  # for each line, by metric; a baseline has none


def compare(lines: Sequence[Line], against: str, metrics: Sequence[str]) -> Differences:
    """The differences of the `lines` in these `metrics` from the method or title `against`."""
    wanted = set(against.removeprefix("method=").replace(" method.", " ").split())
    baselines = [
        x for x in lines if against == x.settings["method"] or wanted <= set(x.title.split())
    ]
    if not baselines:
        titles = "; ".join(dict.fromkeys(line.title for line in lines))
        raise KamtorchError(f"no line is named {against!r}; give one of: {titles}")
    found: Differences = []
    for line in lines:
        baseline = None if any(line is x for x in baselines) else _baseline_of(line, baselines)
        found.append({x: _difference(line, baseline, x) for x in metrics} if baseline else {})
    if not any(found):
        raise KamtorchError(f"no other line was scored on the same mixtures as {against!r}")
    corrected = iter(holm([each.p for own in found for each in own.values()]))
    return [{x: own[x]._replace(corrected_p=next(corrected)) for x in own} for own in found]


def _baseline_of(line: Line, baselines: Sequence[Line]) -> Line | None:
    """Of those on the same mixtures, the one whose other settings differ least."""
    pairs = {row["pair"] for row in line.rows}
    by_distance = defaultdict(list)
    for other in baselines:
        if _mixing(other) == _mixing(line) and any(row["pair"] in pairs for row in other.rows):
            by_distance[len(line.settings.items() - other.settings.items())].append(other)
    first, *others = by_distance[min(by_distance)] if by_distance else [None]
    if first and others:
        raise KamtorchError(
            f"{line.title!r} could be compared with several lines; name one, as in "
            f"--against '{first.title}'"
        )
    return first


def _mixing(line: Line) -> dict[str, Any]:
    """The data's settings, less those that each row's `pair` covers."""
    data = line.job["config"].get("data", {})
    return {key: data[key] for key in data.keys() - {"seed", "limit", "count", *FOLDERS}}


def _difference(line: Line, baseline: Line, metric: str) -> Difference:
    theirs = defaultdict(list)  # several seeds may have scored the very same mixture
    for row in baseline.rows:
        if not math.isnan(row.get(metric, math.nan)):
            theirs[row["pair"]].append(row[metric])
    rows = [x for x in line.rows if x["pair"] in theirs and not math.isnan(x.get(metric, math.nan))]
    sample = (
        [row[metric] - fmean(theirs[row["pair"]]) for row in rows],
        [row["recording"] for row in rows],
        [weight_of(row, metric) for row in rows],
    )
    return Difference(mean_interval(*sample), len(rows), p_value(*sample))
