"""Write new samples in the format of a source file: whole and verified, or not at all."""

import os
import shutil
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile
from torch import get_num_threads

from kamtorch.errors import KamtorchError
from kamtorch.io.atomic import Transaction, atomic_path
from kamtorch.io.audio import metadata
from kamtorch.io.audio.chunk_editing import (
    LARGEST_FORM,
    blank_chunks,
    write_file_size,
    write_sample_count,
)
from kamtorch.io.audio.chunks import COPY_BYTES, Layout, read_layout
from kamtorch.io.audio.encodings import Encoding, choose_encoding, has_container
from kamtorch.io.audio.headers import read_header
from kamtorch.io.audio.markers import Marker
from kamtorch.io.audio.pcm import INTEGER_BITS, SAMPLE_BITS, Pcm, as_int32
from kamtorch.io.audio.reading import BLOCK, AudioFile, open_audio
from kamtorch.io.audio.speakers import OGG_ORDER
from kamtorch.io.audio.tags import tag_flac, tag_mp3
from kamtorch.io.lists.names import name_with_band
from kamtorch.regions import Region

# The tags that libsndfile writes.
_COMMON_TAGS = ("title", "artist", "album", "date", "genre", "tracknumber", "comment", "copyright")
# Computed from the samples, so wrong after a repair.
_SUMMARIES = (b"PEAK", b"levl", b"MD5 ", b"peak", b"ovvw")
_HIGH_QUALITY = 0.1  # libsndfile's compression level for lossy formats; 0 is the best
_BLOCKS_PER_THREAD = 256  # at least, when verifying, since each thread opens the file again

Sink = Callable[[np.ndarray], object]


class Written(NamedTuple):
    """A finished file. `clipped` samples were held at full scale; `notes` say what it loses."""

    path: Path
    clipped: int
    notes: list[str]


class _Block(NamedTuple):
    start: int
    stop: int
    checksum: int


class AudioWriter:
    """Takes consecutive float64 frames `(samples, channels)`, from `write_like`.

    Regions that are in `markers` when that block ends are added to the markers of the file.
    """

    def __init__(self, path: Path, sink: Sink, subtype: str, valid_bits: int | None) -> None:
        self.path = path
        self.markers: Iterable[Region] = ()
        self.notes: list[str] = []
        self.clipped = 0
        self.blocks: list[_Block] = []
        self._sink = sink
        self._subtype = subtype
        bits = INTEGER_BITS.get(subtype)
        self._scale = 2.0 ** (bits - 1) if bits else 0.0
        self._step = 2.0 ** (1 - min(valid_bits or bits, bits)) if bits else 0.0

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest sample that the file can hold."""
        return (-1.0, 1 - self._step) if self._step else (-np.inf, np.inf)

    def written(self) -> Written:
        """The result, which is complete once `write_like` has ended."""
        return Written(self.path, self.clipped, self.notes)

    def rounded(self, frames: np.ndarray) -> np.ndarray:
        """The nearest multiples of the file's smallest step: a 20-bit take stays a 20-bit one."""
        return np.rint(frames / self._step) * self._step if self._step else frames

    def write(self, frames: np.ndarray) -> np.ndarray:
        """Append frames, and return them as they were stored."""
        if self._scale:
            frames = np.rint(frames * self._scale) / self._scale + 0.0  # integers have no -0
            is_over = (frames < -1) | (frames >= 1)
            if is_over.any():
                self.clipped += int(is_over.sum())
                frames = np.where(is_over, frames.clip(*self.limits), frames)
        elif self._subtype == "FLOAT":
            frames = frames.astype("f4").astype("f8")
        frames = np.ascontiguousarray(frames)
        for start in range(0, len(frames), BLOCK):  # the Vorbis encoder crashes on long blocks
            block = frames[start : start + BLOCK]
            at = self.blocks[-1].stop if self.blocks else 0
            self.blocks.append(_Block(at, at + len(block), zlib.crc32(block.data)))
            self._sink(block)
        return frames


@contextmanager
def write_like(
    source: AudioFile, path: Path, transaction: Transaction | None = None
) -> Iterator[AudioWriter]:
    """Write as many samples as the source has, with its rate, depth, channels and metadata.

    A WAV, W64, AIFF or CAF file that stays one keeps every byte but its samples. In a
    `transaction`, the file appears only together with that transaction's other outputs.
    """
    template = _template(source, path)
    with atomic_path(path, transaction) as scratch:
        sink: AbstractContextManager[Sink]
        if template:
            encoding = Encoding(source.container, source.subtype)
            sink = _into_template(source, *template, scratch)
        else:
            encoding = choose_encoding(source, path)
            sink = _into_encoder(source, encoding, scratch)
        with sink as write:
            writer = AudioWriter(path, write, encoding.subtype, source.description.bits)
            yield writer
        if not template:
            writer.notes += metadata.carry_over(source, encoding, scratch)
        markers = [_marker(region, source) for region in writer.markers]
        writer.notes += metadata.mark(scratch, encoding, markers)
        # Threads help only with FLAC, which is slow to decode but quick to open.
        is_plain_flac = encoding.container == "FLAC" and encoding.subtype != "PCM_32"
        _verify(scratch, source.samples, writer.blocks, get_num_threads() if is_plain_flac else 1)


def _marker(region: Region, source: AudioFile) -> Marker:
    start, end = (min(max(round(time * source.sample_rate), 0), source.samples) for time in region)
    return Marker(start, end - start, name_with_band(region))


