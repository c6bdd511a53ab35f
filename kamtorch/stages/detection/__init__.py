"""Detectors: where in a recording the noises are."""

from kamtorch.stages.detection.activation import ActivationDetector
from kamtorch.stages.detection.base import Details, Detection, Detector
from kamtorch.stages.detection.hmm import TwoStateHMM
