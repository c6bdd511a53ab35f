"""Write each repair of a take as short files, with a project that lays them over the originals."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import torch

from kamtorch.errors import KamtorchError
from kamtorch.io.atomic import Transaction, write_bytes
from kamtorch.io.audio.reading import CONTAINERS, AudioFile
from kamtorch.io.outputs import without_extension
from kamtorch.io.patches.broadcast_wav import write_broadcast_wav
from kamtorch.io.patches.reaper import Overlay, Track, format_project, quoted_path
from kamtorch.pipeline.take import Take
from kamtorch.pipeline.verify import Patch
from kamtorch.regions import Region, overlapping, sample_span

_HANDLE = 0.5  # seconds on each side of a repair, as room for an editor's cross-fades
_MARGIN = 0.01  # seconds of unchanged samples at each end of an item; closer repairs are joined
_PATCH_NAME = re.compile(r"(.*)-patch-\d{3,}\.wav")


class WrittenPatches(NamedTuple):
    """The REAPER project, the Broadcast WAV files, and what else to know."""

    project: Path
    files: list[Path]
    notes: list[str]


class _Change(NamedTuple):
    start: int
    stop: int
    files: frozenset[int]


def patch_outputs(folder: Path, sources: Sequence[Path]) -> list[Path]:
    """The project of the take with these files, and then the patches of it that exist."""
    stems, project = _stems(sources), f"{without_extension(sources[0]).name}-patches.rpp"
    named = ((x, _PATCH_NAME.fullmatch(x.name)) for x in sorted(folder.glob("*.wav")))
    return [folder / project, *(path for path, name in named if name and name[1] in stems)]


def _stems(sources: Sequence[Path]) -> list[str]:
    stems = [without_extension(source).name for source in sources]
    is_unique = len({stem.casefold() for stem in stems}) == len(stems)
    return stems if is_unique else [f"{stem}-{number}" for number, stem in enumerate(stems, 1)]


def is_patch_file(path: Path) -> bool:
    """Whether a file is named as the patches are."""
    return bool(_PATCH_NAME.fullmatch(path.name))


class PatchFolder:
    """Notes where a take is changed, and then cuts those stretches from the restored `targets`."""

    def __init__(self, folder: Path, take: Take, targets: Sequence[Path]) -> None:
        self.folder, self.take, sources = folder, take, [file.path for file in take.files]
        #: What must be free before the work starts. The new patches' names are known only after it.
        self.outputs = patch_outputs(folder, sources)
        self._changes: list[_Change] = []
        self._margin = round(_MARGIN * take.sample_rate)
        self._stems = _stems(sources)
        if folder.exists() and not folder.is_dir():
            raise KamtorchError(f"{folder} is not a folder, so it cannot hold the patches")
        for file, target, stem in zip(take.files, targets, self._stems, strict=True):
            for path in (file.path, folder / stem):
                quoted_path(path, folder)
            if CONTAINERS.get(target.suffix.lower()) in ("MP3", "OGG"):
                raise KamtorchError(
                    f"{target} is lossy, and patches are cut from it; choose WAV, AIFF or FLAC"
                )

    def noting(self, patches: Iterable[Patch]) -> Iterator[Patch]:
        """The same patches."""
        for patch in patches:
            for place, channels in enumerate(self.take.parts):
                rows = [row for row, channel in enumerate(patch.channels) if channel in channels]
                changed = patch.start + patch.removed[rows].ne(0).any(0).nonzero()[:, 0].cpu()
                breaks = (changed.diff() > self._margin).nonzero()[:, 0] + 1
                self._changes += [
                    _Change(int(run[0]), int(run[-1]) + 1, frozenset([place]))
                    for run in torch.tensor_split(changed, breaks)
                    if len(run)
                ]
            yield patch

    def write(
        self,
        restored: Sequence[AudioFile],
        regions: Sequence[Region],
        require_free: Callable[..., None],
        transaction: Transaction,
    ) -> WrittenPatches:
        """Write the patches of the repaired `regions`, and the project."""
        take, repairs, tracks = self.take, self._repairs(regions), []
        handle = round(_HANDLE * take.sample_rate)
        for place, (original, offset) in enumerate(zip(take.files, take.offsets, strict=True)):
            overlays = []
            for number, (start, stop, files) in enumerate(repairs, 1):
                titles = (x.title for x in overlapping(regions, (start, stop), take.sample_rate))
                name = f"{number}: {', '.join(dict.fromkeys(filter(None, titles))) or 'repair'}"
                path = self.folder / f"{self._stems[place]}-patch-{number:03}.wav"
                start, stop = max(start - offset, 0), min(stop - offset, original.samples)
                if place in files and start < stop:
                    overlays.append(Overlay(number, name, path, start, stop, min(handle, start)))
            tracks.append(Track(original, offset - min(take.offsets), overlays))
        paths = [overlay.path for track in tracks for overlay in track.overlays]
        require_free(*(path for path in paths if path not in self.outputs))
        for track, source in zip(tracks, restored, strict=True):
            for _, name, path, start, stop, lead in track.overlays:
                first, last = start - lead, min(stop + handle, source.samples)
                reference = (track.original.time_reference or 0) + first
                with transaction.writing(path) as scratch:
                    write_broadcast_wav(scratch, source, first, last, reference, name)
        write_bytes(self.outputs[0], format_project(tracks, self.folder), transaction)
        return WrittenPatches(self.outputs[0], paths, list(self._notes(paths)))

    def _repairs(self, regions: Sequence[Region]) -> list[_Change]:
        """The changes, joined where they touch or lie in one region."""
        rate, samples = self.take.sample_rate, self.take.samples
        spans = (sample_span(x, rate, samples) for x in regions if x.tool != "keep")
        joined: list[_Change] = []
        for start, stop, files in sorted(self._changes + [_Change(*x, frozenset()) for x in spans]):
            start, stop = start - self._margin, stop + self._margin
            if joined and start <= joined[-1].stop:
                last = joined.pop()
                start, stop, files = last.start, max(last.stop, stop), last.files | files
            joined.append(_Change(start, stop, files))
        return [change for change in joined if change.files]

    def _notes(self, written: Sequence[Path]) -> Iterator[str]:
        for file in self.take.files:
            if file.is_lossy:
                yield (
                    f"{file.path} is lossy, and an editor may decode it a few milliseconds "
                    "off its patches"
                )
        if stale := [x for x in self.outputs[1:] if x not in written]:
            yield f"patches of an earlier run are not in the project: {', '.join(map(str, stale))}"
