"""Train the levelling networks, so that a repaired region sounds like the clean music."""

from typing import NamedTuple

import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn.functional import one_hot, pad

from kamtorch.io.stores.weights import load_weights
from kamtorch.methods.concert import ConcertRestorer
from kamtorch.metrics.perceptual_loss import HOP, PerceptualLoss
from kamtorch.ops.flags import dilate
from kamtorch.stages.repair.learned.levelling import Draft, Levelling
from kamtorch.training.material.mixtures import Mixture, selected
from kamtorch.training.material.signals import RATE
from kamtorch.training.tasks.replay import Replay

_LONGEST = 110  # hops of a region that are learned from
_MARGIN = 4  # hops that are also scored beside a region, and not scored at a cut end
_AUDIBLE = 0.07  # of the perceptual loss; a much smaller difference is not heard
_LEFT_OUT = ("neighbours", "levels")


class Region(NamedTuple):
    """One channel of one region, as a whole number of hops."""

    audio: Tensor
    removed: Tensor
    disturbed: Tensor
    music: Tensor
    judged: Tensor  # for each frame of `PerceptualLoss`
    untouched: Tensor  # (1,): the distance from the music before any repair
    cues: Tensor


class LevellingTask:
    """The first repair is fixed, so its output is kept and learned from several times."""

    def __init__(
        self,
        device: torch.device,
        *,
        batch: int,
        capacity: int,
        leave_out: float,
        weights: dict[str, float],
    ) -> None:
        self.network = Levelling(sample_rate=RATE).to(device)
        self.restorer = ConcertRestorer(
            sample_rate=RATE,
            detector=nn.Identity(),
            levelling=self.network,
            weights=load_weights("repair"),
        ).to(device)
        self.perceptual_loss = PerceptualLoss().to(device)
        self.device, self.batch, self.leave_out, self.weights = device, batch, leave_out, weights
        self.replay = Replay(capacity)

    @torch.no_grad()
    def add_mixture(self, mixture: Mixture, rng: Generator) -> None:
        disturbed = selected(mixture, rng).any(0)[None].to(self.device)
        music, noise = (x[None].to(self.device) for x in mixture[:2])
        self.restorer.without = [kind for kind in _LEFT_OUT if rng.random() < self.leave_out]
        lengths = torch.tensor([music.shape[-1]], device=self.device)
        draft, splice, level = self.restorer.draft(music + noise, disturbed, lengths)
        clean = splice.take(music)[0] / level[0]
        breaks = (splice.places[0].diff() > 1).nonzero()[:, 0].add(1).tolist()
        for first, last in zip([0, *breaks], [*breaks, splice.places.shape[1]], strict=True):
            hops = slice(first, min(last, first + _LONGEST))
            span = slice(hops.start * splice.hop, hops.stop * splice.hop)
            flags = draft.disturbed[0, span]
            steps = _MARGIN * splice.hop // HOP
            judged = dilate(flags[::HOP], steps, steps)
            judged[:2] = judged[-(steps if hops.stop < last else 2) :] = False
            for audio, removed, _, cues, true in zip(*draft, clean, strict=True):
                signals = [x[span].clone() for x in (audio, removed, draft.disturbed[0], true)]
                before = self._distances(signals[0], signals[-1], judged[None].float())
                region = Region._make([*signals, judged, before, cues[hops].half()])
                self.replay.add([region], [float((before / _AUDIBLE).clamp(0.35, 1))])

    def loss(self, rng: Generator) -> Tensor:
        _, regions = self.replay.draw(rng, self.batch)
        joined = Region(*(torch.cat(field) for field in zip(*regions, strict=True)))
        sizes = torch.tensor([len(region[0]) // HOP for region in regions], device=self.device)
        owners = one_hot(torch.repeat_interleave(sizes)).T * joined.judged.float()
        spare = self.network.long.frame_count(len(joined.audio)) - len(joined.cues)
        cues = pad(joined.cues.float(), (0, 0, 0, 0, 0, spare))
        draft = Draft(*(x[None] for x in (*joined[:3], cues)))
        restored = self.network(draft, HOP * sizes.sum()[None])[0]
        restored = torch.lerp(joined.audio, restored, self.restorer.gate(draft.disturbed)[0])

        def energies(signal: Tensor) -> Tensor:
            return owners @ signal.view(-1, HOP).square().sum(-1)

        noise = energies(joined.audio - joined.music)
        # The floor stops an easy region, or an empty one, from taking all the attention.
        floor = 1e-3 * energies(joined.music) + 2e-3 * noise + 1e-5
        decibels = 10 * torch.log10((energies(restored - joined.music) + floor) / (noise + floor))
        heard = (self._distances(restored, joined.music, owners) / _AUDIBLE).log1p()
        # To leave a region worse than it was costs more than to leave its noise in.
        harm = (heard - (joined.untouched / _AUDIBLE).log1p()).relu()
        return (heard + self.weights["harm"] * harm + self.weights["waveform"] * decibels).mean()

    def _distances(self, audio: Tensor, music: Tensor, owners: Tensor) -> Tensor:
        """For each row of `owners` `(regions, frames)`."""
        differences = self.perceptual_loss(audio, music)._asdict()
        by_frame = sum(self.weights[name] * values for name, values in differences.items())
        return owners @ torch.as_tensor(by_frame) / owners.sum(-1).clamp(min=1)
