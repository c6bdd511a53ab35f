"""Find disturbances in audio in memory, and remove them."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor

from kamtorch.building import DeviceLike, MethodLike, choose_device, restorer
from kamtorch.errors import KamtorchError, require_number
from kamtorch.inference import (
    ChannelsLike,
    Restoration,
    TensorRecording,
    checked_audio,
    working_dtype,
)
from kamtorch.io.stores.dictionaries import DictionaryLike
from kamtorch.regions import Region, RegionLike

Marks = Sequence[RegionLike] | Sequence[Sequence[RegionLike]]


def restore(
    audio: Tensor,
    sample_rate: int,
    *,
    method: MethodLike = "default",
    regions: Marks | None = None,
    interference: DictionaryLike | None = None,
    strength: float = 1.0,
    sensitivity: float | None = None,
    like: Marks | None = None,
    only: Collection[str] | None = None,
    keep: Collection[str] | None = None,
    channels: ChannelsLike | None = None,
    device: DeviceLike | None = None,
) -> Tensor:
    """Remove disturbances from `(samples,)`, `(channels, samples)` or a batch of the latter.

    The result has the audio's shape, dtype and device, and equals it away from the regions. Given
    `regions`, one list an item for a batch, replace detection. `strength`, from 0 to 1, is the
    share of each disturbance that is taken out. See `detect` for the other options.
    """
    batch = checked_audio(audio)
    require_number("strength", strength, 0, 1)
    work = _restoration(batch, sample_rate, method, interference, sensitivity, channels, device)
    chosen = work.chosen(_by_item(regions, audio), _by_item(like, audio), only, keep)
    return work.restored(batch, [x.repaired for x in chosen], strength).reshape(audio.shape)


@torch.no_grad()
def detect(
    audio: Tensor,
    sample_rate: int,
    *,
    method: MethodLike = "default",
    interference: DictionaryLike | None = None,
    sensitivity: float | None = None,
    doubtful: bool = False,
    like: Marks | None = None,
    only: Collection[str] | None = None,
    keep: Collection[str] | None = None,
    channels: ChannelsLike | None = None,
    device: DeviceLike | None = None,
) -> list[Region] | list[list[Region]]:
    """What `restore` would repair, in order of time; for a batch, one list an item.

    `method` is a name or a module from `load`. `interference` is a keyword such as "cough", a
    dictionary or its file. `sensitivity`, from 0 to 1 with 0.5 as the default, trades misses
    against false alarms. With `doubtful`, the events that are left alone are listed too. `like`
    holds examples of a noise that recurs; `only` and `keep` name kinds to repair and to leave.
    `channels` picks channels and pairs of them, from 0. The work is done on a GPU if there is
    one, unless `device` says otherwise.
    """
    batch = checked_audio(audio)
    work = _restoration(batch, sample_rate, method, interference, sensitivity, channels, device)
    found = [x.listed(doubtful) for x in work.chosen(None, _by_item(like, audio), only, keep)]
    return found if audio.ndim == 3 else found[0]


def _restoration(
    batch: Tensor,
    sample_rate: int,
    method: MethodLike,
    interference: DictionaryLike | None,
    sensitivity: float | None,
    channels: ChannelsLike | None,
    device: DeviceLike | None,
) -> Restoration:
    place = choose_device(device, batch, method), working_dtype(batch)
    model = restorer(method, sample_rate, *place, interference, sensitivity)
    recordings = [TensorRecording(item, model.sample_rate) for item in batch]
    return Restoration(model, recordings, channels=channels)


def _by_item(regions: Any, audio: Tensor) -> list[Any] | None:
    if regions is None or audio.ndim < 3:
        return None if regions is None else [regions]
    by_item = list(regions) if isinstance(regions, Iterable) else [regions]
    if len(by_item) != len(audio):
        raise KamtorchError(
            f"regions has {len(by_item)} entries for a batch of {len(audio)}; give one list an item"
        )
    return by_item
