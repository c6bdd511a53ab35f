"""One `nn.Module` a step. Spectrograms are `(batch, channels, bins, frames)`."""

from kamtorch.stages.analysis import Analysis
from kamtorch.stages.detection.activation import ActivationDetector
from kamtorch.stages.detection.base import Details, Detection, Detector
from kamtorch.stages.detection.clicks import ClickDetector
from kamtorch.stages.detection.events import EventDetector
from kamtorch.stages.detection.floor import FloorDetector, trained_detector
from kamtorch.stages.detection.hmm import TwoStateHMM
from kamtorch.stages.detection.in_pauses import PauseDetector
from kamtorch.stages.detection.learned import LearnedDetector
from kamtorch.stages.detection.thumps import ThumpDetector
from kamtorch.stages.detection.tones import ToneDetector
from kamtorch.stages.factorisation.coarse_to_fine import CoarseToFineNMF
from kamtorch.stages.factorisation.decomposition import (
    Activity,
    CalmStart,
    Decomposition,
    SemiSupervisedNMF,
)
from kamtorch.stages.factorisation.dictionary import Dictionary
from kamtorch.stages.factorisation.nmf import NMF, Factors
from kamtorch.stages.learnable import choose_parameters, learned_state, load_learned, setting
from kamtorch.stages.neighbours.estimators import (
    AdaptiveSelection,
    NeighbourEstimator,
    NeighbourMean,
    NeighbourMedian,
)
from kamtorch.stages.neighbours.kernels import KNNKernel, Neighbours
from kamtorch.stages.neighbours.regression import (
    LocalRegression,
    NearestProximity,
    PseudoPeriodicProximity,
    TricubeProximity,
)
from kamtorch.stages.neighbours.shift_kernels import ShiftKernel, SpecmurtKernel
from kamtorch.stages.neighbours.soft import SoftKernel, SoftMedian, softened
from kamtorch.stages.repair.attenuate import Attenuate
from kamtorch.stages.repair.borrow import Borrow
from kamtorch.stages.repair.checks import RepairCheck
from kamtorch.stages.repair.filling import expected_floor, hole_filling
from kamtorch.stages.repair.interpolate import Interpolate
from kamtorch.stages.repair.keep import Keep
from kamtorch.stages.repair.learned.levelling import Levelling
from kamtorch.stages.repair.measuring import achievements
from kamtorch.stages.repair.room_tone import RoomTone
from kamtorch.stages.repair.sites import Site, Sites
from kamtorch.stages.repair.tool import Box, CannotRepair, Fit, Material, RepairTool, clean_frames
from kamtorch.stages.separation.backfitting import (
    AdditiveSeparation,
    Backfitting,
    Parameters,
    Separation,
)
from kamtorch.stages.separation.masks import RatioMask, SoftMask
from kamtorch.stages.separation.melody import HeldPartials, MelodyModel
from kamtorch.stages.separation.robust_pca import RobustPCA
from kamtorch.stages.separation.smoothers import (
    AverageSmoother,
    HammingSmoother,
    MedianSmoother,
    Smoother,
)
from kamtorch.stages.separation.source_filter import SourceFilter
from kamtorch.stages.separation.source_models import (
    CrossModel,
    HorizontalModel,
    NeighbourModel,
    NMFModel,
    PeriodicModel,
    RemainderModel,
    Scene,
    VerticalModel,
)
from kamtorch.stages.separation.wiener import (
    MaskSeparation,
    WeightedWienerSeparation,
    WienerSeparation,
)
from kamtorch.stages.survey.repeats import Repeats
from kamtorch.stages.transforms.cqt import CQT
from kamtorch.stages.transforms.front_ends import VQTFrontEnd
from kamtorch.stages.transforms.pooling import PooledCQT
from kamtorch.stages.transforms.stft import STFT
from kamtorch.stages.transforms.transform import Grid, Transform

__all__ = [
    "CQT",
    "NMF",
    "STFT",
    "ActivationDetector",
    "Activity",
    "AdaptiveSelection",
    "AdditiveSeparation",
    "Analysis",
    "Attenuate",
    "AverageSmoother",
    "Backfitting",
    "Borrow",
    "Box",
    "CalmStart",
    "ClickDetector",
    "CoarseToFineNMF",
    "CrossModel",
    "Decomposition",
    "Detection",
    "Detector",
    "Dictionary",
    "EventDetector",
    "Factors",
    "FloorDetector",
    "Grid",
    "HammingSmoother",
    "HeldPartials",
    "HorizontalModel",
    "Interpolate",
    "KNNKernel",
    "Keep",
    "LearnedDetector",
    "LocalRegression",
    "MaskSeparation",
    "MedianSmoother",
    "MelodyModel",
    "NMFModel",
    "NearestProximity",
    "NeighbourEstimator",
    "NeighbourMean",
    "NeighbourMedian",
    "NeighbourModel",
    "Neighbours",
    "Parameters",
    "PauseDetector",
    "PeriodicModel",
    "PooledCQT",
    "PseudoPeriodicProximity",
    "RatioMask",
    "RemainderModel",
    "RobustPCA",
    "RoomTone",
    "Scene",
    "SemiSupervisedNMF",
    "Separation",
    "ShiftKernel",
    "Smoother",
    "SoftKernel",
    "SoftMask",
    "SoftMedian",
    "SourceFilter",
    "SpecmurtKernel",
    "ThumpDetector",
    "ToneDetector",
    "Transform",
    "TricubeProximity",
    "TwoStateHMM",
    "VQTFrontEnd",
    "VerticalModel",
    "WeightedWienerSeparation",
    "WienerSeparation",
    "choose_parameters",
    "learned_state",
    "load_learned",
    "setting",
    "softened",
]
