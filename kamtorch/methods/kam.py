"""Restoration by kernel additive modelling: V1 to V3, and the shift-invariant variants."""

import torch
from torch import Tensor, nn

from kamtorch.errors import KamtorchError, require_choice
from kamtorch.methods.groups import in_groups
from kamtorch.methods.restorer import Restorer
from kamtorch.stages import Analysis, Neighbours, RatioMask, SemiSupervisedNMF, SoftMask, Transform


class KAMRestorer(Restorer):
    """Rebuild each disturbed frame from the frames that resemble it.

    `similarity` is what the kernel compares: the `mixture`, or the NMF's estimate of the `music`.
    `candidates` says which frames may be neighbours: `all`, or the `undisturbed` ones.
    A `front_end` maps the mixture and the transform to other features to compare, and their grid.
    The `mask` weighs the estimate `against` the `mixture`, or the NMF's `interference`.
    """

    def __init__(
        self,
        *,
        transform: Transform,
        detector: nn.Module,
        kernel: nn.Module,
        estimator: nn.Module,
        mask: nn.Module,
        decomposition: SemiSupervisedNMF | None = None,
        selection: nn.Module | None = None,
        smoother: nn.Module | None = None,
        front_end: nn.Module | None = None,
        similarity: str = "mixture",
        candidates: str = "all",
        against: str = "mixture",
    ) -> None:
        super().__init__(transform=transform, detector=detector, decomposition=decomposition)
        self.kernel = kernel
        self.selection = selection
        self.estimator = estimator
        self.mask = mask
        self.smoother = smoother
        self.similarity = require_choice("similarity", similarity, "mixture", "music")
        if front_end is not None and (
            not isinstance(front_end, nn.Module) or similarity == "music"
        ):
            raise KamtorchError(
                "front_end must be a module or its config, with similarity: mixture"
            )
        self.front_end = front_end
        require_choice("candidates", candidates, "all", "undisturbed")
        self.needs_reference = candidates == "undisturbed"
        self.against = require_choice("against", against, "mixture", "interference")
        if isinstance(mask, SoftMask if against == "interference" else RatioMask):
            raise KamtorchError("against: mixture takes a SoftMask, and interference a RatioMask")
        self.repairs_with_nmf = (
            similarity == "music" or selection is not None or against == "interference"
        )

    def disturbance(self, analysis: Analysis, disturbed: Tensor) -> Tensor:
        if self.repairs_with_nmf:  # which is fitted once, to the whole batch
            return self._disturbance(analysis, disturbed)
        parts = [self._disturbance(part, disturbed[items]) for items, part in in_groups(analysis)]
        return parts[0] if len(parts) == 1 else torch.cat(parts)

    def _disturbance(self, analysis: Analysis, disturbed: Tensor) -> Tensor:
        flagged = self.transform.frames_touching(disturbed)
        neighbours = self.neighbours(analysis, flagged)
        sources = analysis.magnitude
        if self.selection is not None:
            sources = self.selection(sources, analysis.music, flagged)
        estimate = self.estimator(sources, neighbours, analysis.grid)
        if self.against == "mixture":
            kept = self.mask(analysis.magnitude, estimate)
        else:
            noise = analysis.decomposition.interference.spectrogram() * flagged[:, None, None]
            kept = self.mask(torch.stack([estimate, noise.expand_as(estimate)], 1))[:, 0]
        if self.smoother is not None:
            kept = self.smoother(kept, analysis.grid, analysis.valid)
        return self.transform.masked_inverse(analysis.spectrum, 1 - kept, disturbed.shape[-1])

    def neighbours(self, analysis: Analysis, flagged: Tensor) -> Neighbours:
        """Search for the frames that resemble the `flagged` `(batch, frames)` ones."""
        if self.front_end is not None:
            features, grid = self.front_end(analysis.audio, self.transform)
        else:
            features = analysis.music if self.similarity == "music" else analysis.magnitude
            grid = analysis.grid
        allowed = analysis.valid & ~flagged if self.needs_reference else analysis.valid
        # A window's tail may reach into a batch's padding, which a context would then compare.
        neighbours = self.kernel(features * analysis.valid[:, None, None], grid, flagged, allowed)
        if neighbours.shifts is not None and grid.bins_per_octave != analysis.grid.bins_per_octave:
            raise KamtorchError(
                f"the front end has {grid.bins_per_octave} bins_per_octave and the transform "
                f"{analysis.grid.bins_per_octave}; shifts need the same in both"
            )
        return neighbours
