"""What every detector returns: a decision and a confidence for each frame."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from kamtorch.regions import Region
from kamtorch.stages.analysis import Analysis


class _Frames(NamedTuple):
    flags: Tensor  # (batch, frames)
    confidence: Tensor  # (batch, frames), from 0 to 1; gradients pass through this
    first_centre: int
    hop: int


class Details(NamedTuple):
    """What else a detector may say of each frame."""

    doubtful: Tensor  # (batch, frames): flags at a lower threshold, which include the sure ones
    applause: Tensor  # (batch, frames): flags
    bands: Tensor  # (batch, frames, 2): the frequencies that a noise fills; reversed if none
    kinds: Tensor  # (batch, frames, kinds): probabilities of the `KINDS` before applause
    audibility: Tensor  # (batch, frames): a noise's decibels over what masks it


class Thresholds(NamedTuple):
    """The log-odds of the confidence from which an event is sure, and from which it is listed."""

    sure: float = 0.6
    doubtful: float = -1.5

    def rated(self, event: Region, logit: float) -> Region:
        """The event with the confidence of these log-odds, and sure or doubtful by them."""
        confidence = (1 + math.tanh(logit / 2)) / 2
        return replace(event, confidence=confidence, doubtful=logit < self.sure)


class Detection(_Frames):
    """A decision and a confidence for each frame, which owns `hop` samples around its centre.

    It unpacks as `flags, confidence, first_centre, hop`. Some detectors also give `details`.
    """

    details: Details | None = None

    def with_details(self, details: Details | None) -> "Detection":
        """A copy that carries these details."""
        copy = Detection(*self)
        copy.details = details
        return copy

    @staticmethod
    def of_batch(items: Sequence["Detection"]) -> "Detection":
        """Join the detections of a batch's parts."""
        flags, confidence = map(torch.cat, zip(*(item[:2] for item in items), strict=True))
        fields = list(zip(*(item.details for item in items if item.details), strict=True))
        joined = Detection(flags, confidence, items[0].first_centre, items[0].hop)
        return joined.with_details(Details(*map(torch.cat, fields)) if fields else None)

    @property
    def first_sample(self) -> int:
        """Where the samples of frame 0 begin, which may be before the signal does."""
        return self.first_centre - self.hop // 2

    def sample_flags(self, samples: int) -> Tensor:
        """The decision for each sample, `(batch, samples)`."""
        flags = self.flags[..., None].expand(-1, -1, self.hop).flatten(1)
        return pad(flags, (self.first_sample, samples - self.first_sample - flags.shape[1]))


class Detector(nn.Module):
    """What a restorer asks of a detector. By default `forward` maps audio and lengths to it."""

    def locate(self, analysis: Analysis) -> Detection:
        """Detect from whichever views of the batch are needed."""
        return self(analysis.audio, analysis.lengths)
