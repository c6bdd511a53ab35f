"""Run any module or function as a method, on audio of the rate and channels that it asks for."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate, pad

from kamtorch.errors import KamtorchError, require_count
from kamtorch.methods.batch import as_batch
from kamtorch.methods.restorer import Restorer
from kamtorch.methods.separator import Separator, checked_source_name
from kamtorch.ops.resample import resample
from kamtorch.stages import STFT, Analysis, Detection

_PROBE = 4  # seconds of noise from which a model's stems are learned; enough for any usual window
_RESTORED = "music"  # the name that a restoring model's one output goes by

Stems = dict[str, Tensor]


class ExternalModel(nn.Module):
    """A module or function, with what it expects. What is left out is read from its attributes.

    Args:
        model: Maps `(batch, channels, samples)` to restored audio of that shape, to a dict of such
            stems, or to `(batch, sources, channels, samples)`.
        sample_rate: The rate in hertz that it must be given; by default any.
        channels: The number of channels that it must be given; by default any.
        sources: The names of its stems, in order.
    """

    is_thread_safe = False  # since nothing is known of the model

    def __init__(
        self,
        model: Callable[..., Any],
        *,
        sample_rate: int | None = None,
        channels: int | None = None,
        sources: Sequence[str] | None = None,
    ) -> None:
        super().__init__()
        if not callable(model) or isinstance(model, type):
            raise KamtorchError(f"{model!r} is no method; give a name, a module or a function")
        self.model = model
        function = getattr(model, "func", model)  # of a `partial`
        self.title = getattr(function, "__name__", type(model).__name__)
        rate = _stated(sample_rate, model, "sample_rate", "samplerate")
        # Many networks call their hidden width `channels`.
        fallback = ["channels"] if str(getattr(model, "channels", "")) in ("1", "2") else []
        width = _stated(channels, model, "audio_channels", *fallback)
        self.sample_rate = _whole(f"the sample rate of {self.title}", rate)
        self.channels = _whole(f"the number of channels of {self.title}", width)
        names = _stated(sources, model, "sources", "names")
        self.sources = (
            tuple(map(checked_source_name, names)) if isinstance(names, list | tuple) else ()
        )

    def forward(self, audio: Tensor, **more: Any) -> Any:
        """The model's own output for `audio`, which must be as the model expects it."""
        return self.model(audio, **more)

    def stems(
        self, audio: Tensor, rate: int, lengths: Tensor, disturbed: Tensor | None = None
    ) -> Stems:
        """The model's outputs, in the form of the padded batch `audio` at `rate`.

        With flags `disturbed`, the stem `music` is returned as what the model took out of it.
        """
        samples, sizes = audio.shape[-1], lengths.tolist()
        if set(sizes) == {samples}:
            return self._run(audio, rate, disturbed)
        # One by one, since a model cannot be told where the padding starts.
        marks = [None] * len(audio) if disturbed is None else disturbed.split(1)
        items = [
            self._run(item[..., :size], rate, None if flags is None else flags[:, :size])
            for item, flags, size in zip(audio.split(1), marks, sizes, strict=True)
        ]
        return {
            name: torch.cat([pad(x[name], (0, samples - x[name].shape[-1])) for x in items])
            for name in items[0]
        }

    def _run(self, audio: Tensor, rate: int, disturbed: Tensor | None) -> Stems:
        batch, channels, samples = audio.shape
        own_rate, width = self.sample_rate or rate, self.channels or channels
        # Channels go through in groups of the model's width; the last one fills its group.
        groups = -(-channels // width)
        filled = torch.arange(groups * width, device=audio.device).clamp(max=channels - 1)
        fed = resample(audio[:, filled], rate, own_rate).reshape(batch * groups, width, -1)
        weight = next((x for x in self.parameters() if x.is_floating_point()), fed)
        # A copy, since a model may work in place.
        output = self(fed.to(weight.dtype, copy=True), **self._flags(disturbed, groups, fed))
        stems = self._named(output, fed)
        if disturbed is not None and _RESTORED in stems:
            # Only the change is resampled, so a band that the model never saw stays as it is.
            stems = {_RESTORED: fed - stems[_RESTORED]}

        def as_given(stem: Tensor) -> Tensor:
            stem = resample(stem.reshape(batch, groups * width, -1), own_rate, rate)[..., :samples]
            last = stem[:, channels - 1 :].mean(1, keepdim=True)
            return torch.cat([stem[:, : channels - 1], last], 1)

        return {name: as_given(stem) for name, stem in stems.items()}

    def _flags(self, disturbed: Tensor | None, groups: int, fed: Tensor) -> dict[str, Tensor]:
        """The regions, for a model that has a parameter `disturbed`, if any were marked."""
        wanted = None
        with suppress(TypeError, ValueError):  # a compiled function has no signature
            function = getattr(self.model, "forward", self.model)
            wanted = inspect.signature(function).parameters.get("disturbed")
        if disturbed is None or wanted is None or (wanted.default is None and disturbed.all()):
            return {}
        flags = interpolate(disturbed[:, None].float(), fed.shape[-1])[:, 0] > 0
        return {"disturbed": flags.repeat_interleave(groups, 0)}

    def _named(self, output: Any, fed: Tensor) -> Stems:
        if not isinstance(output, Mapping):
            output = self._tensor(output, fed)
            if output.ndim != 4:
                output = {_RESTORED: output}
            elif output.shape[1] == len(self.sources):
                output = dict(zip(self.sources, output.unbind(1), strict=True))
            else:
                raise KamtorchError(
                    f"{self.title} gave {output.shape[1]} stems, but its `sources` names "
                    f"{len(self.sources)}; name them all, or return a dict"
                )
        stems = {checked_source_name(name): self._tensor(x, fed) for name, x in output.items()}
        for name, stem in stems.items():
            if stem.shape != fed.shape:
                raise KamtorchError(
                    f"{self.title} gave {name} the shape {tuple(stem.shape)}; it must be that of "
                    f"its input, {tuple(fed.shape)}"
                )
            if not stem.sum().isfinite():
                raise KamtorchError(f"{self.title} gave NaN or infinite samples")
        return stems

    def _tensor(self, output: Any, fed: Tensor) -> Tensor:
        if not hasattr(output, "__array__"):
            raise KamtorchError(
                f"{self.title} gave a {type(output).__name__}; it must give a tensor, or a dict "
                "of named stems"
            )
        return torch.as_tensor(output).to(fed)


class ExternalRestorer(Restorer):
    """An external `model` on audio at `sample_rate`. Without regions, it runs everywhere."""

    def __init__(self, model: ExternalModel, sample_rate: int) -> None:
        # The transform is never run. It only gives the pipeline its grid of frames.
        super().__init__(transform=STFT(sample_rate=sample_rate), detector=nn.Identity())
        self.external = model

    def locate(self, analysis: Analysis) -> Detection:
        flags, grid = analysis.valid, self.transform
        return Detection(flags, flags.to(analysis.audio.dtype), grid.first_centre, grid.hop)

    def disturbance(self, analysis: Analysis, disturbed: Tensor) -> Tensor:
        stems = self.external.stems(analysis.audio, self.sample_rate, analysis.lengths, disturbed)
        if _RESTORED not in stems:
            raise KamtorchError(
                f"{self.external.title} gave the stems {', '.join(stems)}; to restore, it must "
                f"give one tensor, or a stem named {_RESTORED}"
            )
        return stems[_RESTORED]


class ExternalSeparator(Separator):
    """An external `model` on audio at `sample_rate`. Its stems need not add up to the input."""

    def __init__(self, model: ExternalModel, sample_rate: int) -> None:
        # The transform is never run. It only holds the rate, the device and the precision.
        super().__init__(transform=STFT(sample_rate=sample_rate), names=model.sources)
        self.external = model

    def source_names(self) -> tuple[str, ...]:
        if not self.names:
            shape = 1, self.external.channels or 2, _PROBE * self.sample_rate
            noise = 0.1 * torch.randn(shape, generator=torch.Generator().manual_seed(0))
            with torch.no_grad():
                self(noise.to(next(self.transform.buffers())))
        return self.names

    def forward(self, audio: Tensor, lengths: Tensor | None = None) -> Stems:
        batch, sizes = as_batch(audio, lengths)
        stems = self.external.stems(batch, self.sample_rate, sizes)
        if list(stems) == [_RESTORED]:
            raise KamtorchError(
                f"{self.external.title} gave one signal; to separate, it must give named stems"
            )
        self.names = self.names or tuple(stems)
        if set(stems) != set(self.names):
            raise KamtorchError(
                f"{self.external.title} gave the stems {', '.join(stems)}, "
                f"in place of {', '.join(self.names)}"
            )
        return {name: stems[name].reshape(audio.shape) for name in self.names}


def _whole(name: str, value: Any) -> int | None:
    """Open-Unmix, for one, keeps its rate in a floating-point tensor."""
    value = value.tolist() if isinstance(value, Tensor) else value
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    return None if value is None else require_count(name, value)


def _stated(given: Any, model: object, *attributes: str) -> Any:
    values = [given, *(getattr(model, name, None) for name in attributes)]
    return next((value for value in values if value is not None), None)
