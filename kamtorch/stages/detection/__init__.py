"""Detectors: where in a recording the noises are."""

from kamtorch.stages.detection.base import (
    ActivationDetector,
    Details,
    Detection,
    Detector,
    TwoStateHMM,
)
