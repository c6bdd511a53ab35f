"""Where the disturbances are: a score for each frame, decoded by a two-state HMM."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from kamtorch.errors import require_number
from kamtorch.ops.flags import dilate, runs_holding
from kamtorch.ops.viterbi import viterbi
from kamtorch.stages.analysis import Analysis
from kamtorch.stages.factorisation.decomposition import Activity, Decomposition
from kamtorch.stages.transforms.transform import Grid


class _Frames(NamedTuple):
    flags: Tensor  # (batch, frames)
    confidence: Tensor  # (batch, frames), from 0 to 1; gradients pass through this
    first_centre: int
    hop: int


class Details(NamedTuple):
    """What else a detector may say of each frame."""

    doubtful: Tensor  # (batch, frames): flags at a lower bar, which include the sure ones
    applause: Tensor  # (batch, frames): flags
    bands: Tensor  # (batch, frames, 2): the frequencies that a noise fills; reversed if none
    kinds: Tensor  # (batch, frames, kinds): chances of the `KINDS` before applause
    audibility: Tensor  # (batch, frames): a noise's decibels over what masks it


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


class TwoStateHMM(nn.Module):
    """Decode log-odds into runs of disturbed frames.

    A run must collect, above `threshold`, more than two switches of `switch_cost` (in score times
    seconds), and somewhere stand `peak` above it. Each run then grows by `lead` seconds before it
    and `decay` after. A `sensitivity` of 0.5 leaves all as it is; 1 lowers the threshold by
    `spread` and the peak by half, and 0 raises them as much.
    """

    def __init__(
        self,
        *,
        threshold: float,
        switch_cost: float,
        peak: float = 0.0,
        lead: float = 0.0,
        decay: float = 0.0,
        sensitivity: float = 0.5,
        spread: float = 1.0,
    ) -> None:
        super().__init__()
        self.threshold = require_number("threshold", threshold, -100, 100)
        self.switch_cost = require_number("switch_cost", switch_cost)
        self.peak = require_number("peak", peak)
        self.lead = require_number("lead", lead, 0, 10)
        self.decay = require_number("decay", decay, 0, 10)
        self.sensitivity = require_number("sensitivity", sensitivity, 0, 1)
        self.spread = require_number("spread", spread)

    @property
    def bar(self) -> float:
        """The threshold, as the sensitivity moves it."""
        return self.threshold - self.spread * (2 * self.sensitivity - 1)

    @property
    def summit(self) -> float:
        """The score that a run must pass somewhere."""
        return self.bar + self.peak * (1.5 - self.sensitivity)

    def forward(self, scores: Tensor, grid: Grid, valid: Tensor | None = None) -> Tensor:
        """Map scores `(batch, frames)` to flags of the same shape."""
        valid = torch.ones_like(scores, dtype=torch.bool) if valid is None else valid
        flags = viterbi((scores - self.bar) * valid, self.switch_cost * grid.frame_rate) & valid
        if self.peak:
            flags = runs_holding(flags, scores > self.summit)
        return dilate(flags, grid.frames(self.lead), grid.frames(self.decay)) & valid


class Detector(nn.Module):
    """What a restorer asks of a detector. By default `forward` maps audio and lengths to it."""

    def locate(self, analysis: Analysis) -> Detection:
        """Detect from whichever views of the batch are needed."""
        return self(analysis.audio, analysis.lengths)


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
