"""The figure that a job returns, by which a tuner ranks settings."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from kamtorch.errors import KamtorchError
from kamtorch.sweep.tables import job_lines

_USUAL = ("mos", "sdr_v4", "nsdr")  # `auto` is the first of these that the data has
_LOWER_IS_BETTER = ("off_", "false_", "harmed_", "made_worse")


def direction(metric: str) -> str:
    """Whether a tuner should `minimize` or `maximize` a `metric`."""
    return "minimize" if metric.startswith(_LOWER_IS_BETTER) else "maximize"


def objective_metrics(setting: Any, offered: Sequence[str]) -> list[str]:
    """The columns that the `setting` names: `auto`, one of those `offered`, or a list of them."""
    if setting == "auto":
        return [metric for metric in _USUAL if metric in offered][:1]
    metrics = setting if isinstance(setting, list) else [setting]
    for metric in metrics:
        if metric not in offered:
            raise KamtorchError(f"objective is {metric!r}; give any of {', '.join(offered)}")
    return metrics


def objective(folder: Path, metrics: Iterable[str]) -> list[float]:
    """Each metric as `kamtorch table` gives it for a job's `folder`; NaN while rows are missing.

    It is read from the stored rows, so that a resumed search gets the very same values.
    """
    metrics = list(metrics)
    (line,) = job_lines(folder, metrics)
    is_whole = len(line.rows) == line.expected
    return [line.interval(metric).mean if is_whole else math.nan for metric in metrics]
