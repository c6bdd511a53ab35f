"""The recordings that training draws on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from kamtorch.datasets.digests import digest, file_digests
from kamtorch.datasets.layouts import is_held_back
from kamtorch.datasets.listing import Listing
from kamtorch.errors import KamtorchError
from kamtorch.io.atomic import atomic_path
from kamtorch.ops.resample import resample_by_fourier
from kamtorch.papers import corpus, midi
from kamtorch.training.material import accents
from kamtorch.training.material.composer import Composer
from kamtorch.training.material.signals import RATE
from kamtorch.training.material.singer import sing

MUSIC, NOISES = ("music", "varied", "piano", "ensemble", "solo"), ("noise", "interference")
_LONE = ("solo voice", "two voices")
_VOCAL = ("voice", "choir", "chant", "aria", "song", "sing", "vocal", "soprano", "tenor")
# Piano music has no loud broadband sounds, so what looks like a noise in it often is one.
_PIANO = ("piano", "keyboard")
_HARD = ("choir", "guitar")  # their own sounds resemble noises, so they are drawn more often
_RENDERED_SECONDS = 40

Folder = str | PathLike[str]
Entry = tuple[Path, corpus.Row]  # a corpus, and a line of its credits


class Piece(NamedTuple):
    """Music `(channels, samples)` in 16 bits, mapped from the cache so that runs share it."""

    samples: np.ndarray
    rate: int
    is_vocal: bool = False
    is_piano: bool = False
    is_lone_voice: bool = False
    is_hard: bool = False


@dataclass
class Material:
    """Noises are mono, and like the rooms at the training rate."""

    music: dict[str, list[list[Piece]]]  # by origin (recorded, rendered, sung), then by recording
    noises: dict[str, list[Tensor]]  # by class
    rooms: list[Tensor]
    strokes: list[Tensor] = field(default_factory=list)  # of percussion


def listed(
    corpora: Folder | Sequence[Folder],
    music: Folder | None = None,
    noises: Folder | None = None,
    rooms: Folder | None = None,
    classes: Sequence[str] | None = None,
) -> tuple[list[Entry], list[Entry]]:
    """The entries to train on, and those held back; none of the latter if they hold no music.

    They come from the `train` split of `corpora`, and from plain folders of `music`, `noises` and
    `rooms`. `classes` picks classes of noise.
    """
    roots = [Path(str(x)).expanduser() for x in _as_list(corpora)]
    kinds = *MUSIC, *NOISES, "speech", "room"
    found = [(root, row) for root in roots for row in corpus.rows(root, "train", *kinds)]
    for kind, folder in {"music": music, "noise": noises, "room": rooms}.items():
        found += [] if folder is None else _in_folder(Path(str(folder)).expanduser(), kind)
    if classes is not None:
        wanted = _as_list(classes)
        found = [x for x in found if x[1]["kind"] not in NOISES or x[1]["label"] in wanted]
    trained = [entry for entry in found if not is_held_back(entry[1])]
    held_back = [entry for entry in found if is_held_back(entry[1])]
    for name, needed in {"music": MUSIC, "noises": NOISES}.items():
        if not _of(trained, *needed):
            cause = (
                "all are held back for validation" if _of(held_back, *needed) else "none is given"
            )
            raise KamtorchError(f"no {name} to train on, since {cause}; add {name}=DIR")
    return trained, held_back if _of(held_back, *MUSIC) else []


def digest_of(entries: Sequence[Entry]) -> str:
    """By content, so that a folder may move."""
    files = file_digests(root / row["file"] for root, row in entries)
    known = ("kind", "label", "recording")
    return digest([[files[root / row["file"]], *map(row.get, known)] for root, row in entries])


def load(entries: Sequence[Entry], cache: Folder, rendered: int, sung: int) -> Material:
    """Read the `entries`, and decode or make the music that the `cache` does not hold yet."""
    if rendered and not midi.can_render():
        raise KamtorchError(
            "the General MIDI pieces need fluidsynth and fluid-soundfont-gm; install those, "
            "or train without such pieces by rendered=0"
        )
    cache, spoken = Path(str(cache)).expanduser(), _of(entries, "speech")
    speech = torch.cat([torch.zeros(0), *(mono(*entry) for entry in spoken)])
    singer = f"sung-{digest_of(spoken)}"
    recordings: dict[str, list[Piece]] = {}
    for root, row in tqdm(_of(entries, *MUSIC), "decoding", disable=None):
        key = digest_of([(root, row)])
        piece = _cached(cache, f"recorded-{key}", partial(_recorded, root, row))
        is_vocal, is_piano, is_lone, is_hard = (
            any(word in row["label"].lower() for word in words)
            for words in (_VOCAL, _PIANO, _LONE, _HARD)
        )
        piece = Piece(*piece[:2], is_vocal, is_piano and not is_vocal, is_lone, is_hard)
        recordings.setdefault(row["recording"], []).append(piece)
    music = {
        "recorded": list(recordings.values()),
        "rendered": [
            [_cached(cache, f"rendered-{seed}", partial(_rendered, seed))]
            for seed in tqdm(range(rendered), "rendering", disable=None)
        ],
        "sung": [
            [piece._replace(is_vocal=True, is_lone_voice=True)]
            for piece in (
                _cached(cache, f"{singer}-{x}", partial(_sung, x, speech))
                for x in range(sung if spoken else 0)
            )
        ],
    }
    noises: dict[str, list[Tensor]] = {}
    for root, row in _of(entries, *NOISES):
        if not (noise := mono(root, row)).any():
            raise KamtorchError(f"{root / row['file']}: the noise is silent")
        noises.setdefault(row["label"], []).append(noise)
    rooms = [at_training_rate(*entry) for entry in _of(entries, "room")]
    strokes = [
        _cached(cache, f"stroke-{seed}", partial(_stroke, seed)) for seed in range(rendered // 4)
    ]
    return Material(
        {origin: pieces for origin, pieces in music.items() if pieces},
        noises,
        rooms,
        [torch.tensor(stroke.samples).float() for stroke in strokes],
    )


def at_training_rate(root: Path, row: corpus.Row) -> Tensor:
    """An entry `(channels, samples)`."""
    audio, rate = corpus.read(root, row)
    return audio if rate == RATE else resample_by_fourier(audio, rate, RATE)


def mono(root: Path, row: corpus.Row) -> Tensor:
    """An entry as one channel at the training rate."""
    return at_training_rate(root, row).mean(0)


def _in_folder(folder: Path, kind: str) -> list[Entry]:
    """A noise's label is its subfolder. That of music is its path, whose words tell its style."""
    if not folder.is_dir():
        raise KamtorchError(f"{folder}: no such folder")
    if any((folder / split).is_dir() for split in ("train", "test")):
        folder /= "train"
    files = [x.relative_to(folder) for x in Listing(folder).audio] if folder.is_dir() else []
    if not files:
        raise KamtorchError(f"{folder}: has no audio files")
    rows = []
    for path in files:
        name = path.as_posix()
        label = "".join(path.parent.parts[:1]) if kind == "noise" else name
        # A name that is not valid UTF-8 must still have a checksum.
        recording = name.encode(errors="replace").decode()
        rows.append({"file": name, "kind": kind, "label": label, "recording": recording})
    return [(folder, row) for row in rows]


