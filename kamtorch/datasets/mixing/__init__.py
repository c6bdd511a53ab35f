"""Lay noises on music, for training and for evaluation."""

from kamtorch.datasets.mixing.codecs import through_codec
from kamtorch.datasets.mixing.mixer import Disturbance, Mixer
from kamtorch.datasets.mixing.rooms import bandwidth, reverberate, synthetic_hall

__all__ = ["Disturbance", "Mixer", "bandwidth", "reverberate", "synthetic_hall", "through_codec"]
