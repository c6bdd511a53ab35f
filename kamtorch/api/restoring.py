"""Find disturbances in audio in memory, and remove them."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any, Literal, TypedDict, Unpack, overload

import torch
from torch import Tensor

from kamtorch.api.profiles import ProfileLike, as_profile
from kamtorch.building import DeviceLike, MethodLike, WeightsLike, choose_device, restorer
from kamtorch.errors import KamtorchError, require_number
from kamtorch.inference import checked_audio, working_dtype
from kamtorch.io.stores.dictionaries import DictionaryLike
from kamtorch.pipeline import (
    ByMicrophone,
    ChannelsLike,
    Pipeline,
    Request,
    find_events,
    subtract_patches,
)
from kamtorch.recordings import TensorRecording
from kamtorch.regions import Region, RegionLike

Marks = Sequence[RegionLike] | Sequence[Sequence[RegionLike]]


class _DetectOptions(TypedDict, total=False):
    method: MethodLike
    weights: WeightsLike | None
    interference: DictionaryLike | None
    sensitivity: float | None
    doubtful: bool
    profile: ProfileLike | None
    like: Marks | None
    only: Collection[str] | None
    keep: Collection[str] | None
    channels: ChannelsLike | None
    device: DeviceLike | None


def restore(
    audio: Tensor,
    sample_rate: int,
    *,
    method: MethodLike = "default",
    weights: WeightsLike | None = None,
    regions: Marks | None = None,
    takes: Sequence[Tensor] = (),
    interference: DictionaryLike | None = None,
    strength: float = 1.0,
    tool: str = "auto",
    sensitivity: float | None = None,
    profile: ProfileLike | None = None,
    like: Marks | None = None,
    only: Collection[str] | None = None,
    keep: Collection[str] | None = None,
    channels: ChannelsLike | None = None,
    device: DeviceLike | None = None,
) -> Tensor:
    """Find disturbances and remove them.

    Args:
        audio: Floating-point `(samples,)`, `(channels, samples)` or `(batch, channels, samples)`.
        sample_rate: In hertz.
        method: A name, a YAML file, a module from `load`, or any module or function of a batch.
        weights: A file that `kamtorch train` wrote for this method, or a list of such files.
        regions: What to repair, in place of detection; for a batch, one list an item.
        takes: Other performances for the tool `borrow`, shaped like `audio` but of any length.
        interference: For the NMF methods: a keyword such as "cough", a dictionary or its file.
        strength: The share of each disturbance that is taken out, from 0 to 1.
        tool: For the regions that name none, such as "attenuate". `auto` chooses for each.
        sensitivity: From 0 to 1, by default 0.5. Higher finds more, with more false alarms.
        profile: A `Profile` or its file, whose decisions rank the detected events again.
        like: Regions that each hold one example of a noise that recurs.
        only: The kinds of event to repair; by default all but applause.
        keep: Kinds to leave alone.
        channels: The channels to work on, from 0. A tuple is a pair, as in `[(0, 1), 4]`.
        device: Where the work is done; by default a GPU if there is one.

    Returns:
        Audio of the same shape, dtype and device, unchanged further than 10 ms from a region.
    """
    batch = checked_audio(audio)
    require_number("strength", strength, 0, 1)
    place = choose_device(device, batch, method), working_dtype(batch)
    model = restorer(method, sample_rate, *place, interference, sensitivity, weights)
    pipeline = ByMicrophone(Pipeline(model), channels)
    others = _takes(takes, batch, sample_rate)
    request = Request(_by_item(regions, audio), _by_item(like, audio), only, keep, others)
    request = request._replace(tool=tool, profile=as_profile(profile))
    surveys, events = find_events(pipeline, _recordings(batch, sample_rate), request)
    patches = pipeline.patches(surveys, [each.repaired for each in events])
    return subtract_patches(batch, patches, strength).reshape(audio.shape)


@overload
def detect(
    audio: Tensor, sample_rate: int, *, batched: Literal[True], **options: Unpack[_DetectOptions]
) -> list[list[Region]]: ...
@overload
def detect(audio: Tensor, sample_rate: int, **options: Unpack[_DetectOptions]) -> list[Region]: ...
@torch.no_grad()
def detect(
    audio: Tensor,
    sample_rate: int,
    *,
    method: MethodLike = "default",
    weights: WeightsLike | None = None,
    interference: DictionaryLike | None = None,
    sensitivity: float | None = None,
    doubtful: bool = False,
    profile: ProfileLike | None = None,
    like: Marks | None = None,
    only: Collection[str] | None = None,
    keep: Collection[str] | None = None,
    channels: ChannelsLike | None = None,
    device: DeviceLike | None = None,
    batched: bool = False,
) -> list[Region] | list[list[Region]]:
    """List what `restore` would repair.

    Args:
        audio: As in `restore`.
        sample_rate: As in `restore`.
        method: As in `restore`.
        weights: As in `restore`.
        interference: As in `restore`.
        sensitivity: As in `restore`.
        doubtful: Whether to list the events that would be left alone too.
        profile: As in `restore`.
        like: As in `restore`.
        only: As in `restore`.
        keep: As in `restore`.
        channels: As in `restore`.
        device: As in `restore`.
        batched: Return one list an item whatever the audio's shape, and tell a type checker so.

    Returns:
        The events in order of time; for a batch, one list an item.
    """
    batch = checked_audio(audio)
    place = choose_device(device, batch, method), working_dtype(batch)
    model = restorer(method, sample_rate, *place, interference, sensitivity, weights)
    pipeline = ByMicrophone(Pipeline(model), channels)
    request = Request(None, _by_item(like, audio), only, keep, profile=as_profile(profile))
    _, events = find_events(pipeline, _recordings(batch, sample_rate), request)
    found = [each.listed(doubtful) for each in events]
    return found if batched or audio.ndim == 3 else found[0]


def _recordings(batch: Tensor, sample_rate: int) -> list[TensorRecording]:
    return [TensorRecording(item, int(sample_rate)) for item in batch]


def _takes(
    takes: Sequence[Tensor], batch: Tensor, sample_rate: int
) -> list[dict[str, TensorRecording]]:
    """Each item's other performances, by name."""
    if not isinstance(takes, Sequence) or isinstance(takes, str):
        raise KamtorchError(f"takes is a {type(takes).__name__}; give a list of tensors")
    by_item: list[dict[str, TensorRecording]] = [{} for _ in batch]
    for number, take in enumerate(takes, 1):
        try:
            other = checked_audio(take)
        except KamtorchError as error:
            raise KamtorchError(f"take {number}: {error}") from None
        if other.shape[:2] != batch.shape[:2]:
            raise KamtorchError(
                f"take {number} has the shape {tuple(take.shape)}; like the audio, it must have "
                f"{len(batch)} in its batch and {batch.shape[1]} for its channels"
            )
        for named, recording in zip(by_item, _recordings(other, sample_rate), strict=True):
            named[f"take {number}"] = recording
    return by_item


def _by_item(regions: Any, audio: Tensor) -> list[Any] | None:
    if regions is None or audio.ndim < 3:
        return None if regions is None else [regions]
    by_item = list(regions) if isinstance(regions, Iterable) else [regions]
    if len(by_item) != len(audio):
        raise KamtorchError(
            f"regions has {len(by_item)} entries for a batch of {len(audio)}; give one list an item"
        )
    return by_item
