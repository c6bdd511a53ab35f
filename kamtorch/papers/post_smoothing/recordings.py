"""Speech over piano: each speaker's training clips and test mixtures."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import cycle, product
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from kamtorch.datasets.digests import array_digest, digest
from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import read_audio
from kamtorch.ops.resample import resample
from kamtorch.papers import corpus
from kamtorch.papers.post_smoothing.levels import active_level
from kamtorch.papers.sources import stand_ins

RATE = 16_000  # hertz, as in the paper
TRAINING_UTTERANCES = 540  # as in the paper
TEST_UTTERANCES = 20  # as in the paper
_HELD_OUT_UTTERANCES = 5  # of the training clips, on which settings are compared
_HELD_OUT_PIECES = 2
_HELD_OUT_SAMPLES = 3 * RATE  # of each such utterance, which bounds the time of a search


class Data:
    """Training clips for each source, and test mixtures whose sources are equally loud.

    Args:
        training: The clips `(samples,)` of `speech` and of `music`.
        couples: For each test mixture an utterance, and the piece to lay a random part of under it.
    """

    def __init__(
        self, training: Mapping[str, Sequence[Tensor]], couples: Iterable[tuple[Tensor, Tensor]]
    ) -> None:
        self.training = training
        self.couples = list(couples)
        random = np.random.default_rng(0)
        #: The speech and the music `(2, samples)` of each mixture.
        self.pairs = [_pair(speech, piece, random) for speech, piece in self.couples]
        #: A name for each mixture's utterance, by which intervals are clustered.
        self.utterances = [array_digest(speech) for speech, _ in self.couples]

    @cached_property
    def digest(self) -> str:
        """Changes with any sample."""
        groups = *self.training.values(), self.pairs
        return digest([[array_digest(clip) for clip in group] for group in groups])

    def held_out(self) -> "Data":
        """The training clips alone, with the last few mixed in place of the test clips."""
        speech, music = self.training["speech"], self.training["music"]
        if min(len(speech), len(music)) < 2:
            raise KamtorchError("choosing settings needs two training clips of speech and of piano")
        utterances = min(_HELD_OUT_UTTERANCES, len(speech) // 2)
        pieces = min(_HELD_OUT_PIECES, len(music) // 2)
        spoken = (clip[:_HELD_OUT_SAMPLES] for clip in speech[-utterances:])
        training = {"speech": speech[:-utterances], "music": music[:-pieces]}
        return Data(training, zip(spoken, cycle(music[-pieces:])))

    def with_less_speech(self, share: float) -> "Data":
        """The same mixtures, with only the first `share` of the training utterances."""
        speech = self.training["speech"]
        kept = speech[: max(1, round(share * len(speech)))]
        return Data({**self.training, "speech": kept}, self.couples)

    def with_higher_piano(self) -> "Data":
        """The same utterances, with all music played at twice its speed: an octave higher."""

        def raised(piece: Tensor) -> Tensor:
            return resample(piece[None], 2 * RATE, RATE)[0]

        training = {**self.training, "music": [raised(x) for x in self.training["music"]]}
        return Data(training, [(speech, raised(piece)) for speech, piece in self.couples])


def _pair(speech: Tensor, piece: Tensor, random: np.random.Generator) -> Tensor:
    piece = piece.repeat(-(-len(speech) // len(piece)))  # a short piece is looped
    music = piece[random.integers(len(piece) - len(speech) + 1) :][: len(speech)]
    gap = active_level(speech, RATE) - active_level(music, RATE)
    return torch.stack([speech, music * 10 ** (gap / 20)])


def read_data(folder: Path | None) -> Data:
    """Each test utterance of a corpus over each of its test pieces; synthetic without a corpus."""
    speech, piano = _clips(folder, "test", "speech"), _clips(folder, "test", "piano")
    training = _clips(folder, "train", "speech"), _clips(folder, "train", "piano")
    couples = product(speech, piano) if folder else zip(speech, piano, strict=True)
    return Data(dict(zip(("speech", "music"), training, strict=True)), couples)


def read_speaker(speaker: Path, folder: Path) -> Data:
    """The paper's amount of one speaker, over a corpus's piano.

    Args:
        speaker: Holds the utterances as WAV files. By name, the first 540 are for training and the
            last 20 for the test.
        folder: The corpus.
    """
    files = sorted(speaker.glob("*.wav"))
    if len(files) < (needed := TRAINING_UTTERANCES + TEST_UTTERANCES):
        raise KamtorchError(
            f"{speaker}: holds {len(files)} WAV files; give a folder with {needed} or more "
            "utterances of one speaker, such as wav/ of a voice of CMU ARCTIC"
        )
    training = {
        "speech": [_read(file) for file in files[:TRAINING_UTTERANCES]],
        "music": _clips(folder, "train", "piano"),
    }
    tested = map(_read, files[-TEST_UTTERANCES:])
    return Data(training, zip(tested, cycle(_clips(folder, "test", "piano"))))


def _clips(folder: Path | None, split: str, kind: str) -> list[Tensor]:
    if folder is None:
        return [song[int(kind == "piano"), 0] for song in stand_ins(split, 1, RATE)]
    return [_read(folder / row["file"]) for row in corpus.needed(folder, split, kind)]


def _read(path: Path) -> Tensor:
    audio, rate = read_audio(path)
    if not audio.any():
        raise KamtorchError(f"{path}: is silent, so it has no level to mix at; leave it out")
    return resample(audio.mean(0, keepdim=True), rate, RATE)[0]
