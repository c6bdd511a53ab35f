"""`kamtorch demo`: restore a synthetic piece as any file is restored, and measure the gain."""

import io
from argparse import Namespace
from itertools import count
from pathlib import Path

import numpy as np
import soundfile

from kamtorch.cli.arguments import build_parser
from kamtorch.cli.commands import restore
from kamtorch.cli.console import DONE
from kamtorch.cli.demo_sounds import RATE, concert
from kamtorch.cli.method import ChosenMethod
from kamtorch.io.atomic import Transaction, write_bytes
from kamtorch.io.audio.reading import read_audio
from kamtorch.io.outputs import Outputs
from kamtorch.io.paths import user_path


def run(options: Namespace) -> int:
    """Write the piece clean, before and after, what was removed, and the report."""
    folder = user_path(options.output) if options.output else _new_folder()
    clean, before, after, removed = (
        folder / f"{name}.wav" for name in ("clean", "before", "after", "removed")
    )
    report = after.with_suffix(".html")
    call = [f"--output={after}", f"--removed={removed}", f"--method={options.method}"]
    call += [f"--device={options.device or 'auto'}", "--report", *["--force"] * options.force]
    call += ["--", str(before)]
    restoring = build_parser()[1]["restore"].parse_args(call)
    ChosenMethod(restoring)  # a wrong option is refused before anything is written
    Outputs([], options.force).require_free(clean, before, after, removed, report)

    music, disturbances = concert()
    with Transaction(options.force) as transaction:
        write_bytes(clean, _as_wav(music), transaction)
        write_bytes(before, _as_wav(music + disturbances), transaction)
    if status := restore.run(restoring):
        return status
    was, now = _signal_to_noise(clean, before), _signal_to_noise(clean, after)
    print(f"Gain: {now - was:.1f} dB (music to disturbance: {was:.1f} dB before, {now:.1f} after)")
    print(f"To see and hear each repair, open {report.resolve().as_uri()}")
    return DONE


def _new_folder() -> Path:
    names = (f"kamtorch-demo{f'-{number}' if number > 1 else ''}" for number in count(1))
    return next(path for path in map(Path, names) if not path.exists())


def _as_wav(audio: np.ndarray) -> bytes:
    encoded = io.BytesIO()
    soundfile.write(encoded, audio.T, RATE, "PCM_24", format="WAV")
    return encoded.getvalue()


def _signal_to_noise(clean: Path, other: Path) -> float:
    music, audio = read_audio(clean)[0], read_audio(other)[0]
    return float(10 * (music.square().sum() / (audio - music).square().sum()).log10())
