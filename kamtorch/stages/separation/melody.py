"""A source model for a lead voice: one harmonic series at a time, on a pitch that moves."""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn

from kamtorch.errors import require_number
from kamtorch.ops.filters import gaussian_blur
from kamtorch.ops.flags import length_mask
from kamtorch.ops.numerics import TINY, exact_matmul, safe_divide, safe_power
from kamtorch.ops.wiener import channel_magnitude
from kamtorch.stages.analysis import Analysis
from kamtorch.stages.separation.source_models import RemainderModel, VerticalModel
from kamtorch.stages.transforms.transform import Grid, Transform

_PITCHES_PER_OCTAVE = 60  # steps of 20 cents, fine enough to follow a vibrato
_WINDOW_WIDTH = 12.0  # Hz: the sigma that the analysis window gives every partial
_VIBRATO = 0.01  # the further sigma of a sung partial, as a share of its frequency
_PITCH_BAND = 5000.0  # hertz; partials above blur into each other
_TILT_FROM = 500.0  # hertz; partials above count for less and less
_LOWEST_PARTIAL = 0.8  # of the pitch; nothing below this belongs to the voice
_MIXTURE_BLUR = 0.016  # seconds (sigma), which even out the mixture's grain
_PITCH_BLUR = 0.03  # seconds (sigma), which steady the salience of each pitch
_PRESENCE_BLUR = 0.1  # seconds (sigma), so that the voice does not flicker on and off
_RANGE_BLUR = 0.2  # octaves (sigma) around the pitches that were sung: the singer's range
_TIMBRE_BLUR = 50.0  # Hz (sigma), which smooth the voice's spectral envelope


class HeldPartials(nn.Module):
    """What stays a narrow peak in the long frames of `transform`, where a wavering voice smears.

    A peak stands `margin` times above the median over `bandwidth` hertz.
    """

    def __init__(self, *, transform: Transform, bandwidth: float, margin: float = 1.5) -> None:
        super().__init__()
        self.transform = transform
        self.margin = require_number("margin", margin, 0, 100)
        self.surroundings = VerticalModel(bandwidth=bandwidth)

    def forward(self, scene: Analysis) -> Tensor:
        """Their magnitudes in the scene's own frames, `(batch, 1, bins, frames)`."""
        samples, spectrum = scene.audio.shape[-1], self.transform(scene.audio)
        long = Analysis(scene.audio, scene.lengths, self.transform, channel_magnitude(spectrum))
        floor = self.margin * self.surroundings(long.magnitude, long)
        mask = (1 - safe_divide(floor, long.magnitude)).clamp(min=0)
        held = self.transform.inverse(spectrum * mask, samples)
        return channel_magnitude(
            scene.transform(held * length_mask(scene.lengths, samples)[:, None])
        )


