"""The tasks of the method `evidence`, which learn from one mixture at a time."""

import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn.functional import max_pool1d, pad, softplus

from kamtorch.methods.evidence import EvidenceRestorer
from kamtorch.ops.flags import dilate
from kamtorch.stages import TwoStateHMM
from kamtorch.stages.detection.learned import LearnedDetector
from kamtorch.stages.repair.learned.masking import EVIDENCE
from kamtorch.training.material.mixtures import Mixture, selected
from kamtorch.training.material.signals import RATE


class _LatestMixture:
    def add_mixture(self, mixture: Mixture, rng: Generator) -> None:
        self.mixture = mixture._replace(music=mixture.music.mean(0), noise=mixture.noise.mean(0))


class RepairTask(_LatestMixture):
    """The error left in each region, in decibels against the disturbance that was there."""

    def __init__(self, device: torch.device, leave_out: float) -> None:
        self.restorer = EvidenceRestorer(sample_rate=RATE, detector=nn.Identity()).to(device)
        self.network = self.restorer.repair
        self.device, self.leave_out = device, leave_out

    def loss(self, rng: Generator) -> Tensor:
        mixture = self.mixture
        regions = selected(mixture, rng)[None].to(self.device)
        music, noise = (x[None, None].to(self.device) for x in mixture[:2])
        with torch.no_grad():
            lengths = torch.tensor([music.shape[-1]], device=self.device)
            scene, splice, level = self.restorer.stage(music + noise, regions.any(1), lengths)
            without = [kind for kind in EVIDENCE if rng.random() < self.leave_out]
            guess = self.network.guess(scene, without)
            music, noise = splice.take(music) / level, splice.take(noise) / level
            spans = splice.take(regions)[0].float()
        first = self.network.localise(scene, guess, without)
        final = self.network.refine(scene, guess, first, without)

        def energies(signal: Tensor) -> Tensor:
            return spans @ signal.flatten().square()

        # The floor stops an easy region, or an empty one, from taking all the attention.
        floor = 1e-3 * energies(music) + 2e-3 * energies(noise) + 1e-3
        left = [
            10 * torch.log10((energies(x - noise) + floor) / (energies(noise) + floor))
            for x in (final, first)
        ]
        return (left[0] + 0.1 * left[1]).mean() / 1.1


class DetectorTask(_LatestMixture):
    """Cross-entropy for each frame, plus terms for the missed events and the false alarms."""

    def __init__(self, device: torch.device, false_alarm_weight: float) -> None:
        hmm = TwoStateHMM(threshold=0, switch_cost=0)
        self.network = LearnedDetector(sample_rate=RATE, hmm=hmm).to(device)
        self.device, self.false_alarm_weight = device, false_alarm_weight

    def loss(self, rng: Generator) -> Tensor:
        mixture = self.mixture
        audio = (mixture.music + mixture.noise)[None, None].to(self.device)
        with torch.no_grad():
            novelty = self.network.novelty(
                audio, torch.tensor([audio.shape[-1]], device=self.device)
            )
        scores = self.network.score(novelty)[0]
        events, weights = (x.to(self.device) for x in self._labels(mixture, len(scores)))
        is_clean = ~dilate(events.any(0), 2, 4)
        by_frame = (softplus(-scores) * weights).sum() + (softplus(scores) * is_clean).sum()
        peaks = max_pool1d(scores.masked_fill(~is_clean, -30)[None], 40, ceil_mode=True)
        best = scores.masked_fill(~events, -30).topk(4).values.mean(-1)
        by_event = softplus(-best).sum() + self.false_alarm_weight * softplus(peaks).sum()
        return (by_frame / 20 + by_event / 2) / 4

    def _labels(self, mixture: Mixture, frames: int) -> tuple[Tensor, Tensor]:
        """Flags `(events, frames)`, and for each frame how much it matters that it is found."""
        stft = self.network.novelty.long
        lead = stft.hop // 2 - stft.first_centre
        noise = pad(mixture.noise, (lead, frames * stft.hop - lead - len(mixture.noise)))
        energy = noise.view(frames, -1).square().sum(-1)
        events, weights = (
            torch.zeros(len(mixture.events), frames, dtype=torch.bool),
            torch.zeros(frames),
        )
        for index, (start, stop) in enumerate(mixture.events):
            span = slice((start + lead) // stft.hop, (stop + lead) // stft.hop + 1)
            share = energy[span] / energy[span].sum()
            # A frame matters by its own energy, and by what has passed and is still to come.
            inside = torch.minimum(share.cumsum(0), share.flip(0).cumsum(0).flip(0))
            events[index, span] = True
            weights[span] = (inside / 0.02).clamp(max=1).sqrt() + 10 * share
        return events, weights
