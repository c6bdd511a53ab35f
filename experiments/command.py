"""Measure the `kamtorch` command in a process of its own, so that the peak is its alone."""

import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple


class Run(NamedTuple):
    wall: float  # seconds
    cpu: float  # seconds
    peak: float  # GiB
    output: bytes


def run(*arguments: str, checkout: Path | None = None) -> Run:
    """Run the command to its end, from the code in another `checkout` if one is given."""
    if checkout and not (checkout / "kamtorch" / "__main__.py").exists():
        raise SystemExit(f"{checkout}: is no checkout of kamtorch")
    command = [sys.executable, "-m", "kamtorch", *arguments]
    with tempfile.TemporaryFile() as answer:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=answer, cwd=checkout)
        status, cpu, peak = _wait_for(process)
        wall = time.perf_counter() - start
        if status:
            raise SystemExit(f"kamtorch {arguments[0]} failed")
        answer.seek(0)
        return Run(wall, cpu, peak, answer.read())


def _wait_for(process: subprocess.Popen[bytes]) -> tuple[int, float, float]:
    """The exit status, CPU time and peak memory. Windows tells only the first."""
    if not hasattr(os, "wait4"):
        return process.wait(), math.nan, math.nan
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    return process.returncode, usage.ru_utime + usage.ru_stime, _gibibytes(usage.ru_maxrss)


def own_peak() -> float:
    """The most GiB that this process has held; NaN on Windows."""
    try:
        import resource
    except ImportError:
        return math.nan
    return _gibibytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def _gibibytes(resident: int) -> float:
    """macOS counts the resident size in bytes, and Linux in KiB."""
    return resident / 2 ** (30 if sys.platform == "darwin" else 20)