class MelodyModel(RemainderModel):
    """The remainder, kept at the partials of its likeliest pitch from `lowest` to `highest` hertz.

    `held` partials weigh `veto` against a pitch and `claim` against the voice. `sharpness` says how
    firmly the best pitch wins, and `range_weight` how much its share of the melody counts. A cell
    on a partial is scaled by `gain`, and one between partials by `leak`. It fades out in passages
    under `quiet` times its own mean power, and in bands under `faint` times the mixture's.
    """

    def __init__(
        self,
        *,
        held: HeldPartials,
        margin: float,
        lowest: float,
        highest: float,
        sharpness: float,
        gain: float,
        leak: float,
        quiet: float,
        faint: float,
        veto: float = 1.5,
        claim: float = 0.6,
        range_weight: float = 1.5,
    ) -> None:
        super().__init__(margin=margin, lowest=require_number("lowest", lowest, 20, 2000))
        self.held = held
        self.octaves = math.log2(require_number("highest", highest, lowest, 4000) / lowest)
        self.sharpness = require_number("sharpness", sharpness, 0, 1000)
        self.gain = require_number("gain", gain, 0, 100)
        self.leak = require_number("leak", leak, 0, gain)
        self.quiet = require_number("quiet", quiet, 0, 100)
        self.faint = require_number("faint", faint, 0, 100)
        self.veto = require_number("veto", veto, 0, 100)
        self.claim = require_number("claim", claim, 1e-3, 100)
        self.range_weight = require_number("range_weight", range_weight, 0, 100)

    def forward(self, observed: Tensor, scene: Analysis, earlier: Sequence[Tensor] = ()) -> Tensor:
        grid, explained = scene.grid, self.explained(earlier)
        mixture, held = scene.once(_steadied), scene.once(self.held)
        background = self.margin * explained
        band = slice(_pitch_bins(grid))
        still = torch.maximum(background[..., band, :], self.veto * held[..., band, :])
        low = replace(grid, frequencies=grid.frequencies[band])
        moving = self.excess(mixture[..., band, :], still, low)
        combs, weights = scene.once(self._series)
        chances = self.pitch_chances(moving.mT, combs, grid)
        melody = self.excess(mixture, background, grid) * exact_matmul(chances, weights).mT
        melody = melody * self.presence(melody, scene)
        melody = melody * self.prominence(melody, scene)
        # Lowering the melody by this much gives the shares that raising the others would.
        return melody * (1 - safe_divide(held, held + explained / self.claim))

    def pitches(self, grid: Grid) -> Tensor:
        """The candidates in hertz, `(pitches, 1)`."""
        count, hertz = round(self.octaves * _PITCHES_PER_OCTAVE) + 1, grid.frequencies
        steps = torch.arange(count, dtype=hertz.dtype, device=hertz.device)
        return self.lowest * (steps[:, None] / _PITCHES_PER_OCTAVE).exp2()

    def _series(self, scene: Analysis) -> Tensor:
        """Each pitch's comb, and the share of each bin that it claims: `(2, pitches, bins)`."""
        pitches, hertz = self.pitches(scene.grid), scene.grid.frequencies
        combs = _combs(pitches, hertz)
        between = (hertz > _LOWEST_PARTIAL * pitches) * (1 - combs)
        return torch.stack([combs, (self.gain * combs + self.leak * between) * _tilt(hertz)])

    def pitch_chances(self, moving: Tensor, combs: Tensor, grid: Grid) -> Tensor:
        """Map `(batch, 1, frames, bins)` to a distribution over the pitches in each frame."""
        bins = _pitch_bins(grid)
        moving, combs, tilt = moving[..., :bins], combs[:, :bins], _tilt(grid.frequencies[:bins])
        # Each row sums to zero, so noise votes for no pitch and a subharmonic gains nothing.
        votes = (combs - (combs * tilt).sum(-1, keepdim=True) / tilt.sum()) * tilt
        votes = votes / votes.norm(dim=-1, keepdim=True).clamp(min=TINY)
        blur = _PITCH_BLUR * grid.frame_rate
        salience = gaussian_blur(exact_matmul(safe_power(moving, 0.5), votes.T), blur, -2)
        level = gaussian_blur((moving * tilt).sum(-1, keepdim=True), blur, -2)
        fit = self.sharpness * gaussian_blur(salience, 1, -1) / (level + 1e-10).sqrt()
        # A singer keeps to a range, which rules out octave errors and the bass's notes.
        sung = (fit.softmax(-1) * moving.sum(-1, keepdim=True)).sum(-2, keepdim=True)
        sung = gaussian_blur(sung, _RANGE_BLUR * _PITCHES_PER_OCTAVE, -1)
        scores = fit + self.range_weight * (sung + TINY).log()
        # Chances far below the best would become denormal numbers, which are slow.
        return (scores - scores.amax(-1, keepdim=True)).clamp(min=-20).softmax(-1)

    def presence(self, melody: Tensor, scene: Analysis) -> Tensor:
        """Near one where the melody is loud and near zero in its rests, `(batch, 1, 1, frames)`."""
        power = melody.square().sum(-2, keepdim=True)
        mean = power.sum(-1, keepdim=True) / scene.valid.sum(-1).view(-1, 1, 1, 1).clamp(min=1)
        power = gaussian_blur(power, _PRESENCE_BLUR * scene.grid.frame_rate, -1)
        return safe_divide(power, power + self.quiet * mean)

    def prominence(self, melody: Tensor, scene: Analysis) -> Tensor:
        """Near zero in the bands where the melody is too faint to trust, `(batch, 1, bins, 1)`."""
        own = _timbre(scene, melody)
        return safe_divide(own, own + self.faint * scene.once(_timbre))


def _pitch_bins(grid: Grid) -> int:
    return math.ceil(_PITCH_BAND / grid.bin_width)


def _timbre(scene: Analysis, magnitude: Tensor | None = None) -> Tensor:
    """The smoothed power spectrum of a source, or of the mixture."""
    power = (scene.magnitude if magnitude is None else magnitude).square().sum(-1, keepdim=True)
    return gaussian_blur(power, _TIMBRE_BLUR / scene.grid.bin_width, -2)


def _steadied(scene: Analysis) -> Tensor:
    """The mixture's magnitudes, with their chance peaks averaged down."""
    power = gaussian_blur(scene.magnitude.square(), _MIXTURE_BLUR * scene.grid.frame_rate, -1)
    return (safe_power(power, 0.5) * scene.valid[:, None, None]).mT.contiguous().mT


def _combs(pitches: Tensor, hertz: Tensor) -> Tensor:
    """For each pitch, one at its partials and near zero between: `(pitches, bins)`."""
    distances = hertz - (hertz / pitches).round().clamp(min=1) * pitches
    widths = _WINDOW_WIDTH + _VIBRATO * hertz
    return (-0.5 * (distances / widths).square().clamp(max=30)).exp()


def _tilt(hertz: Tensor) -> Tensor:
    return (1 + hertz / _TILT_FROM).rsqrt()
