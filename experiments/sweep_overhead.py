"""Where a sweep's CPU time and memory go: `python -m experiments.sweep_overhead OVERRIDE...`."""

import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

from experiments.command import own_peak
from kamtorch.cli import main
from kamtorch.datasets.mixtures import DisturbedMusic
from kamtorch.sweep.estimates import JobMethod
from kamtorch.sweep.scoring import Scorer
from kamtorch.sweep.tables import markdown


def measure(overrides: list[str]) -> None:
    """Run one job on disturbed music, and print its parts' seconds and the peak memory."""
    seconds: dict[str, float] = defaultdict(float)
    peaks = []

    def timed(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start = time.process_time()
            result = function(*arguments)
            seconds[name] += time.process_time() - start
            if name == "metrics":
                peaks.append(own_peak())
            return result

        return call

    with (
        tempfile.TemporaryDirectory() as output,
        patch.object(JobMethod, "__call__", timed("method", JobMethod.__call__)),
        patch.object(Scorer, "__call__", timed("metrics", Scorer.__call__)),
        patch.object(DisturbedMusic, "__getitem__", timed("mixing", DisturbedMusic.__getitem__)),
    ):
        start = time.process_time()
        if status := main(["sweep", *overrides, "workers=0", f"output={output}"]):
            raise SystemExit(status)
        seconds["all else"] = time.process_time() - start - sum(seconds.values())
    shares = {name: f"{x:.1f} s, {x / seconds['method']:.1%}" for name, x in seconds.items()}
    print(markdown([shares]))
    print(f"Peak GiB after a tenth: {peaks[len(peaks) // 10]:.3f}; at the end: {own_peak():.3f}")


if __name__ == "__main__":
    measure(sys.argv[1:])
