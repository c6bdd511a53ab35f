"""Time and peak memory of `kamtorch restore` on a stereo concert with two events a minute.

python -m experiments.long_recording CORPUS --minutes 6 60 [further options of kamtorch restore]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import cycle
from pathlib import Path

import numpy as np
import soundfile

from experiments import corpus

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


def measure(concert: Path, options: list[str]) -> tuple[float, float, float, int]:
    """The command's wall and CPU seconds, its peak memory in GiB, and the regions it repaired."""
    command = [sys.executable, "-m", "kamtorch", "restore", str(concert), "--json", *options]
    with tempfile.TemporaryFile() as answer:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=answer)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            raise SystemExit("kamtorch restore failed")
        answer.seek(0)
        regions = json.load(answer)["files"][0]["regions"]
    peak = usage.ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20)
    return seconds, usage.ru_utime + usage.ru_stime, peak, len(regions)


def _stereo(folder: Path, row: corpus.Row) -> np.ndarray:
    audio, _ = corpus.read(folder, row)
    return audio.expand(2, -1).double().numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--minutes", type=float, nargs="+", default=[6, 60])
    args, options = parser.parse_known_args()
    print("| Minutes | Events | Regions | Wall (s) | CPU (s) | Wall per minute (s) | Peak (GiB) |")
    print("| ---: " * 7 + "|")
    for minutes in args.minutes:
        with tempfile.TemporaryDirectory() as folder:
            concert = Path(folder, "concert.flac")
            events = write_concert(args.corpus, concert, minutes)
            wall, cpu, peak, regions = measure(concert, options)
        print(
            f"| {events / 2:g} | {events} | {regions} | {wall:.0f} | {cpu:.0f} "
            f"| {2 * wall / events:.1f} | {peak:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
