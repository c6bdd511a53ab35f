"""The detector of the papers' methods, which reads the NMF's activations."""

import torch
from torch import Tensor

from kamtorch.stages.analysis import Analysis
from kamtorch.stages.detection.base import Detection, Detector
from kamtorch.stages.detection.hmm import TwoStateHMM
from kamtorch.stages.factorisation.decomposition import Activity, Decomposition
from kamtorch.stages.transforms.transform import Grid


class ActivationDetector(Detector):
    """Flag the frames where the interference templates are active (Fano Yela et al. 2017)."""

    def __init__(self, *, activity: Activity, hmm: TwoStateHMM) -> None:
        super().__init__()
        self.activity = activity
        self.hmm = hmm

    def locate(self, analysis: Analysis) -> Detection:
        flags, confidence = self(analysis.decomposition, analysis.grid, analysis.valid)
        return Detection(flags, confidence, analysis.transform.first_centre, analysis.transform.hop)

    def forward(self, parts: Decomposition, grid: Grid, valid: Tensor) -> tuple[Tensor, Tensor]:
        """The flags and the confidence of each frame, both `(batch, frames)`."""
        scores = self.activity(parts, grid, valid)
        return self.hmm(scores, grid, valid), torch.sigmoid(2 * (scores - self.hmm.threshold))
