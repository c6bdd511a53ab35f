"""Find disturbances in audio in memory, and remove them."""

from collections.abc import Iterable, Sequence
from copy import deepcopy
from typing import Any

import torch
from torch import Tensor

from kamtorch.api import excerpts
from kamtorch.api.inputs import DeviceLike, checked_audio, choose_device, working_dtype
from kamtorch.api.loading import MethodLike, placement, prepare
from kamtorch.api.marks import detected_regions, limit_to_bands, region_mask
from kamtorch.api.recordings import TensorRecording
from kamtorch.errors import KamtorchError, require_number
from kamtorch.io.dictionaries import DictionaryLike
from kamtorch.methods import Restorer
from kamtorch.methods.restorer import subtract
from kamtorch.regions import Region, RegionLike
from kamtorch.stages import Dictionary


def restore(
    audio: Tensor,
    sample_rate: int,
    *,
    method: MethodLike = "default",
    regions: Sequence[RegionLike] | Sequence[Sequence[RegionLike]] | None = None,
    interference: DictionaryLike | None = None,
    strength: float = 1.0,
    sensitivity: float | None = None,
    device: DeviceLike | None = None,
) -> Tensor:
    """Remove disturbances from `(samples,)`, `(channels, samples)` or a batch of the latter.

    The result has the audio's shape, dtype and device, and equals it away from the regions. Given
    `regions`, one list an item for a batch, replace detection. `strength`, from 0 to 1, is the
    share of each disturbance that is taken out. See `detect` for the other options.
    """
    batch = checked_audio(audio)
    require_number("strength", strength, 0, 1)
    model = restorer(
        method,
        sample_rate,
        choose_device(device, audio),
        working_dtype(audio),
        interference,
        sensitivity,
    )
    marked = None if regions is None else _regions_by_item(model, batch, regions, audio.ndim == 3)
    if excerpts.is_short(batch.shape[-1], sample_rate):
        removed = _removed_at_once(model, batch, marked).to(batch.device)
    else:
        removed = torch.stack(
            [
                _removed_by_excerpt(model, item, None if marked is None else marked[index])
                for index, item in enumerate(batch)
            ]
        )
    return subtract(batch, strength * removed).to(audio.dtype).reshape(audio.shape)


def detect(
    audio: Tensor,
    sample_rate: int,
    *,
    method: MethodLike = "default",
    interference: DictionaryLike | None = None,
    sensitivity: float | None = None,
    device: DeviceLike | None = None,
) -> Any:
    """The disturbed regions in order of time: a `list[Region]`, or for a batch one list an item.

    `method` is a name or a module from `load`. `interference` is a keyword such as "cough", a
    dictionary or its file. `sensitivity`, from 0 to 1 with 0.5 as the default, trades misses
    against false alarms. The work is done on a GPU if there is one, unless `device` says otherwise.
    """
    batch = checked_audio(audio)
    model = restorer(
        method,
        sample_rate,
        choose_device(device, audio),
        working_dtype(audio),
        interference,
        sensitivity,
    )
    if excerpts.is_short(batch.shape[-1], sample_rate):
        with torch.no_grad():
            detection = model.detect(batch.to(*placement(model)))
        found = detected_regions(detection, model.sample_rate, batch.shape[-1])
    else:
        found = [excerpts.find_regions(model, TensorRecording(x, model.sample_rate)) for x in batch]
    return found if audio.ndim == 3 else found[0]


def restorer(
    method: MethodLike,
    sample_rate: int,
    device: torch.device,
    dtype: torch.dtype = torch.float32,
    interference: DictionaryLike | None = None,
    sensitivity: float | None = None,
) -> Restorer:
    """A restoring method, ready to run on a device."""
    settings: dict[str, Any] = {}
    if sensitivity is not None:
        settings["detector.hmm.sensitivity"] = require_number("sensitivity", sensitivity, 0, 1)
    if isinstance(method, torch.nn.Module) and (settings or interference is not None):
        raise KamtorchError(
            "interference and sensitivity cannot change a ready module; set them in kamtorch.load"
        )
    if isinstance(interference, Dictionary):  # moving the method must not move the caller's
        interference = deepcopy(interference)
    return prepare(
        method, Restorer, sample_rate, device, dtype, interference=interference, **settings
    )


def _regions_by_item(
    model: Restorer, batch: Tensor, regions: Any, is_batch: bool
) -> list[list[Region]]:
    by_item = list(regions) if is_batch and isinstance(regions, Iterable) else [regions]
    if len(by_item) != len(batch):
        raise KamtorchError(
            f"regions has {len(by_item)} entries for a batch of {len(batch)}; give one list an item"
        )
    return [
        excerpts.marked_regions(model, TensorRecording(item, model.sample_rate), marks)
        for item, marks in zip(batch, by_item, strict=True)
    ]


def _removed_at_once(model: Restorer, batch: Tensor, marked: list[list[Region]] | None) -> Tensor:
    audio, rate = batch.to(*placement(model)), model.sample_rate
    if marked is None:
        return model.removed(audio)
    disturbed = torch.stack([region_mask(regions, rate, batch.shape[-1]) for regions in marked])
    removed = model.removed(audio, disturbed)
    return torch.stack([limit_to_bands(*item, rate) for item in zip(removed, marked, strict=True)])


def _removed_by_excerpt(model: Restorer, audio: Tensor, regions: list[Region] | None) -> Tensor:
    recording = TensorRecording(audio, model.sample_rate)
    if regions is None:
        regions = excerpts.find_regions(model, recording)
    removed = torch.zeros_like(audio, dtype=working_dtype(audio))
    for start, patch in excerpts.repair_patches(model, recording, regions):
        removed[:, start : start + patch.shape[-1]] += patch.to(removed)
    return removed
