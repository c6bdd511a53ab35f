"""A source model for a lead voice: one harmonic series at a time, on a pitch that moves."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from kamtorch.errors import require_number
from kamtorch.ops.filters import gaussian_blur
from kamtorch.ops.numerics import TINY, exact_matmul, safe_divide, safe_power
from kamtorch.stages.source_models import HorizontalModel, RemainderModel, Scene
from kamtorch.stages.transform import Grid

_PITCHES_PER_OCTAVE = 60
_PARTIAL_WIDTH = 12.0, 0.01  # sigma in hertz: the window's own, and vibrato's share of a frequency
_PITCH_BAND = 5000.0  # hertz; partials above blur into each other
_TILT_FROM = 500.0  # hertz; partials above count for less and less
# Widths (sigma) in seconds over which the mixture, a pitch and the voice's presence are steadied.
_MIXTURE_BLUR, _PITCH_BLUR, _PRESENCE_BLUR = 0.016, 0.03, 0.1


class MelodyModel(RemainderModel):
    """The remainder, kept only at the partials of its most likely pitch, from `lowest` hertz up.

    Sounds that hold still for `steady` seconds do not vote for a pitch, and `sharpness` says how
    firmly the best pitch wins. A cell on a partial is scaled by `gain`, and any other by `leak`.
    Passages under `quiet` times the melody's mean power are faded out.
    """

    def __init__(
        self,
        *,
        margin: float,
        lowest: float,
        highest: float,
        steady: float,
        sharpness: float,
        gain: float,
        leak: float,
        quiet: float,
    ) -> None:
        super().__init__(margin=margin, lowest=require_number("lowest", lowest, 20, 2000))
        self.octaves = math.log2(require_number("highest", highest, lowest, 4000) / lowest)
        self.steady = HorizontalModel(duration=steady)
        self.sharpness = require_number("sharpness", sharpness, 0, 1000)
        self.gain = require_number("gain", gain, 0, 100)
        self.leak = require_number("leak", leak, 0, gain)
        self.quiet = require_number("quiet", quiet, 0, 100)

    def forward(self, observed: Tensor, scene: Scene, earlier: Sequence[Tensor] = ()) -> Tensor:
        grid, background = scene.grid, self.background(earlier)
        power = _blur(scene.magnitude.square().mT, _MIXTURE_BLUR, grid).mT
        mixture = safe_power(power, 0.5) * scene.valid[:, None, None]
        steady = torch.maximum(background, self.steady(scene.magnitude, scene))
        combs = self.combs(grid)
        chances = self.pitch_chances(self.excess(mixture, steady, grid).mT, combs, grid)
        weights = exact_matmul(chances, self.leak + (self.gain - self.leak) * combs)
        melody = self.excess(mixture, background, grid).mT * weights
        return (melody * self.presence(melody, scene)).mT

    def combs(self, grid: Grid) -> Tensor:
        """For each pitch, one at its partials and near zero between: `(pitches, bins)`."""
        hertz = grid.frequencies
        count = round(self.octaves * _PITCHES_PER_OCTAVE) + 1
        steps = torch.arange(count, dtype=hertz.dtype, device=hertz.device)
        pitches = self.lowest * (steps[:, None] / _PITCHES_PER_OCTAVE).exp2()
        distances = hertz - (hertz / pitches).round().clamp(min=1) * pitches
        widths = _PARTIAL_WIDTH[0] + _PARTIAL_WIDTH[1] * hertz
        return (-0.5 * (distances / widths).square().clamp(max=30)).exp()

    def pitch_chances(self, moving: Tensor, combs: Tensor, grid: Grid) -> Tensor:
        """Map `(batch, 1, frames, bins)` to a distribution over the pitches in each frame."""
        tilt = (1 + grid.frequencies / _TILT_FROM).rsqrt() * (grid.frequencies < _PITCH_BAND)
        # Each row sums to zero, so noise votes for no pitch and a subharmonic gains nothing.
        votes = (combs - (combs * tilt).sum(-1, keepdim=True) / tilt.sum()) * tilt
        votes = votes / votes.norm(dim=-1, keepdim=True).clamp(min=TINY)
        salience = _blur(exact_matmul(safe_power(moving, 0.5), votes.T), _PITCH_BLUR, grid)
        level = _blur((moving * tilt).sum(-1, keepdim=True), _PITCH_BLUR, grid)
        fit = gaussian_blur(salience, 1, -1) / (level + 1e-10).sqrt()
        return (self.sharpness * fit).softmax(-1)

    def presence(self, melody: Tensor, scene: Scene) -> Tensor:
        """Near one where the melody is loud and near zero in its rests, `(batch, 1, frames, 1)`."""
        power = _blur(melody.square().sum(-1, keepdim=True), _PRESENCE_BLUR, scene.grid)
        valid = scene.valid[:, None, :, None]
        mean = (power * valid).sum(-2, keepdim=True) / valid.sum(-2, keepdim=True).clamp(min=1)
        return safe_divide(power, power + self.quiet * mean)


def _blur(rows: Tensor, seconds: float, grid: Grid) -> Tensor:
    return gaussian_blur(rows, seconds * grid.frame_rate, -2)
