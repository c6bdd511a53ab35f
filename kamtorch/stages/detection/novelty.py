"""How each frame stands out from the rest of its recording: the learned detector's input."""

import math

import torch
from torch import Tensor, nn

from kamtorch.ops.median import quantiles
from kamtorch.ops.numerics import at_unit_power
from kamtorch.stages.features.bands import BANDS, HISS, SUBFRAMES, Bands, subframe_levels
from kamtorch.stages.features.recurrence import nearest_elsewhere, novel_power
from kamtorch.stages.transforms.stft import STFT

FEATURES = 16  # for each band: those that `Novelty` stacks
_KNEE = 400.0  # Hz; bands are evenly spaced below this, and by ratio above
_CONTEXT = 2  # frames before and after a frame, which are matched together with it
_APART = 70  # frames (1.6 s); nearer ones may hold the same event
_LOUDNESS_ROOT = 8  # of power, which is about how loudness grows
_SCALE = 3.0  # nepers of power for each unit of a feature; the offsets below centre each
_LIMIT = 4.0  # of a scaled feature, so that outliers do not swamp the network


class Novelty(nn.Module):
    """Mel bands relative to the recording's own percentiles and to each frame's nearest frames.

    A drum or a pluck recurs, so its neighbours explain it. A cough has no such neighbours.
    """

    def __init__(self, *, sample_rate: int) -> None:
        super().__init__()
        self.long = STFT(sample_rate=sample_rate, window=0.093)
        self.short = STFT(sample_rate=sample_rate, window=0.0116, overlap=0.5)
        self.long_bands, self.short_bands = Bands(self.long, _KNEE), Bands(self.short, _KNEE)

    def forward(self, audio: Tensor, lengths: Tensor) -> Tensor:
        """Map `(batch, channels, samples)`, zero past `lengths`, to `(batch, frames, 48, 16)`."""
        audio = at_unit_power(audio, lengths)
        valid = self.long.frames_within(lengths, audio.shape[-1])
        power = self.long.power(audio, self.long_bands.bins) + HISS
        energy = self.long_bands.energy(power)
        # The mean logarithm follows the valleys between partials, which a quiet noise fills first.
        valleys = self.long_bands((power / HISS).log()) + math.log(HISS)
        both = torch.cat([energy, valleys], -1)

        usual = quantiles(both.masked_fill(~valid[..., None], torch.nan)[:, ::2].mT, (0.5, 0.9), -1)
        near = nearest_elsewhere((both / _LOUDNESS_ROOT).exp(), both, valid, _CONTEXT, _APART)
        references = (*usual[:, None].unbind(-1), near.median, near.highest)
        excess = torch.stack([both - reference for reference in references], -1)
        excess = excess.unflatten(2, (2, BANDS)).movedim(2, 3).flatten(3)
        brief = subframe_levels(self.long, self.short, self.short_bands, audio)
        transients = brief.unflatten(1, (-1, SUBFRAMES)).mT - energy[..., None]
        singles = [
            energy / 2 + 6,
            energy - valleys - 1,
            (self.long_bands.energy(novel_power(power, valid)) - energy).clamp(min=-6) + 3,
            near.log_mismatch.expand_as(energy),
        ]
        features = torch.cat([excess, transients - 2, torch.stack(singles, -1)], -1)
        return (features / _SCALE).clamp(-_LIMIT, _LIMIT)
