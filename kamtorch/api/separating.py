"""Split audio into sources, in blocks where it is long."""

import math
import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from itertools import pairwise
from os import PathLike
from pathlib import Path

import torch
from torch import Tensor

from kamtorch.api import configs
from kamtorch.api.inputs import DeviceLike, checked_audio, choose_device, working_dtype
from kamtorch.api.loading import MethodLike, placement, prepare
from kamtorch.api.recordings import Progress, Recording, TensorRecording, ignore_progress
from kamtorch.errors import KamtorchError
from kamtorch.io.dictionaries import (
    DictionaryLike,
    find_dictionary,
    load_dictionary,
    shipped_keywords,
)
from kamtorch.methods.separator import Separator
from kamtorch.stages import Dictionary

# In seconds. A block holds enough bars for a pattern to repeat, and its memory stays modest.
BLOCK = 40.0
_CROSS_FADE = 2.0
# A source's name becomes a file's name and a config's key.
_NAME = re.compile(r"[^\W_][\w -]*")


def separate(
    audio: Tensor,
    sample_rate: int,
    *,
    method: MethodLike = "vocals",
    sources: Mapping[str, DictionaryLike] | None = None,
    device: DeviceLike | None = None,
) -> dict[str, Tensor]:
    """Split `(samples,)`, `(channels, samples)` or a batch of the latter into named sources.

    Each has the audio's shape, dtype and device, and they add up to it. `method` is a name or a
    module from `load`. For "supervised", `sources` maps each name to a dictionary or its file.
    The work is done on a GPU if there is one, unless `device` says otherwise.

    >>> sorted(separate(torch.rand(2, 8000), 8000, method="hpss"))
    ['harmonic', 'percussive']
    """
    batch = checked_audio(audio)
    chosen = choose_device(device, audio)
    model = separator(method, sample_rate, chosen, working_dtype(audio), sources)
    if batch.shape[-1] <= BLOCK * sample_rate:
        parts = model(batch.to(*placement(model)))
    else:
        parts = {name: torch.empty_like(batch) for name in model.names}
        for index, item in enumerate(batch):
            start = 0
            for pieces in separate_blocks(model, TensorRecording(item, model.sample_rate)):
                stop = start + pieces[model.names[0]].shape[-1]
                for name, piece in pieces.items():
                    parts[name][index, :, start:stop] = piece
                start = stop
    return {name: part.to(audio).reshape(audio.shape) for name, part in parts.items()}


def separator(
    method: MethodLike,
    sample_rate: int,
    device: torch.device,
    dtype: torch.dtype = torch.float32,
    sources: Mapping[str, DictionaryLike] | None = None,
) -> Separator:
    """A separating method, ready to run on a device."""
    if sources is not None and not isinstance(sources, Mapping):
        raise KamtorchError(f"sources is {sources!r}; it must map names to dictionaries or files")
    if not sources:
        return prepare(method, Separator, sample_rate, device, dtype)
    if isinstance(method, torch.nn.Module):
        raise KamtorchError("sources cannot change a ready module; set them in kamtorch.load")
    if "sources" not in (method if isinstance(method, Mapping) else configs.read("method", method)):
        raise KamtorchError(f"the method {str(method)!r} takes no sources; use supervised")
    # Read here, so that a file's name never meets the config's `${...}` syntax.
    found = find_sources(**{_checked_name(name): each for name, each in sources.items()})
    return prepare(method, Separator, sample_rate, device, dtype, sources=found)


def separate_blocks(
    model: Separator, recording: Recording, progress: Progress = ignore_progress
) -> Iterator[dict[str, Tensor]]:
    """Yield consecutive pieces `(channels, samples)` of every source, on the model's device.

    Blocks of equal length overlap and are cross-faded, so memory is bounded and time is linear.
    """
    samples, fade = recording.samples, round(_CROSS_FADE * recording.sample_rate)
    count = max(1, math.ceil((samples - fade) / (BLOCK * recording.sample_rate - fade)))
    starts = [max(samples - fade, 0) * block // count for block in range(count)]
    tails: dict[str, Tensor] = {}
    for start, stop in pairwise([*starts, samples]):
        block = checked_audio(recording.read(start, min(stop + fade, samples)))
        pieces = {}
        for name, (source,) in model(block.to(*placement(model))).items():
            if name in tails:
                source = _cross_fade(tails[name], source)
            pieces[name], tails[name] = source[:, : stop - start], source[:, stop - start :]
        yield pieces
        progress(stop / samples)


def find_sources(**sources: DictionaryLike) -> dict[str, Dictionary]:
    """The dictionary of each named source: given as such, in a file, or a shipped one's keyword."""
    found = {}
    for name, source in sources.items():
        if not isinstance(source, Dictionary | str | PathLike):
            raise KamtorchError(f"the source {name!r} must be a dictionary or its file")
        is_file = not isinstance(source, Dictionary) and source not in shipped_keywords()
        found[_checked_name(name)] = (
            load_dictionary(Path(str(source))) if is_file else find_dictionary(source)
        )
    return deepcopy(found)  # moving a method to a device must not move the caller's dictionaries


def _checked_name(name: str) -> str:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise KamtorchError(
            f"a source is named {name!r}; a name starts with a letter or digit, "
            "and may also hold spaces, - and _"
        )
    return name


def _cross_fade(tail: Tensor, block: Tensor) -> Tensor:
    size = tail.shape[-1]
    ramp = torch.linspace(0, 1, size, dtype=block.dtype, device=block.device)
    return torch.cat([torch.lerp(tail, block[:, :size], ramp), block[:, size:]], -1)
