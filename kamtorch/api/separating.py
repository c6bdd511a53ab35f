"""Split audio in memory into sources."""

from collections.abc import Mapping

from torch import Tensor

from kamtorch.building import (
    DeviceLike,
    MethodLike,
    WeightsLike,
    choose_device,
    find_sources,
    separator,
)
from kamtorch.inference import checked_audio, separated, working_dtype
from kamtorch.io.stores.dictionaries import DictionaryLike
from kamtorch.recordings import TensorRecording

__all__ = ["find_sources", "separate"]  # the first is a `_target_` in released configs


def separate(
    audio: Tensor,
    sample_rate: int,
    *,
    method: MethodLike = "vocals",
    weights: WeightsLike | None = None,
    sources: Mapping[str, DictionaryLike] | None = None,
    device: DeviceLike | None = None,
) -> dict[str, Tensor]:
    """Split `(samples,)`, `(channels, samples)` or a batch of the latter into named sources.

    Each has the audio's shape, dtype and device, and they add up to it. `method` is a name or a
    module from `load`. For "supervised", `sources` maps each name to a dictionary or its file.
    `weights` is a file that `kamtorch train` wrote for the method.
    The work is done on a GPU if there is one, unless `device` says otherwise.

    >>> import torch
    >>> sorted(separate(torch.rand(2, 8000), 8000, method="hpss"))
    ['harmonic', 'percussive']
    """
    batch = checked_audio(audio)
    chosen = choose_device(device, audio, method)
    model = separator(method, sample_rate, chosen, working_dtype(audio), sources, weights)
    parts = separated(model, [TensorRecording(item, model.sample_rate) for item in batch], batch)
    return {name: part.reshape(audio.shape) for name, part in parts.items()}
