"""Weigh the recording's own evidence into masks: first for a short window, then for a long one."""

from collections.abc import Collection
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from kamtorch.ops.flags import length_mask
from kamtorch.stages.features import rows
from kamtorch.stages.features.rows import COARSE, FINE, FLOOR, log_ratios, row_magnitudes
from kamtorch.stages.network import FrequencyUNet, Level
from kamtorch.stages.repair.learned.evidence import NeighbourEvidence, Reference, RegionNMF, edges
from kamtorch.stages.repair.learned.phase import agreement, steady_prediction
from kamtorch.stages.transforms.stft import STFT

#: The kinds of evidence that can be left out. Training leaves each out now and then.
EVIDENCE = ("nmf", "neighbours", "shifted", "levels", "phase", "short-window", "second-search")

_SINGLE_BINS = FINE[0][0]  # the rows that hold one bin each, and so still have a phase
_INTERVALS = (-7, -5, -4, -3, -2, -1, 1, 2, 3, 4, 5, 7)  # semitones: the usual steps of a melody
_SHORT_FEATURES = 4  # for each row: those that `localise` stacks
_LONG_FEATURES = 24  # for each row: those that `_features` stacks
_GAIN = 2  # logits for each unit of a network's output
_OF_NOISE = 2  # logit added to the output: by default, the first estimate's noise is removed
_OF_MUSIC = -2  # likewise: its music is kept
_OF_STEADY = -3  # likewise: the phase is left as it is
_LEVEL_SCALE = 3  # nepers of magnitude for each unit of a network's input
_SHORT_OFFSET = 1.5  # such units, which centre the short window's usual level on zero
_LONG_OFFSET = 2  # likewise for the long window, whose narrower bins hold less
_HALF_NEAR = 4  # frames to a clean frame, at which the feature for its nearness is a half
_SHORT_LEVELS = (
    Level(1, 16, (1,), (1,)),
    Level(4, 32, (1,), (2,)),
    Level(4, 48, (2,), (4,)),
    Level(4, 64, (1, 3, 9, 27)),
)
_LONG_LEVELS = (
    Level(1, 16, (1,), (1,)),
    Level(4, 32, (1,), (2, 1)),
    Level(4, 64, (1, 2), (4,)),
    Level(4, 64),
    Level(7, 96, (1, 3, 9)),
)


class RepairScene(NamedTuple):
    """Disturbed audio at unit level, and what is known about it before any network runs."""

    audio: Tensor  # (batch, channels, samples)
    disturbed: Tensor  # (batch, samples)
    lengths: Tensor  # (batch,)
    reference: Reference
    spectrum: Tensor  # complex (batch, channels, frames, bins)
    mixture: Tensor  # (batch, frames, rows)
    factorised: Tensor  # (batch, frames, rows, 2): the NMF's music and disturbance
    levels: Tensor  # (batch, 1, rows, 3)
    shifted: Tensor  # (batch, frames, rows, 2): the median and maximum of transposed neighbours
    shifted_distance: Tensor  # (batch, frames)


