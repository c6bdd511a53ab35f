"""One `nn.Module` a step. Spectrograms are `(batch, channels, bins, frames)`."""

from kamtorch.stages.decomposition import Decomposition, SemiSupervisedNMF
from kamtorch.stages.detection import ActivationDetector, Detection, TwoStateHMM
from kamtorch.stages.dictionary import Dictionary
from kamtorch.stages.estimators import AdaptiveSelection, NeighbourMedian
from kamtorch.stages.kernels import KNNKernel, Neighbours
from kamtorch.stages.masks import RatioMask, SoftMask
from kamtorch.stages.nmf import NMF, Factors
from kamtorch.stages.stft import STFT
from kamtorch.stages.transform import Grid, Transform

__all__ = [
    "NMF",
    "STFT",
    "ActivationDetector",
    "AdaptiveSelection",
    "Decomposition",
    "Detection",
    "Dictionary",
    "Factors",
    "Grid",
    "KNNKernel",
    "NeighbourMedian",
    "Neighbours",
    "RatioMask",
    "SemiSupervisedNMF",
    "SoftMask",
    "Transform",
    "TwoStateHMM",
]
