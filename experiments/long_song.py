"""Time and peak memory of `kamtorch separate` on a synthetic stereo song at 44.1 kHz.

python -m experiments.long_song --minutes 1.25 5 [further options of kamtorch separate]
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import soundfile

from experiments import command
from experiments.benchmark.separation import RATE, song
from kamtorch.evaluation.tables import markdown


def measure(minutes: float, options: Sequence[str]) -> dict[str, str]:
    """One row of the table."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "song.flac")
        soundfile.write(path, song(60 * minutes, 2).T.numpy(), RATE)
        wall, cpu, peak, _ = command.run("separate", str(path), "-o", f"{folder}/out", *options)
    return {
        "Minutes": f"{minutes:g}",
        "Wall (s)": f"{wall:.0f}",
        "CPU (s)": f"{cpu:.0f}",
        "CPU per minute (s)": f"{cpu / minutes:.1f}",
        "Peak (GiB)": f"{peak:.2f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--minutes", type=float, nargs="+", default=[1.25, 5])
    args, options = parser.parse_known_args()
    print(markdown([measure(minutes, options) for minutes in args.minutes]), end="")


if __name__ == "__main__":
    main()
