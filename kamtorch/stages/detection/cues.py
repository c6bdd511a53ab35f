"""What tells a hall's noise from its music, for each frame and band: the detector's input."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from kamtorch.errors import require_choice
from kamtorch.ops.numerics import at_unit_power, channel_mean
from kamtorch.stages.features.bands import DECIBELS, HISS, SUBFRAMES, Bands, Levels, subframe_levels
from kamtorch.stages.features.recurrence import (
    around,
    nearest_elsewhere,
    novel_power,
    overall_quantiles,
    shifted,
)
from kamtorch.stages.transforms.stft import STFT

#: The groups of cues, each of which can be left out, and their sizes.
CUE_GROUPS = {"recording": 12, "neighbours": 7, "partials": 4, "clicks": 2, "image": 3}
CUES = sum(CUE_GROUPS.values())
_SCALE = 2.0  # nepers of power, about 9 dB: a usual noise's height over the floor
_LIMIT = 6.0  # of a scaled cue, so that outliers do not swamp the network
_USUAL_LEVEL = -15.0  # nepers of a band's power, where the recording has unit power
_SILENT = math.log(10 * HISS)  # a frame with no band above this says nothing about the room
_LIFT = 3  # the lift's place among the cues
_LIFT_GAIN = 1.5  # its factor there
_APART = 3  # frames, at which two windows share no sample


def lift_of(cues: Tensor) -> Tensor:
    """The decibels by which each band's floor stands over that of the seconds around."""
    return cues[..., _LIFT] * (DECIBELS * _SCALE / _LIFT_GAIN)


class Cues(nn.Module):
    """The floor between the partials, against the seconds around and similar frames elsewhere.

    A quiet noise hardly moves a band's energy, but it fills the gaps between the partials. So do
    plucks and consonants. Those recur, come with new partials, and sound from the stage.

    The factor and offset beside each cue only centre and scale it. The shipped
    weights were trained with them, so they are not settings.
    """

    def __init__(self, *, sample_rate: int, without: Sequence[str] = ()) -> None:
        super().__init__()
        self.without = [require_choice("an entry of without", x, *CUE_GROUPS) for x in without]
        # Blackman's low side lobes keep a loud partial out of the gaps beside it.
        self.long = STFT(sample_rate=sample_rate, window=0.0697, overlap=2 / 3, shape="blackman")
        self.short = STFT(sample_rate=sample_rate, window=0.0116, overlap=0.5)
        self.long_bands, self.short_bands = Bands(self.long), Bands(self.short)

    def forward(self, audio: Tensor, lengths: Tensor) -> Tensor:
        """Map `(batch, channels, samples)`, zero past `lengths`, to `(batch, frames, 48, 28)`."""
        audio = at_unit_power(audio, lengths)
        valid = self.long.frames_within(lengths, audio.shape[-1])
        power, width, balance = self._spectrum(audio)
        log_power = power.log()
        levels = self.long_bands.levels(power, log_power)
        sounding = valid & (levels.energy.amax(-1) > _SILENT)
        lift = levels.floor - around(levels.floor, sounding)
        groups = (
            self._against_the_recording(levels, lift, sounding),
            self._against_neighbours(levels, lift, valid),
            self._of_the_partials(power, log_power, levels, valid),
            self._of_clicks(audio, levels.energy, sounding),
            self._of_the_image(width, balance, sounding),
        )
        cues = [
            overall_quantiles(cue, valid, 0.5)[0].expand_as(cue) if name in self.without else cue
            for name, group in zip(CUE_GROUPS, groups, strict=True)
            for cue in group
        ]
        # Stacking along the last axis would pass over the whole result once for each cue.
        stacked = torch.stack(torch.broadcast_tensors(*cues), -2).mT.contiguous()
        return stacked.div_(_SCALE).clamp(-_LIMIT, _LIMIT)

    def _spectrum(self, audio: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each bin's mean power; and by band, its share off the middle and on the first channel."""
        bins, channels = self.long_bands.bins, audio.shape[1]
        middle = first = power = self.long.power(audio[:, :1], bins) + HISS
        if channels > 1:
            power = torch.lerp(self.long.power(audio[:, 1:], bins) + HISS, first, 1 / channels)
            middle = self.long.power(channel_mean(audio), bins) + HISS
        return power, self.long_bands(1 - middle / power), self.long_bands(first / power)

    @staticmethod
    def _against_the_recording(levels: Levels, lift: Tensor, sounding: Tensor) -> list[Tensor]:
        energy, floor, valleys = levels
        return [
            (energy - _USUAL_LEVEL) / 3,
            energy - floor - 1,
            2 * (floor - valleys) - 1,
            _LIFT_GAIN * lift,
            1.5 * (valleys - around(valleys, sounding)),
            energy - around(energy, sounding),
            *(energy - level for level in overall_quantiles(energy, sounding, 0.5, 0.9)),
            *(floor - level for level in overall_quantiles(floor, sounding, 0.1, 0.5, 0.9)),
            *(lift - level for level in overall_quantiles(lift, sounding, 0.97)),
        ]

    @staticmethod
    def _against_neighbours(levels: Levels, lift: Tensor, valid: Tensor) -> list[Tensor]:
        """The levels against frames with the same music, and the lift against similar lifts."""
        both = torch.cat([levels.energy, levels.floor], -1)
        by_music = nearest_elsewhere((levels.energy / 8).exp(), both, valid)
        by_lift = nearest_elsewhere(lift.clamp(0, 2 * _SCALE), lift, valid)
        return [
            *(both - by_music.median).chunk(2, -1),
            *(both - by_music.highest).chunk(2, -1),
            lift - by_lift.median,
            by_music.log_mismatch,
            2 * (by_lift.mismatch[..., None].clamp(max=2) + 0.01).log() + 2,
        ]

    def _of_the_partials(
        self, power: Tensor, log_power: Tensor, levels: Levels, valid: Tensor
    ) -> list[Tensor]:
        """Whether the fine spectrum holds, whether a held note begins, and whether it is new."""
        bands = self.long_bands
        change = shifted(log_power, _APART, math.log(HISS)) - log_power
        unsteadiness = bands(change.square()) - bands(change).square()
        padded, frames = pad(power, (0, 0, _APART, 2 * _APART), value=HISS), power.shape[1]
        before, _, later, last = (padded[:, step * _APART :][:, :frames] for step in range(4))
        begun = torch.minimum(later, last).sub(before, alpha=3).relu_()
        ripple = bands(pad(log_power.diff(dim=-1).abs(), (1, 0)))
        return [
            2 * (unsteadiness.clamp(min=0) + 0.1).log(),
            4 * ripple - 2,
            (bands.energy(begun) - levels.energy).clamp(-6, 6) + 2,
            (bands.energy(novel_power(power, valid)) - levels.energy).clamp(min=-6) + 4,
        ]

    def _of_clicks(self, audio: Tensor, energy: Tensor, sounding: Tensor) -> list[Tensor]:
        """The steepest rise within each frame, and its peak over the long window's level."""
        levels = subframe_levels(self.long, self.short, self.short_bands, audio)
        before = torch.maximum(*(shifted(levels, back, math.log(HISS)) for back in (-2, -3)))
        rise, peak = (x.unflatten(1, (-1, SUBFRAMES)).amax(2) for x in (levels - before, levels))
        return [2 * rise - 1, 2 * (peak - energy) - 4]

    @staticmethod
    def _of_the_image(width: Tensor, balance: Tensor, sounding: Tensor) -> list[Tensor]:
        return [
            4 * width - 1,
            8 * (width - around(width, sounding)),
            5 * (balance - around(balance, sounding)).abs(),
        ]