def _of(entries: Sequence[Entry], *kinds: str) -> list[Entry]:
    return [entry for entry in entries if entry[1]["kind"] in kinds]


def _as_list(values: Any) -> list[Any]:
    return list(values) if isinstance(values, list | tuple) else [values]


def _recorded(root: Path, row: corpus.Row) -> tuple[Tensor, int]:
    audio, rate = corpus.read(root, row)
    if not audio[:2].any():
        raise KamtorchError(f"{root / row['file']}: the music is silent")
    return audio, rate


def _rendered(seed: int) -> tuple[Tensor, int]:
    parts = Composer(np.random.default_rng(seed), _RENDERED_SECONDS).piece()
    return midi.render(parts, _RENDERED_SECONDS)[None], RATE


def _stroke(seed: int) -> tuple[Tensor, int]:
    parts = accents.stroke(np.random.default_rng(seed))
    return midi.render(parts, accents.STROKE_SECONDS)[None], RATE


def _sung(seed: int, speech: Tensor) -> tuple[Tensor, int]:
    rng = np.random.default_rng(seed)
    words = speech.roll(-int(rng.integers(len(speech))))[: 30 * RATE]
    return sing(words, rng, _RENDERED_SECONDS)[None], RATE


def _cached(cache: Path, name: str, make: Callable[[], tuple[Tensor, int]]) -> Piece:
    path = next(cache.glob(f"{name}.*.npy"), None)
    if path is None:
        audio, rate = make()
        path = cache / f"{name}.{rate}.npy"
        # Half floats keep a quiet passage's floor, which 16-bit integers would raise.
        samples = (audio[:2] * (1000 / audio.abs().max())).half().numpy()
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.save(file, samples)
    return Piece(np.load(path, mmap_mode="r"), int(path.suffixes[0][1:]))
