"""Time and peak memory of `kamtorch restore` on a stereo concert with two events a minute.

python -m experiments.long_recording CORPUS --minutes 6 60 [further options of kamtorch restore]
"""

import argparse
import json
import tempfile
from collections.abc import Iterator, Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
import soundfile

from experiments import command
from experiments.benchmark.measure import three_figures
from kamtorch.papers import corpus
from kamtorch.sweep.tables import markdown

RATE = 44_100
_STRETCH = 30 * RATE  # each holds one event


def write_concert(folder: Path, path: Path, minutes: float) -> int:
    """Join the corpus's test music, add a noise at 0 dB to each half minute, and count those."""
    random = np.random.default_rng(0)
    pieces = cycle(corpus.rows(folder, "test", "ensemble", "varied", "solo"))
    noises = corpus.rows(folder, "test", "interference")
    stretches = max(round(minutes * 60 * RATE / _STRETCH), 1)
    music = np.zeros((2, 0))
    with soundfile.SoundFile(path, "w", RATE, 2, "PCM_24") as concert:
        for _ in range(stretches):
            while music.shape[1] < _STRETCH:
                piece = _stereo(folder, next(pieces))
                music = np.hstack([music, 0.04 * piece / piece.std()])
            stretch, music = music[:, :_STRETCH].copy(), music[:, _STRETCH:]
            noise = _stereo(folder, noises[random.integers(len(noises))])
            struck = stretch[:, random.integers(_STRETCH - noise.shape[1]) :][:, : noise.shape[1]]
            struck += noise * struck.std() / noise.std()
            concert.write(stretch.clip(-1, 1).T)
    return stretches


def _stereo(folder: Path, row: corpus.Row) -> np.ndarray:
    audio, _ = corpus.read(folder, row)
    return audio.expand(2, -1).double().numpy()


def measure(
    folder: Path, minutes: float, against: Path | None, options: Sequence[str]
) -> Iterator[dict[str, str]]:
    """The table's rows for one length."""
    with tempfile.TemporaryDirectory() as scratch:
        concert = Path(scratch, "concert.flac")
        events = write_concert(folder, concert, minutes)
        calls = [("restore", None), *[("detect", None), ("restore", against)] * bool(against)]
        for name, checkout in calls:
            given = str(concert), "--json", *["--force"] * (name == "restore"), *options
            wall, cpu, peak, output = command.run(name, *given, checkout=checkout)
            yield {
                "Command": f"{name}, the other" if checkout else name,
                "Minutes": f"{events / 2:g}",
                "Events": str(events),
                "Regions": str(len(json.loads(output)["files"][0]["regions"])),
                "Wall (s)": three_figures(wall),
                "CPU (s)": three_figures(cpu),
                "Peak (GiB)": f"{peak:.2f}",
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--minutes", type=float, nargs="+", default=[6, 60])
    parser.add_argument("--against", type=Path, help="also time `detect`, and this other checkout")
    args, options = parser.parse_known_args()
    rows = [row for x in args.minutes for row in measure(args.corpus, x, args.against, options)]
    print(markdown(rows), end="")


if __name__ == "__main__":
    main()
