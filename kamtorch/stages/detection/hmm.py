"""From a score for each frame to runs of disturbed frames."""

import torch
from torch import Tensor, nn

from kamtorch.errors import require_number
from kamtorch.ops.flags import dilate, runs_holding
from kamtorch.ops.viterbi import viterbi
from kamtorch.stages.transforms.transform import Grid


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
    def low_threshold(self) -> float:
        """The score above which a frame counts towards a run, at this sensitivity."""
        return self.threshold - self.spread * (2 * self.sensitivity - 1)

    @property
    def high_threshold(self) -> float:
        """The score that at least one frame of a run must pass."""
        return self.low_threshold + self.peak * (1.5 - self.sensitivity)

    bar, summit = low_threshold, high_threshold  # their released names

    def forward(self, scores: Tensor, grid: Grid, valid: Tensor | None = None) -> Tensor:
        """Map scores `(batch, frames)` to flags of the same shape."""
        valid = torch.ones_like(scores, dtype=torch.bool) if valid is None else valid
        excess = (scores - self.low_threshold) * valid
        flags = viterbi(excess, self.switch_cost * grid.frame_rate) & valid
        if self.peak:
            flags = runs_holding(flags, scores > self.high_threshold)
        return dilate(flags, grid.frames(self.lead), grid.frames(self.decay)) & valid
