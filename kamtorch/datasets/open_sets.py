"""The open recordings: their manifests, and how each file is cut from its origin."""

import csv
import io
import shutil
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import soundfile
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from kamtorch.errors import KamtorchError
from kamtorch.io.atomic import atomic_path, write_text
from kamtorch.io.audio.reading import BLOCK, open_audio
from kamtorch.io.credits import Row
from kamtorch.io.remote.origins import Downloader, Origin
from kamtorch.ops.resample import resample_by_fourier

MANIFESTS = Path(__file__).parents[1] / "data" / "recordings"
_CONNECTIONS = 4  # at once: enough to hide latency, and polite to the server
_ENCODINGS: dict[str, dict[str, str | float]] = {
    ".flac": {"format": "FLAC", "subtype": "PCM_16"},
    ".ogg": {"format": "OGG", "subtype": "VORBIS", "compression_level": 0.4},
    ".opus": {"format": "OGG", "subtype": "OPUS", "compression_level": 0.864},  # 40 kb/s a channel
}


class Outcome(NamedTuple):
    """`failure` is the cause, if the file could not be made."""

    file: Path
    failure: KamtorchError | None = None


def manifest(name: str) -> list[Row]:
    """A set's files, each with its credit, origin and cut."""
    with (MANIFESTS / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def origins_of(row: Row) -> list[Origin]:
    """The source files of a row. Several are mixed before the row's clip is cut."""
    repository = row["origin"].removeprefix("github:")
    parts = zip(row["path"].split("|"), row["checksum"].split("|"), strict=True)
    return [Origin(repository, row["commit"], path, checksum) for path, checksum in parts]


def start_set(
    name: str, folder: Path, splits: Sequence[str], without: Collection[Path] = ()
) -> list[Row]:
    """Write a set's `credits.csv`, and return the rows whose files are still to be made.

    The credits list every file but those in `without`, so that a sweep can name a missing one.
    """
    rows = [x for x in manifest(name) if x["split"] in splits or (folder / x["file"]).exists()]
    rows = [row for row in rows if folder / row["file"] not in without]
    credits = folder / "credits.csv"
    if credits.exists() and b",commit,path,checksum," not in credits.read_bytes().split(b"\n")[0]:
        raise KamtorchError(f"{credits}: describes other recordings; give another folder")
    if rows or without:
        text = io.StringIO()
        writer = csv.DictWriter(text, list(manifest(name)[0]))
        writer.writeheader()
        writer.writerows(rows)
        write_text(credits, text.getvalue())
    return [row for row in rows if not (folder / row["file"]).exists()]


def make_files(rows: Sequence[Row], folder: Path, downloader: Downloader) -> Iterator[Outcome]:
    """Cut each row's file, while the next origins download."""
    rows = sorted(rows, key=origins_of)
    decoded = lru_cache(1)(_decoded)  # cuts of one origin follow each other
    wanted = {origin.checksum: origin for row in rows for origin in origins_of(row)}
    pool = ThreadPoolExecutor(_CONNECTIONS)
    downloads: dict[str, Future[Path]] = {}

    def fetch(origin: Origin, together: Future[None]) -> Path:
        together.result()
        return downloader.fetch(origin)

    try:
        for _, group in groupby(sorted(wanted.values()), lambda origin: origin.repository):
            origins = list(group)
            together = pool.submit(downloader.fetch_together, origins)
            downloads |= {x.checksum: pool.submit(fetch, x, together) for x in origins}
        for row in rows:
            file = folder / row["file"]
            try:
                parts = [downloads[origin.checksum].result() for origin in origins_of(row)]
                with atomic_path(file) as scratch:
                    if not row["rate"] and parts[0].suffix == file.suffix:
                        shutil.copyfile(parts[0], scratch)
                    else:
                        _write(scratch, *_cut(row, [decoded(part) for part in parts]), row)
            except KamtorchError as error:
                yield Outcome(file, error)
            else:
                yield Outcome(file)
    finally:
        pool.shutdown(cancel_futures=True)


def _decoded(path: Path) -> tuple[Tensor, int]:
    """Decode without warning of damage: the checksum shows that this is the intended file."""
    with open_audio(path) as audio:
        return audio.read(0, audio.samples), audio.sample_rate


def _cut(row: Row, parts: Sequence[tuple[Tensor, int]]) -> tuple[Tensor, int]:
    """`(samples, channels)` and their rate. A setting that is empty stays as in the origin."""
    rate, channels = int(row["rate"] or parts[0][1]), int(row["channels"] or len(parts[0][0]))
    cuts = []
    for audio, its_rate in parts:
        first = round(float(row["start"] or 0) * its_rate)
        last = first + round(float(row["duration"]) * its_rate) if row["duration"] else None
        cut = audio[:, first:last]
        if channels == 1:  # at constant power
            cut = cut.sum(0, keepdim=True) / len(cut) ** 0.5
        cut = cut[:channels].expand(channels, -1)
        cuts.append((cut if its_rate == rate else resample_by_fourier(cut, its_rate, rate)).T)
    total = pad_sequence(cuts, batch_first=True).sum(0) * float(row["gain"] or 1)
    return total / total.abs().max().clamp(min=1), rate


def _write(path: Path, audio: Tensor, rate: int, row: Row) -> None:
    encoding = _ENCODINGS[Path(row["file"]).suffix]
    if row["kind"] == "room":  # its tail falls below the last of 16 bits
        encoding = encoding | {"subtype": "PCM_24"}
    encoded = io.BytesIO()
    with soundfile.SoundFile(encoded, "w", rate, audio.shape[1], **encoding) as file:
        for block in torch.split(audio, BLOCK):  # the Vorbis encoder crashes on long blocks
            file.write(block.numpy())
    path.write_bytes(encoded.getvalue())
