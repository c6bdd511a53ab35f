"""Time and peak memory of `kamtorch separate` on a synthetic stereo song at 44.1 kHz.

python -m experiments.long_song --minutes 1.25 5 [further options of kamtorch separate]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import soundfile

from experiments.benchmark.separation import RATE, song
from kamtorch.evaluation.tables import markdown


def measure(minutes: float, options: Sequence[str]) -> dict[str, str]:
    """Run the command in a process of its own, so that the peak is its alone."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "song.flac")
        soundfile.write(path, song(60 * minutes, 2).T.numpy(), RATE)
        command = [sys.executable, "-m", "kamtorch", "separate", str(path), "-o", f"{folder}/out"]
        start = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen([*command, *options]).pid, 0)
        wall = time.perf_counter() - start
    if status:
        raise SystemExit("kamtorch separate failed")
    cpu = usage.ru_utime + usage.ru_stime
    return {
        "Minutes": f"{minutes:g}",
        "Wall (s)": f"{wall:.0f}",
        "CPU (s)": f"{cpu:.0f}",
        "CPU per minute (s)": f"{cpu / minutes:.1f}",
        "Peak (GiB)": f"{usage.ru_maxrss / 2 ** (30 if sys.platform == 'darwin' else 20):.2f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--minutes", type=float, nargs="+", default=[1.25, 5])
    args, options = parser.parse_known_args()
    print(markdown([measure(minutes, options) for minutes in args.minutes]), end="")


if __name__ == "__main__":
    main()
