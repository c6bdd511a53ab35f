"""Time and peak memory of `kamtorch separate` on a synthetic stereo song at 44.1 kHz.

python -m experiments.long_song --minutes 1.25 5 [further options of kamtorch separate]
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import soundfile

from experiments import command
from experiments.benchmark.measure import three_figures
from experiments.benchmark.separation import RATE, song
from kamtorch.sweep.tables import markdown


def measure(minutes: float, checkout: Path | None, options: Sequence[str]) -> dict[str, str]:
    """One row of the table."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "song.flac")
        soundfile.write(path, song(60 * minutes, 2).T.numpy(), RATE)
        given = str(path), "-o", f"{folder}/out", *options
        wall, cpu, peak, _ = command.run("separate", *given, checkout=checkout)
    return {
        "Code": "the other" if checkout else "this",
        "Minutes": f"{minutes:g}",
        "Wall (s)": three_figures(wall),
        "CPU (s)": three_figures(cpu),
        "CPU per minute (s)": f"{cpu / minutes:.1f}",
        "Peak (GiB)": f"{peak:.2f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--minutes", type=float, nargs="+", default=[1.25, 5])
    parser.add_argument("--against", type=Path, help="also time this other checkout")
    args, options = parser.parse_known_args()
    checkouts = dict.fromkeys([None, args.against])
    print(markdown([measure(x, y, options) for x in args.minutes for y in checkouts]), end="")


if __name__ == "__main__":
    main()