def _template(source: AudioFile, path: Path) -> tuple[Layout, Pcm] | None:
    """The source's layout, if the output can be a copy of the source with other samples."""
    layout = read_layout(source.path) if has_container(source, path.suffix) else None
    pcm = read_header(layout).pcm if layout else None
    if layout is None or pcm is None:
        return None
    has_small_sizes = layout.form.size_code == "I" and not layout.find(b"ds64")
    return None if has_small_sizes and layout.end > LARGEST_FORM else (layout, pcm)


@contextmanager
def _into_template(source: AudioFile, layout: Layout, pcm: Pcm, scratch: Path) -> Iterator[Sink]:
    is_changed = False
    with source.path.open("rb") as old, scratch.open("wb") as new:

        def write(frames: np.ndarray) -> None:
            nonlocal is_changed
            samples = pcm.encode(frames)
            is_changed |= old.read(len(samples)) != samples
            new.write(samples)

        new.write(old.read(layout.first_sample))
        yield write
        if layout.stated_end == layout.data.end:
            shutil.copyfileobj(old, new)
        else:
            _mend_header(new, layout, source.samples, old)
        if is_changed:
            blank_chunks(
                new, layout, [chunk for chunk in layout.chunks if chunk.name in _SUMMARIES]
            )


def _mend_header(new: BinaryIO, layout: Layout, samples: int, old: BinaryIO) -> None:
    """Finish a copy whose samples are written, and whose source miscounted them."""
    end_of_samples = new.tell()
    if layout.chunks[-1] == layout.data:  # half a frame at the end of a cut file is left out
        is_padded = layout.form.alignment == 2  # libsndfile takes W64's padding for samples
        end = end_of_samples + new.write(bytes(end_of_samples % 2 if is_padded else 0))
    else:
        shutil.copyfileobj(old, new)
        end_of_samples, end = layout.data.end, layout.end
    write_sample_count(new, layout, samples, end_of_samples)
    write_file_size(new, layout, end)


@contextmanager
def _into_encoder(source: AudioFile, encoding: Encoding, scratch: Path) -> Iterator[Sink]:
    if encoding.container not in metadata.FULLY_TAGGED:
        with encoder(source, encoding, scratch, source.description.tags.fields) as write:
            yield write
        return
    bare = scratch.with_suffix(".bare")
    try:
        with encoder(source, encoding, bare, {}) as write:
            yield write
        with scratch.open("wb") as target:
            tag = tag_flac if encoding.container == "FLAC" else tag_mp3
            tag(bare, source.path, metadata.tags_for(source, encoding), target)
    finally:
        bare.unlink(missing_ok=True)


@contextmanager
def encoder(
    source: AudioFile, encoding: Encoding, path: Path, tags: dict[str, list[str]]
) -> Iterator[Sink]:
    """Yield a function that appends frames to a new file, with the source's rate and channels."""
    order = OGG_ORDER.get(source.channels) if encoding.container == "OGG" else None

    def write(frames: np.ndarray) -> None:
        if order:
            frames = frames[:, np.argsort(order)]
        try:
            # From floats, libsndfile would scale integers by one step less than it reads them.
            sound.write(as_int32(frames) if encoding.subtype in INTEGER_BITS else frames)
        except (
            soundfile.LibsndfileError,
            AssertionError,
        ) as error:  # it asserts that all was written
            raise _failure(path, f"the encoder stopped: {str(error) or 'no cause given'}") from None

    path.touch()  # the system names a cause where libsndfile would not
    try:
        sound = soundfile.SoundFile(
            str(path) if sys.platform == "win32" else os.fsencode(path),
            "w",
            source.sample_rate,
            source.channels,
            encoding.subtype,
            format=encoding.container,
            compression_level=None if encoding.subtype in SAMPLE_BITS else _HIGH_QUALITY,
        )
    except soundfile.LibsndfileError as error:
        raise _failure(path, error.error_string) from None
    with sound:
        for name in _COMMON_TAGS:
            if name in tags:
                with suppress(soundfile.LibsndfileError):  # a container that holds no tags
                    setattr(sound, name, "; ".join(tags[name]))
        yield write


def _verify(scratch: Path, samples: int, blocks: list[_Block], threads: int) -> None:
    """Read the file back, since encoders do not report every failed write."""

    def reads_back(share: list[_Block]) -> bool:
        with suppress(KamtorchError), open_audio(scratch) as written:
            # A lossy file is read too, which refuses samples that are not finite.
            found = [zlib.crc32(written.frames(x.start, x.stop).data) for x in share]
            if written.is_lossy:
                return written.samples >= samples and not written.notes
            is_as_long = written.samples == (blocks[-1].stop if blocks else 0)
            return is_as_long and found == [x.checksum for x in share]
        return False

    size = max(-(-len(blocks) // threads), _BLOCKS_PER_THREAD)
    shares = [blocks[at : at + size] for at in range(0, len(blocks) or 1, size)]
    with ThreadPoolExecutor(threads) as pool:
        others = pool.map(reads_back, shares[1:])
        if not (reads_back(shares[0]) and all(others)):
            raise _failure(scratch, "it does not read back as it was written")


def _failure(scratch: Path, observed: str) -> OSError:
    """libsndfile hides the system's error, so ask for it again with a write of our own."""
    try:
        with scratch.open("ab") as file:
            file.write(bytes(COPY_BYTES))
    except OSError as error:
        return error
    return OSError(observed)
