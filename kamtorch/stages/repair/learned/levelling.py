"""Bring a repaired region to the level that the hall would have had: no noise, and no hole."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import torch
from torch import Tensor, nn

from kamtorch.ops.flags import length_mask
from kamtorch.ops.numerics import power_of
from kamtorch.stages.features import rows
from kamtorch.stages.features.rows import FINE, Layout
from kamtorch.stages.network import FrequencyUNet, Level, load_state
from kamtorch.stages.repair.learned.evidence import NeighbourEvidence, edges
from kamtorch.stages.repair.learned.masking import RepairScene
from kamtorch.stages.repair.learned.surroundings import surroundings
from kamtorch.stages.transforms.stft import STFT

_BRIEF: Layout = ((48, 1), (48, 3), (32, 10))  # for a 23 ms window
_PAIR = 2  # rows that the networks' finest level takes together
_LONG_LEVELS = (
    Level(_PAIR, 24, (), (1,)),
    Level(4, 32, (1,), (2,)),
    Level(4, 64, (2,), (4,)),
    Level(14, 128, (1, 3, 9, 27)),
)
_BRIEF_LEVELS = (
    Level(_PAIR, 16, (1,), (1,)),
    Level(4, 32, (1,), (2,)),
    Level(4, 48, (4,), (8,)),
)
_LONG_CUES = 17  # for each row: those that `draft` stacks
_BRIEF_CUES = 5  # for each row: those that `_even` stacks
_SILENCE = 1e-12  # of a bin's power, where the recording has unit power: 85 dB below it
_USUAL_LEVEL = -7.5  # nepers of a bin's magnitude, where the recording has unit power
_LEVEL_SCALE = 2  # nepers for each unit of a level cue
_RATIO_SCALE = 1.5  # nepers for each unit of a ratio cue
_LIMIT = 3.5  # of a scaled ratio, which is 45 dB
_HALF_NEAR = 8  # frames to a clean frame, at which the cue for its nearness is halved
_DEEPEST = 6.0  # nepers (52 dB) that one step may cut
_HIGHEST = 2.0  # nepers (17 dB) that one step may raise, to fill a hole


class Draft(NamedTuple):
    """Regions after a first repair, with each channel as an item of its own."""

    audio: Tensor  # (items, samples)
    removed: Tensor  # (items, samples): what the first repair took out
    disturbed: Tensor  # (items, samples)
    cues: Tensor  # (items, frames, rows, cues)


class Levelling(nn.Module):
    """Correct the faint cells between the partials, which a waveform loss neglects.

    1. In a 93 ms window, a network puts back some of what was removed, and gives each row a gain,
       which may exceed one. It sees the neighbours, the seconds around and the room's tone.
    2. In a 23 ms window, a second network evens out what is left of the noise's attack and grain.

    Gains are real, so the phase between the channels stays as it was.
    """

    def __init__(self, *, sample_rate: int, weights: Mapping[str, Tensor] | None = None) -> None:
        super().__init__()
        self.long = STFT(sample_rate=sample_rate, window=0.093)
        self.brief = STFT(sample_rate=sample_rate, window=0.0232, overlap=0.5)
        self.neighbours = NeighbourEvidence(k=7, shares=(0, 0.5, 0.9), exponent=0.5)
        self.long_network = FrequencyUNet(rows.row_count(FINE), _LONG_CUES, 2 * _PAIR, _LONG_LEVELS)
        self.brief_network = FrequencyUNet(
            rows.row_count(_BRIEF), _BRIEF_CUES, _PAIR, _BRIEF_LEVELS
        )
        load_state(self, weights)

    def forward(self, draft: Draft, lengths: Tensor, without: Collection[str] = ()) -> Tensor:
        """The restored audio `(items, samples)`."""
        filled = self._fill(draft, lengths)
        return filled if "short-window" in without else self._even(draft, filled, lengths)

    def draft(
        self, scene: RepairScene, removed: Tensor, origins: Tensor, without: Collection[str] = ()
    ) -> Draft:
        """Compute the networks' inputs for a `scene`, from which a first repair `removed` a noise.

        The scene's frames are those at `origins` `(batch, frames)` in its reference.
        """
        channels = removed.shape[1]

        def each(shared: Tensor) -> Tensor:
            return shared[:, None].expand(-1, channels, *shared.shape[1:]).flatten(0, 1)

        noise = self.long(removed).mT
        music = scene.spectrum - noise
        mixture, *parts = (_levels(x, FINE).flatten(0, 1) for x in (scene.spectrum, noise, music))
        around = [
            surroundings(_log_magnitudes(power), scene.reference.usable, origins)
            for power in scene.reference.powers
        ]
        beside, usual = (torch.stack(x, 1).flatten(0, 1) for x in zip(*around, strict=True))
        near, _ = self.neighbours(scene.reference, rows.row_magnitudes(music, FINE))
        flagged = self.long.frames_touching(scene.disturbed)
        valid = self.long.frames_within(scene.lengths, removed.shape[-1])
        _, gaps = edges(scene.mixture, flagged, valid)
        timing = torch.cat([flagged[..., None], 2 / (1 + gaps / _HALF_NEAR)], -1).to(mixture.dtype)
        cues = [
            _standardised(mixture),
            _relative(torch.stack([*parts, each(scene.mixture.log())], -1), mixture),
            each(timing)[:, :, None].expand(-1, -1, mixture.shape[2], -1),
            _relative(beside, mixture) * ("levels" not in without),
            _relative(usual, mixture) * ("levels" not in without),
            _relative(each(near.log()), mixture) * ("neighbours" not in without),
            # How much a band is lifted, free of this frame's own grain.
            _relative(_in_bands(beside[..., 2:].mean(-1))[..., None], _in_bands(parts[1]))
            * ("levels" not in without),
        ]
        audio, removed = scene.audio.flatten(0, 1), removed.flatten(0, 1)
        return Draft(audio, removed, each(scene.disturbed), torch.cat(cues, -1))

    def _fill(self, draft: Draft, lengths: Tensor) -> Tensor:
        samples = draft.audio.shape[-1]
        mixture, noise = (self.long(x).mT for x in (draft.audio, draft.removed))
        outputs = self.long_network(draft.cues, self.long.frames_within(lengths, samples))
        returned, gain = outputs.unflatten(-1, (_PAIR, 2)).flatten(2, 3).unbind(-1)
        gain = _gain(gain)
        removed = torch.sigmoid(1.5 - 3 * returned)  # 0.82 of the noise, for an output of zero
        bins = mixture.shape[-1]
        of_mixture, of_noise = (rows.spread(x, FINE, bins) for x in (gain, gain * removed))
        filled = self.long.inverse((mixture * of_mixture - noise * of_noise).mT, samples)
        return filled * length_mask(lengths, samples)

    def _even(self, draft: Draft, filled: Tensor, lengths: Tensor) -> Tensor:
        samples = filled.shape[-1]
        spectrum, mixture, noise = (self.brief(x).mT for x in (filled, draft.audio, draft.removed))
        # Learning through the cues is slow and noisy, so training stops it here.
        seen = spectrum.detach() if self.training else spectrum
        own, *others = (
            _levels(x, _BRIEF) for x in (seen, mixture, mixture - seen, mixture - noise)
        )
        flagged = self.brief.frames_touching(draft.disturbed)[..., None, None].to(own.dtype)
        cues = [
            _standardised(own),
            _relative(torch.stack(others, -1), own),
            flagged.expand(*own.shape, 1),
        ]
        outputs = self.brief_network(
            torch.cat(cues, -1), self.brief.frames_within(lengths, samples)
        )
        gain = rows.spread(_gain(outputs.flatten(2)), _BRIEF, spectrum.shape[-1])
        return self.brief.inverse((spectrum * gain).mT, samples)


def _levels(spectrum: Tensor, layout: Layout) -> Tensor:
    """Complex `(..., bins)` to log-magnitudes `(..., rows)`."""
    return _log_magnitudes(rows.pool(power_of(spectrum), layout))


def _log_magnitudes(power: Tensor) -> Tensor:
    return (power + _SILENCE).log() / 2


def _standardised(levels: Tensor) -> Tensor:
    return (levels[..., None] - _USUAL_LEVEL) / _LEVEL_SCALE


def _relative(others: Tensor, levels: Tensor) -> Tensor:
    return ((others - levels[..., None]) / _RATIO_SCALE).clamp(-_LIMIT, _LIMIT)


def _in_bands(levels: Tensor, width: int = 16) -> Tensor:
    bands = levels.unflatten(-1, (-1, width))
    return bands.mean(-1, keepdim=True).expand_as(bands).flatten(-2)


def _gain(outputs: Tensor) -> Tensor:
    limit = torch.where(outputs < 0, _DEEPEST, _HIGHEST)
    return (limit * torch.tanh(outputs / limit)).exp()
