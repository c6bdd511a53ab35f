"""Measure the `kamtorch` command in a process of its own, so that the peak is its alone."""

import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple


class Run(NamedTuple):
    wall: float  # seconds
    cpu: float  # seconds
    peak: float  # GiB
    output: bytes


def run(*arguments: str) -> Run:
    """Run the command to its end."""
    with tempfile.TemporaryFile() as answer:
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, "-m", "kamtorch", *arguments], stdout=answer)
        _, status, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - start
        if status:
            raise SystemExit(f"kamtorch {arguments[0]} failed")
        answer.seek(0)
        peak = usage.ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20)
        return Run(wall, usage.ru_utime + usage.ru_stime, peak, answer.read())
