"""Read example recordings for learning, within a fixed amount of memory."""

import math
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor

from kamtorch.building import checked_rate
from kamtorch.cli.console import progress_bar, say
from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import audio_files, open_audio
from kamtorch.recordings import fade_ends

MOST_FILES = 500  # more examples add reading time, and little to a dictionary
MOST_SAMPLES = 1 << 25  # over all files and channels: 12 minutes of mono at 44.1 kHz
_PIECE = 2.0  # seconds; of a file that is over its share, evenly spaced pieces are read

Example = tuple[Tensor, int]


def example_files(place: Path) -> list[Path]:
    """The audio files of a folder, or the one file that is named."""
    files = [place] if place.is_file() else audio_files(place)
    if not files:
        raise KamtorchError(f"{place}: the folder holds no audio files to learn from")
    return files


def read_examples(files: Sequence[Path]) -> tuple[list[Example], list[Path]]:
    """The examples that can be read, and their files. The others are named and left out."""
    chosen = files[:: math.ceil(len(files) / MOST_FILES)]
    if len(chosen) < len(files):
        say(f"note: using {len(chosen)} of the {len(files)} examples, evenly spaced")
    examples, read, failures = [], [], []
    budget = MOST_SAMPLES
    with progress_bar("reading examples") as progress:
        # Small files come first, and leave what they do not need to the large ones.
        for done, path in enumerate(sorted(chosen, key=_size)):
            try:
                examples.append(read_example(path, budget // (len(chosen) - done)))
            except KamtorchError as error:
                failures.append(error)
            else:
                read.append(path)
                budget -= examples[-1][0].numel()
            progress((done + 1) / len(chosen))
    if not examples:
        raise failures[0]
    for failure in failures:
        say(f"warning: {failure}; left out")
    return examples, read


def read_example(path: Path, most_samples: int) -> Example:
    """A file's audio, or evenly spaced pieces of it that hold at most this many samples."""
    with open_audio(path) as source:
        try:
            rate = checked_rate(source.sample_rate)
        except KamtorchError as error:
            raise KamtorchError(f"{path}: {error}") from None
        allowed = most_samples // source.channels
        if source.samples <= allowed:
            return source.read(0, source.samples), rate
        size = min(round(_PIECE * rate), allowed)
        count = allowed // size
        starts = (
            (source.samples - size) * (2 * piece + 1) // (2 * count) for piece in range(count)
        )
        pieces = [fade_ends(source.read(start, start + size), rate) for start in starts]
        return torch.cat(pieces, -1), rate


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
