"""Restoration by kernel additive modelling: V1 to V3, and the shift-invariant variants."""

from torch import Tensor, nn

from kamtorch.errors import require_choice
from kamtorch.methods.analysis import Analysis
from kamtorch.methods.restorer import Restorer
from kamtorch.stages import SemiSupervisedNMF, Transform


class KAMRestorer(Restorer):
    """Rebuild each disturbed frame from the frames that resemble it.

    `similarity` is what the kernel compares: the `mixture`, or the NMF's estimate of the `music`.
    `candidates` says which frames may be neighbours: `all`, or the `undisturbed` ones.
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
        similarity: str = "mixture",
        candidates: str = "all",
    ) -> None:
        super().__init__(transform=transform, detector=detector, decomposition=decomposition)
        self.kernel = kernel
        self.selection = selection
        self.estimator = estimator
        self.mask = mask
        self.smoother = smoother
        self.similarity = require_choice("similarity", similarity, "mixture", "music")
        require_choice("candidates", candidates, "all", "undisturbed")
        self.needs_reference = candidates == "undisturbed"

    def disturbance(self, analysis: Analysis, disturbed: Tensor) -> Tensor:
        flagged = self.transform.frames_touching(disturbed)
        features = analysis.music if self.similarity == "music" else analysis.magnitude
        allowed = analysis.valid & ~flagged if self.needs_reference else analysis.valid
        neighbours = self.kernel(features, analysis.grid, flagged, allowed)
        sources = analysis.magnitude
        if self.selection is not None:
            sources = self.selection(sources, analysis.music, flagged)
        kept = self.mask(analysis.magnitude, self.estimator(sources, neighbours, analysis.grid))
        if self.smoother is not None:
            kept = self.smoother(kept, analysis.grid, analysis.valid)
        return self.transform.masked_inverse(analysis.spectrum, 1 - kept, disturbed.shape[-1])
