"""Score a tool that is no method of ours: hand it the mixtures as files, and read its outputs."""

import io
import re
from pathlib import Path

import soundfile
import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from kamtorch.datasets.batches import Batch
from kamtorch.datasets.digests import digest, file_digests
from kamtorch.datasets.listing import Listing
from kamtorch.datasets.mixtures import Entry, Mixture, MixtureSet
from kamtorch.errors import KamtorchError
from kamtorch.io.atomic import atomic_path
from kamtorch.io.audio.reading import read_audio
from kamtorch.pipeline import AnalysisCache
from kamtorch.regions import Region
from kamtorch.sweep.estimates import Estimate

_DITHER = 2**-13  # a change below this may be the rounding to 16 bits
_STEP = 0.01  # seconds; the resolution of a tool's regions
_GAP_STEPS = 25  # changes less than a quarter of a second apart are one region


def file_stem(entry: Entry) -> str:
    """Without folders, which a tool's batch mode may not keep."""
    return entry.name.replace("/", "--")


def export(mixture: Mixture, folder: Path, sample_rate: int) -> None:
    """Write what a method is given, as a WAV file of floats."""
    path, audio = folder / f"{file_stem(mixture.entry)}.wav", mixture.sources.sum(0)
    if path.exists():
        stored = read_audio(path)[0]
        if stored.shape != audio.shape or not stored.allclose(audio, atol=_DITHER):
            raise KamtorchError(f"{path}: holds other audio; export to another folder")
        return
    encoded = io.BytesIO()
    soundfile.write(encoded, audio.T.numpy(), sample_rate, "FLOAT", format="WAV")
    with atomic_path(path) as scratch:
        scratch.write_bytes(encoded.getvalue())


class StoredOutputs:
    """Stands where a `JobMethod` would. The tool's regions are where it changed the audio."""

    regions = "detected"

    def __init__(self, name: str, folder: Path, dataset: MixtureSet) -> None:
        if not dataset.is_restoration:
            raise KamtorchError(f"{folder}: outputs are scored as restored music, not as stems")
        self.name, self.folder, self.rate = name, folder, dataset.sample_rate
        self.files = Listing(folder).audio

    def weights(self) -> str:
        """A digest of the outputs."""
        return digest({x.name: content for x, content in file_digests(self.files).items()})

    def __call__(self, batch: Batch, caches: dict[object, AnalysisCache]) -> Estimate:
        restored = torch.zeros_like(batch.audio)
        for item, entry, size in zip(restored, batch.entries, batch.lengths.tolist(), strict=True):
            item[:, :size] = self._output(entry, len(item), size)
        found = self._changed(restored - batch.audio)
        edges = (pad(x, (1, 1)).diff().nonzero().view(-1, 2).double() / self.rate for x in found)
        events = [[Region(*times) for times in each.tolist()] for each in edges]
        return Estimate(restored[:, None], found, events)

    def _output(self, entry: Entry, channels: int, samples: int) -> Tensor:
        stem = file_stem(entry)
        paths = [x for x in self.files if re.match(rf"{re.escape(stem)}[\W_]", x.name)]
        if len(paths) != 1:
            count = len(paths) or "no"
            raise KamtorchError(f"{self.folder}: has {count} files whose names start with {stem}")
        audio, rate = read_audio(paths[0])
        if (rate, *audio.shape) != (self.rate, channels, samples):
            raise KamtorchError(
                f"{paths[0]}: has {len(audio)} x {audio.shape[1]} samples at {rate} Hz, "
                f"but its input has {channels} x {samples} at {self.rate} Hz"
            )
        return audio

    def _changed(self, difference: Tensor) -> Tensor:
        step, reach = round(_STEP * self.rate), _GAP_STEPS // 2
        peaks = max_pool1d(difference.abs().amax(1, keepdim=True), step, ceil_mode=True)
        widened = max_pool1d(pad((peaks > _DITHER).float(), (2 * reach,) * 2), _GAP_STEPS, 1)
        closed = -max_pool1d(-widened, _GAP_STEPS, 1)
        return closed[:, 0].bool().repeat_interleave(step, 1)[:, : difference.shape[-1]]
