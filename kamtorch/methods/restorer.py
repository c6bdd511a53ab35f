"""What every restoring method shares: detect, estimate the disturbance, subtract it."""

from inspect import signature
from typing import Any

import torch
from torch import Tensor, nn

from kamtorch.errors import KamtorchError
from kamtorch.methods.batch import as_batch
from kamtorch.ops.flags import count_around, dilate, length_mask
from kamtorch.ops.numerics import uploaded, without_autocast
from kamtorch.stages import (
    Analysis,
    Detection,
    Detector,
    RepairCheck,
    Repeats,
    SemiSupervisedNMF,
    Transform,
)

FADE = 0.01  # seconds over which a repair fades out on each side of its region


class Restorer(nn.Module):
    """A method that removes disturbances; a subclass estimates them in `disturbance`.

    `detector` is a `Detector`, or any module that maps audio and lengths to a `Detection`.
    Samples more than 10 ms from a region are returned bit for bit.
    """

    #: Whether the method learns from undisturbed audio, and so can do nothing without any.
    needs_reference = False
    #: Whether `disturbance` reads the NMF, which is then kept from detection.
    repairs_with_nmf = False
    #: Whether each microphone of a recording with many is searched and repaired on its own.
    by_microphone = False

    def __init__(
        self,
        *,
        transform: Transform,
        detector: nn.Module,
        decomposition: SemiSupervisedNMF | None = None,
    ) -> None:
        super().__init__()
        self.transform = transform
        self.detector = detector
        self.decomposition = decomposition
        # These look at a whole recording, so `kamtorch.restore` runs them and `forward` does not.
        self.repeats: Repeats | None = None
        self.check: RepairCheck | None = None
        self.tools = nn.ModuleDict()
        self.event_detectors = nn.ModuleDict()

    @property
    def sample_rate(self) -> int:
        """The rate that this method was built for."""
        return self.transform.sample_rate

    def forward(
        self, audio: Tensor, disturbed: Tensor | None = None, lengths: Tensor | None = None
    ) -> Tensor:
        """Restore `(batch, channels, samples)`.

        `disturbed` flags the samples `(batch, samples)` to repair, in place of detection.
        `lengths` `(batch,)` gives each item's samples where the batch is padded.
        """
        return subtract(audio, self.removed(audio, disturbed, lengths))

    @without_autocast
    def removed(
        self, audio: Tensor, disturbed: Tensor | None = None, lengths: Tensor | None = None
    ) -> Tensor:
        """What `forward` takes out of the audio."""
        analysis = self.analyse(audio, lengths)
        batch, _, samples = analysis.audio.shape
        if disturbed is None:
            disturbed = self._detection(analysis).sample_flags(samples)
        elif (
            not isinstance(disturbed, Tensor)
            or disturbed.dtype != torch.bool
            or disturbed.shape not in ((samples,), (1, samples), (batch, samples))
        ):
            raise KamtorchError(
                f"disturbed must be a boolean tensor of shape ({batch}, {samples}), "
                "as kamtorch.region_mask makes it"
            )
        removed = self._removal(analysis, disturbed).reshape(audio.shape)
        if (
            removed.requires_grad
            and torch.distributed.is_available()
            and torch.distributed.is_initialized()
        ):
            # A detector's decisions pass no gradient, and DDP stops at a parameter that gets none.
            removed = removed + 0 * sum(x.sum() for x in self.detector.parameters())
        return removed

    @without_autocast
    def detect(self, audio: Tensor, lengths: Tensor | None = None) -> Detection:
        """Find the disturbed frames of `(batch, channels, samples)`."""
        return self._detection(self.analyse(audio, lengths))

    def analyse(self, audio: Tensor, lengths: Tensor | None) -> Analysis:
        """The views of a batch that this method's stages work on."""
        return Analysis(*as_batch(audio, lengths), self.transform, nmf=self.decomposition)

    def locate(self, analysis: Analysis) -> Detection:
        """Run the detector."""
        locate: Any = getattr(type(self.detector), "locate", Detector.locate)
        return locate(self.detector, analysis)

    def disturbance(self, analysis: Analysis, disturbed: Tensor) -> Tensor:
        """Estimate the disturbance `(batch, channels, samples)` at the flagged samples."""
        raise NotImplementedError

    @without_autocast
    def detect_in(self, analysis: Analysis) -> Detection:
        """`detect` for audio that is already analysed, unless a subclass has its own."""
        if type(self).detect is not Restorer.detect:
            detection = self.detect(analysis.audio, analysis.lengths)
        else:
            detection = self._detection(analysis)
        if self._has_own_forward():  # which would otherwise never run where nothing is detected
            self._removed_by_forward(
                analysis, None, detection.sample_flags(analysis.audio.shape[-1])
            )
        return detection

    @without_autocast
    def removed_from(self, analysis: Analysis, disturbed: Tensor) -> Tensor:
        """`removed` for audio that is already analysed, unless a subclass has its own."""
        if self._has_own_forward():
            return self._removed_by_forward(analysis, disturbed, disturbed)
        if type(self).removed is not Restorer.removed:
            return self.removed(analysis.audio, disturbed, analysis.lengths)
        return self._removal(analysis, disturbed)

    def _has_own_forward(self) -> bool:
        is_replaced = type(self).forward is not Restorer.forward or "forward" in vars(self)
        return is_replaced or bool(self._forward_hooks or self._forward_pre_hooks)

    def _removed_by_forward(
        self, analysis: Analysis, given: Tensor | None, regions: Tensor
    ) -> Tensor:
        """What `forward` removes. It may change nothing outside the `regions`."""
        audio, arguments = analysis.audio, {"disturbed": given, "lengths": analysis.lengths}
        known = signature(self.forward).parameters
        if len(known) > 2 or any(x.kind == x.VAR_POSITIONAL for x in known.values()):
            restored = self(audio.clone(), *arguments.values())
        else:
            restored = self(audio.clone(), **{x: arguments[x] for x in arguments if x in known})
        is_outside = self.gate(uploaded(regions, audio.device))[:, None] == 0
        if (
            restored.shape != audio.shape
            or (is_outside & ~restored.isclose(audio, atol=1e-6)).any()
        ):
            raise KamtorchError(
                f"the forward of {type(self).__name__} changes audio outside the regions; "
                "wrap it in kamtorch.methods.ExternalModel to run it on the whole recording"
            )
        return audio - restored

    def _detection(self, analysis: Analysis) -> Detection:
        return Detection.of_batch([self.locate(part) for part in analysis.parts])

    def _removal(self, analysis: Analysis, disturbed: Tensor) -> Tensor:
        inside = length_mask(analysis.lengths, analysis.audio.shape[-1])
        disturbed = uploaded(disturbed, inside.device) & inside
        parts = analysis.parts
        removed = torch.cat(list(map(self.disturbance, parts, disturbed.chunk(len(parts)))))
        return removed * (self.gate(disturbed).to(analysis.audio.dtype) * inside)[:, None]

    def gate(self, disturbed: Tensor) -> Tensor:
        """One inside the regions, falling linearly to zero over `FADE` outside them."""
        half = int(FADE * self.sample_rate / 2)
        padded = dilate(torch.nn.functional.pad(disturbed, (half, half)), half, half)
        return count_around(padded, half, half)[:, half : half + disturbed.shape[1]] / (
            2 * half + 1
        )


def subtract(audio: Tensor, removed: Tensor) -> Tensor:
    """The difference, leaving even a negative zero as it is where nothing is removed."""
    return audio - (removed + 0.0)  # adding zero turns -0.0 into 0.0, and x - 0.0 is always x
