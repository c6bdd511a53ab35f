"""Score a tool that is no method of ours: hand it the mixtures as files, and read its outputs."""

import io
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import soundfile
import torch
from torch import Tensor

from kamtorch.datasets.batches import Batch
from kamtorch.datasets.concerts import UNDISTURBED, Concerts, undisturbed_entry
from kamtorch.datasets.digests import digest, file_digests
from kamtorch.datasets.listing import Listing
from kamtorch.datasets.mixtures import Entry, Mixture, MixtureSet
from kamtorch.errors import KamtorchError
from kamtorch.io.atomic import atomic_path
from kamtorch.io.audio.reading import read_audio
from kamtorch.pipeline import AnalysisCache
from kamtorch.sweep.estimates import DITHER, Estimate, changed_regions, scored_sources
from kamtorch.sweep.stems import stems_of_sources, summed


def file_stem(entry: Entry) -> str:
    """Without folders, which a tool's batch mode may not keep."""
    return entry.name.replace("/", "--")


def export(mixture: Mixture, folder: Path, sample_rate: int) -> None:
    """Write what a method is given, as a WAV file of floats."""
    path, audio = folder / f"{file_stem(mixture.entry)}.wav", mixture.sources.sum(0)
    if path.exists():
        stored = read_audio(path)[0]
        if stored.shape != audio.shape or not stored.allclose(audio, atol=DITHER):
            raise KamtorchError(f"{path}: holds other audio; export to another folder")
        return
    encoded = io.BytesIO()
    soundfile.write(encoded, audio.T.numpy(), sample_rate, "FLOAT", format="WAV")
    with atomic_path(path) as scratch:
        scratch.write_bytes(encoded.getvalue())


class StoredOutputs:
    """Stands where a `JobMethod` would, and reads what a tool made of the exported mixtures.

    Restored audio is a file named as its input. Stems are files in a folder named as their input.
    """

    regions = "detected"

    def __init__(self, name: str, config: Mapping[str, Any], dataset: MixtureSet) -> None:
        self.name, self.dataset, self.stems = name, dataset, config.get("stems")
        self.folder = Path(config["method"]["outputs"])
        self.files = Listing(self.folder).audio
        if not self.files:
            raise KamtorchError(f"{self.folder}: has no audio files")
        self.reads_stems = self.stems is not None or not dataset.is_restoration
        entries = dataset.all_entries
        if isinstance(dataset, Concerts):
            entries = [*entries, *map(undisturbed_entry, entries)]
        names = {file_stem(entry) for entry in entries}
        self.outputs: dict[str, list[tuple[Path, str]]] = defaultdict(list)
        for path in self.files:
            title = path.parent.name if self.reads_stems else path.stem
            owner = _longest_name(title, names)
            self.outputs[owner].append((path, title.removeprefix(owner)))
        # A tool gives all its outputs one ending, if any. A longer one marks another set's mixture.
        endings = [(x, ending) for x in names for _, ending in self.outputs.get(x, ())]
        endings.sort(key=lambda pair: (len(pair[1]), pair[1]), reverse=True)
        self.endings = {name.endswith(UNDISTURBED): ending for name, ending in endings}

    def weights(self) -> str:
        """A digest of the outputs."""
        digests = file_digests(self.files)
        return digest({x.relative_to(self.folder).as_posix(): digests[x] for x in self.files})

    def __call__(self, batch: Batch, caches: dict[object, AnalysisCache]) -> Estimate:
        names = scored_sources(self.dataset)
        estimates = torch.zeros_like(batch.sources[:, : len(names)])
        for item, (entry, size) in enumerate(
            zip(batch.entries, batch.lengths.tolist(), strict=True)
        ):
            sources = self._sources(entry, batch.audio[item, :, :size].cpu())
            estimates[item, ..., :size] = torch.stack([sources[name] for name in names])
        if self.dataset.is_restoration:
            return changed_regions(estimates[:, 0], batch.audio, self.dataset.sample_rate)
        return Estimate(estimates)

    def _sources(self, entry: Entry, mixture: Tensor) -> dict[str, Tensor]:
        name = file_stem(entry)
        wanted = self.endings.get(name.endswith(UNDISTURBED))
        paths = [path for path, ending in self.outputs.get(name, ()) if ending == wanted]
        if not paths:
            kind = "folder of stems" if self.reads_stems else "file"
            raise KamtorchError(f"{self.folder}: has no {kind} named {name}")
        if len({x.stem for x in paths} if self.reads_stems else paths[:1]) < len(paths):
            raise KamtorchError(f"{name} has several outputs: {', '.join(map(str, paths))}")
        if not self.reads_stems:
            return {self.dataset.names[0]: self._read(paths[0], mixture)}
        # Some tools keep a copy of the mixture among its stems, as MUSDB does.
        stems = {path.stem: self._read(path, mixture) for path in paths if path.stem != "mixture"}
        chosen = stems_of_sources(self.name, stems, self.dataset.names, self.stems)
        return summed(stems, chosen, mixture)

    def _read(self, path: Path, mixture: Tensor) -> Tensor:
        audio, rate = read_audio(path)
        if self.reads_stems and len(mixture) == 1:  # most separators write stereo
            audio = audio.mean(0, keepdim=True)
        if rate != self.dataset.sample_rate or audio.shape != mixture.shape:
            raise KamtorchError(
                f"{path}: has {len(audio)} x {audio.shape[1]} samples at {rate} Hz, but its input "
                f"has {len(mixture)} x {mixture.shape[1]} at {self.dataset.sample_rate} Hz"
            )
        return audio


def _longest_name(title: str, names: Collection[str]) -> str:
    """The longest of the `names` that is the `title`, or its start up to a word's end."""
    ends = [len(title), *reversed([match.start() for match in re.finditer(r"[\W_]", title)])]
    return next((title[:end] for end in ends if title[:end] in names), "")