class EvidenceRepair(nn.Module):
    """Estimate a disturbance from what the rest of the recording says the music sounds like.

    1. The NMF's music and the nearest frames' median are blended into a first guess, which
       transposed frames raise where they match.
    2. A network corrects the guess in a 12 ms window, where a slam or a click is compact.
    3. The result is searched for again, which finds better neighbours than the guess did.
    4. A second network, in a 93 ms window, decides how much of step 2's noise and of step 2's music
       to remove, and how far to trust each partial's steady continuation, which corrects the phase.
    """

    def __init__(self, *, sample_rate: int) -> None:
        super().__init__()
        self.long = STFT(sample_rate=sample_rate, window=0.093)
        self.short = STFT(sample_rate=sample_rate, window=0.0116, overlap=0.5)
        self.nmf = RegionNMF()
        self.neighbours = NeighbourEvidence(k=7, shares=(0, 0.5, 0.9), exponent=0.5)
        # It searches the mixture by its peaks: cleaning would take out a note that occurs once.
        self.shifted = NeighbourEvidence(k=3, shares=(0.5, 1), exponent=1, semitones=_INTERVALS)
        self.short_network = FrequencyUNet(
            rows.row_count(COARSE), _SHORT_FEATURES, 1, _SHORT_LEVELS
        )
        self.long_network = FrequencyUNet(rows.row_count(FINE), _LONG_FEATURES, 3, _LONG_LEVELS)

    def forward(self, scene: RepairScene, without: Collection[str] = ()) -> Tensor:
        """The disturbance `(batch, channels, samples)` in a scene."""
        guess = self.guess(scene, without)
        return self.refine(scene, guess, self.localise(scene, guess, without), without)

    def scene(
        self, audio: Tensor, disturbed: Tensor, lengths: Tensor, reference: Reference
    ) -> RepairScene:
        """Analyse disturbed audio against the recording that it was cut from."""
        spectrum = self.long(audio).mT
        mixture = row_magnitudes(spectrum, FINE)
        factorised = self.nmf(reference, mixture, self.long.frames_touching(disturbed))
        levels = reference.usual_levels()
        shifted = self.shifted(reference, mixture)
        return RepairScene(
            audio, disturbed, lengths, reference, spectrum, mixture, factorised, levels, *shifted
        )

    def guess(self, scene: RepairScene, without: Collection[str] = ()) -> Tensor:
        """Step 1: the share `(batch, frames, rows)` of each magnitude that seems to be music."""
        music = scene.mixture
        if "nmf" not in without:
            explained, unexplained = scene.factorised.unbind(-1)
            music = music * explained / (explained + unexplained)
        if "neighbours" not in without:
            _, median, _ = self.neighbours(scene.reference, music)[0].unbind(-1)
            music = (music * median).sqrt()
        if "shifted" not in without:
            trust = (1 - scene.shifted_distance / 2) ** 2  # the share of energy that matches
            median, _ = scene.shifted.unbind(-1)
            music = torch.maximum(music, median * trust[..., None])
        share = (music / scene.mixture).clamp(max=1)
        return torch.where(self.long.frames_touching(scene.disturbed)[..., None], share, 1)

    def localise(self, scene: RepairScene, guess: Tensor, without: Collection[str] = ()) -> Tensor:
        """Step 2: a first estimate `(batch, channels, samples)` of the disturbance."""
        samples = scene.audio.shape[-1]
        kept = guess.square() / (guess.square() + (1 - guess).square())
        noise = self._filtered(self.long, scene.spectrum, 1 - kept, FINE, scene)
        if "short-window" in without:
            return noise
        spectrum, guessed = self.short(scene.audio).mT, self.short(noise).mT
        log_mixture = row_magnitudes(spectrum, COARSE).log()
        parts = [row_magnitudes(part, COARSE) for part in (guessed, spectrum - guessed)]
        ratios = log_ratios(torch.stack(parts, -1), log_mixture)
        flagged = self.short.frames_touching(scene.disturbed)[..., None].expand_as(log_mixture)
        level = _standardised(log_mixture, _SHORT_OFFSET)
        features = torch.cat([ratios, torch.stack([level, flagged.to(ratios.dtype)], -1)], -1)
        logits = self.short_network(features, self.short.frames_within(scene.lengths, samples))
        as_noise, as_music = ratios.unbind(-1)
        removed = torch.sigmoid(_GAIN * (logits[..., 0] + as_noise - as_music))
        return self._filtered(self.short, spectrum, removed, COARSE, scene)

    def refine(
        self, scene: RepairScene, guess: Tensor, first: Tensor, without: Collection[str] = ()
    ) -> Tensor:
        """Steps 3 and 4: the final estimate, from the `first`."""
        noise = self.long(first).mT
        music = scene.spectrum - noise
        # Learning through the search and the phase is slow and noisy, so training stops it here.
        seen_noise, seen_music = (x.detach() if self.training else x for x in (noise, music))
        steady = steady_prediction(rows.fit(seen_music, _SINGLE_BINS))
        features = self._features(scene, guess, seen_noise, seen_music, steady, without)
        valid = self.long.frames_within(scene.lengths, first.shape[-1])
        of_noise, of_music, of_steady = self.long_network(features, valid).mul(_GAIN).unbind(-1)

        bins = noise.shape[-1]
        removed = _scaled(noise, rows.spread(torch.sigmoid(of_noise + _OF_NOISE), FINE, bins))
        removed = removed + _scaled(
            music, rows.spread(torch.sigmoid(of_music + _OF_MUSIC), FINE, bins)
        )
        if "phase" not in without:
            low = min(bins, _SINGLE_BINS)
            unsteady = scene.spectrum[..., :low] - steady[..., :low] - removed[..., :low]
            correction = _scaled(unsteady, torch.sigmoid(of_steady[..., :low] + _OF_STEADY))
            removed = removed + pad(correction, (0, bins - low))
        return self.long.inverse(removed.mT, first.shape[-1])

    def _features(
        self,
        scene: RepairScene,
        guess: Tensor,
        noise: Tensor,
        music: Tensor,
        steady: Tensor,
        without: Collection[str],
    ) -> Tensor:
        """Everything relative to the mixture, as `(batch, frames, rows, 24)`."""
        log_mixture = scene.mixture.log()
        noise_rows, music_rows = (row_magnitudes(part, FINE) for part in (noise, music))
        query = guess * scene.mixture if "second-search" in without else music_rows
        near, near_distance = self.neighbours(scene.reference, query)
        flagged = self.long.frames_touching(scene.disturbed)
        valid = self.long.frames_within(scene.lengths, scene.audio.shape[-1])
        sides, gaps = edges(scene.mixture, flagged, valid)

        def relative(magnitudes: Tensor) -> Tensor:
            return log_ratios(magnitudes, log_mixture)

        def by_frame(values: Tensor) -> Tensor:
            return values.to(log_mixture.dtype)[:, :, None].expand(-1, -1, log_mixture.shape[2], -1)

        whole, noise, music = (rows.fit(x, _SINGLE_BINS) for x in (scene.spectrum, noise, music))
        steadiness = (rows.mean_power(steady) + FLOOR**2).sqrt()[..., None]
        cosines = [agreement(*pair) for pair in ((whole, steady), (noise, steady), (noise, music))]
        phase = torch.cat(
            [log_ratios(steadiness, log_mixture[..., :_SINGLE_BINS]), torch.stack(cosines, -1)], -1
        )
        groups = {
            "own": [
                _standardised(log_mixture[..., None], _LONG_OFFSET),
                relative(torch.stack([noise_rows, music_rows], -1)),
                by_frame(flagged[..., None]),
                by_frame(1 / (1 + gaps / _HALF_NEAR)),
            ],
            "nmf": [relative(scene.factorised)],
            "neighbours": [relative(near), by_frame(_mismatch(near_distance))],
            "shifted": [relative(scene.shifted), by_frame(_mismatch(scene.shifted_distance))],
            "levels": [relative(scene.levels), relative(sides)],
            "phase": [pad(phase, (0, 0, 0, log_mixture.shape[2] - _SINGLE_BINS))],
        }
        return torch.cat(
            [x * 0 if kind in without else x for kind, group in groups.items() for x in group], -1
        )

    @staticmethod
    def _filtered(
        stft: STFT, spectrum: Tensor, mask: Tensor, layout: rows.Layout, scene: RepairScene
    ) -> Tensor:
        samples = scene.audio.shape[-1]
        masked = _scaled(spectrum, rows.spread(mask, layout, spectrum.shape[-1]))
        return stft.inverse(masked.mT, samples) * length_mask(scene.lengths, samples)[:, None]


def _standardised(log_magnitude: Tensor, offset: float) -> Tensor:
    return log_magnitude / _LEVEL_SCALE + offset


def _mismatch(squared_distance: Tensor) -> Tensor:
    """As a feature: -1 for a perfect match, and 0 for unit vectors that lie a third apart."""
    return squared_distance.sqrt()[..., None] * 3 - 1


def _scaled(spectrum: Tensor, mask: Tensor) -> Tensor:
    """A complex spectrum times a real mask that its channels share."""
    return spectrum * mask[:, None]
