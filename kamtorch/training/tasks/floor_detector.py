"""Train the floor detector, with hard-negative mining."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn.functional import avg_pool1d, max_pool1d, pad, smooth_l1_loss, softplus

from kamtorch.datasets.mixing import through_codec
from kamtorch.ops.flags import dilate
from kamtorch.regions import KINDS
from kamtorch.stages import TwoStateHMM
from kamtorch.stages.detection.cues import CUE_GROUPS, Cues
from kamtorch.stages.detection.floor import GROUPS, NETWORK_KINDS, FloorDetector, Logits
from kamtorch.stages.detection.style import BELOW_CONSONANTS
from kamtorch.stages.features.bands import HISS
from kamtorch.training.material.mixtures import Mixture
from kamtorch.training.material.signals import RATE, rms
from kamtorch.training.tasks.replay import Example, Replay, stacked

_DECIBELS = 4.343  # in a neper of power
_CROP = 112  # frames in an example
EDGE = 24  # frames at each end of an example that give context, and are not scored
_SMOOTHED = 5  # frames; a rise of the floor counts if it lasts a tenth of a second
# An event's lift is how far it raises the floor.
_FAINT = 3.5  # decibels of lift; a fainter event is neither a positive nor a negative
_CLEAR = 6.5  # decibels of lift from which an event has its full weight
_HEARD = 1.5  # decibels of lift from which a frame or a band belongs to an event
_MOST_LIFT = 40  # decibels; larger targets would dominate the regression of the lift
# Missing a loud noise is worse, so its logit must clear a margin that grows with its level.
_LOUD = -15  # decibels over the music at which the margin starts
_MARGIN = 0.25  # logits for each decibel above that
_WIDEST = 3  # logits; the largest margin
# In singing, a noise that shows only above 3 kHz looks like a consonant.
_AS_A_CONSONANT = 0.2  # the weight of such a noise
_SWELL = RATE  # samples after the first clap, in which applause is not scored
_BARE_ENDS = 0.4  # the share of mixtures that begin and end in mid-note, as a file may
# Clean music holds real noises that nobody labelled, so the cost of a confident false alarm grows
# only logarithmically. It must still grow, or confident mistakes would never be unlearned.
_UNMARKED_FROM = 3.0  # the logit at which that growth slows
_REAL_FROM = 0.3  # the logit above which a detection in piano music is taken for a real noise


class Labels(NamedTuple):
    """For each frame."""

    weight: Tensor  # the event's weight, on the frames where it stands out most; else zero
    clean: Tensor  # one where there is no noise at all
    extent: Tensor
    filled: Tensor  # (frames, groups)
    kinds: Tensor  # (frames, kinds): `weight`, under the event's kind
    applause: Tensor  # one within it, and a half while it swells
    lift: Tensor
    margin: Tensor
    style: Tensor  # (frames, 2)


class FloorDetectorTask:
    """Each mixture gives its events and its most noise-like clean moments as examples.

    The current detector picks those moments, and examples with a high loss are replayed more often.
    """

    def __init__(
        self,
        device: torch.device,
        *,
        batch: int,
        capacity: int,
        events: int,
        mistakes: int,
        false_alarm_weight: float,
        leave_out: float,
        codecs: dict[str, float],
    ) -> None:
        hmm = TwoStateHMM(threshold=0, switch_cost=0)
        self.network = FloorDetector(sample_rate=RATE, hmm=hmm).to(device)
        self.device, self.batch, self.mistakes, self.codecs = device, batch, mistakes, codecs
        self.events, self.false_alarm_weight = events, false_alarm_weight
        self.leave_out, self.replay = leave_out, Replay(capacity)

    @torch.no_grad()
    def add_mixture(self, mixture: Mixture, rng: Generator) -> None:
        if rng.random() < _BARE_ENDS:
            mixture = _cut_short(mixture, int(rng.uniform(0.1, 0.5) * RATE))
        audio = self._coded(mixture.music + mixture.noise, rng)[None].to(self.device)
        labels = label(self.network.cues, mixture, self.device)
        cues, logits, targets = self.examine(audio, labels)
        heard = logits.given(labels.style[:1])
        if mixture.is_piano and mixture.applause is None:
            # Piano recordings hold unlabelled noises, so their detections are not mined.
            is_real = dilate(heard.noise[0] > _REAL_FROM, 8, 16)
            labels = labels._replace(clean=labels.clean * ~is_real)
        centres = _peaks(labels.weight, self.events, 0) + _peaks(
            heard.noise[0].masked_fill(labels.clean == 0, -torch.inf), self.mistakes, -torch.inf
        )
        centres.append(int(rng.integers(cues.shape[1])))
        if len(clapping := (labels.applause == 1).nonzero()):
            centres += rng.choice(clapping[:, 0].tolist(), 2).tolist()
        examples: list[Example] = []
        priorities = []
        for centre in centres:
            start = centre - int(rng.integers(EDGE + 8, _CROP - EDGE - 16))
            example = tuple(_crop(x, start).half() for x in (cues[0], *labels, *targets))
            seen = Logits(*(_crop(x[0], start)[None] for x in logits))
            examples.append(example)
            priorities.append(self.first_priority(seen, example))
        self.replay.add(examples, priorities)

    def first_priority(self, seen: Logits, example: Example) -> float:
        """How often a new example is drawn, by the logits that picked it."""
        return float(_priority(self.losses(seen, [x[None].float() for x in example[1:]])))

    def examine(self, audio: Tensor, labels: Labels) -> tuple[Tensor, Logits, Sequence[Tensor]]:
        """A mixture's cues, the logits that pick its examples, and any targets beside `labels`."""
        cues = self.network.cues(audio, torch.tensor([audio.shape[-1]], device=self.device))
        return cues, self.network.logits(cues), ()

    def loss(self, rng: Generator) -> Tensor:
        places, examples = self.replay.draw(rng, self.batch)
        cues, *targets = stacked(examples)
        for group in cues.split(list(CUE_GROUPS.values()), -1):
            for item in (rng.random(len(cues)) < self.leave_out).nonzero()[0]:
                group[item] = group[item].median(0).values
        losses = self.losses(self.network.logits(cues), targets)
        self.replay.priorities[places] = _priority(losses.detach()).cpu().numpy()
        return losses.mean()

    def losses(self, logits: Logits, targets: Sequence[Tensor]) -> Tensor:
        """For each example: the event missed, the worst false alarm, the extent and the band."""
        logits = Logits(*(x[:, EDGE:-EDGE] for x in logits))
        labels = Labels(*(x[:, EDGE:-EDGE] for x in targets))
        logits = logits.given(labels.style.amax(1))
        (noise, extent, filled), (weight, clean, is_heard, is_filled) = logits[:3], labels[:4]
        best = noise.masked_fill(weight == 0, -30).topk(3).values.mean(-1)
        margin = (labels.margin * (weight > 0)).amax(-1)
        missed = softplus(margin - best) * weight.amax(-1) * ((weight > 0).sum(-1) >= 3)
        worst = noise.masked_fill(clean == 0, -30).topk(2).values.mean(-1)
        alarm = _UNMARKED_FROM * (softplus(worst) / _UNMARKED_FROM).log1p()
        # The extent is asked for only given an event, so clean frames far from one count little.
        near = dilate(is_heard > 0.5, 12, 20) + 0.1
        by_frame = (_cross_entropy(extent, is_heard) * near).mean(-1)
        by_band = (_cross_entropy(filled, is_filled).mean(-1) * is_heard).mean(-1)
        found = missed + self.false_alarm_weight * alarm + 1.5 * by_frame + 0.7 * by_band
        return found + _description_losses(logits, labels)

    def _coded(self, audio: Tensor, rng: Generator) -> Tensor:
        draw = rng.random()
        for codec, share in self.codecs.items():
            if (draw := draw - share) < 0:
                return through_codec(audio, RATE, codec, rng.uniform(0.3, 0.85))
        return audio


def label(cues: Cues, mixture: Mixture, device: torch.device) -> Labels:
    """Label each frame by how far the noise lifts the floor or the energy of some bands."""
    stft, bands = cues.long, cues.long_bands
    scale = 1 / rms(mixture.music + mixture.noise)
    music, noise = (stft.power(scale * x[None].to(device), bands.bins)[0] for x in mixture[:2])
    music = music + HISS
    lifts = bands((noise / music).log1p()), (bands(noise) / (bands(music) + HISS)).log1p()
    lift = _DECIBELS * torch.maximum(*lifts).unflatten(-1, (GROUPS, -1)).mean(-1)
    by_octave = avg_pool1d(lift, 2, 1)
    smoothed = avg_pool1d(by_octave.T, _SMOOTHED, 1, _SMOOTHED // 2)
    lasting, lower = smoothed.amax(0), smoothed[:BELOW_CONSONANTS].amax(0)
    weight = torch.zeros_like(lasting)
    kinds = lasting.new_zeros(len(lasting), NETWORK_KINDS)
    for event, kind in mixture.kinds.items():
        span = slice(*(max((sample - stft.first_centre) // stft.hop + 1, 0) for sample in event))
        if (peak := float(pad(lasting[span], (0, 1)).max())) > _FAINT:
            share = min((peak - _FAINT) / (_CLEAR - _FAINT), 1)
            if mixture.is_sung:
                share *= min(max(float(lower[span].max()) / _FAINT - 0.5, _AS_A_CONSONANT), 1)
            weight[span] = share * (lasting[span] >= min(peak / 2, 2 * _CLEAR))
            kinds[span, KINDS.index(kind)] = weight[span]
    highest = by_octave.amax(-1)
    clean = ~dilate(highest > _HEARD / 2, 4, 6)
    extent = ((highest - _HEARD) / _HEARD + 0.5).clamp(0, 1)
    applause = torch.zeros_like(lasting)
    if mixture.applause is not None:
        applause[mixture.applause // stft.hop :] = 0.5
        applause[(mixture.applause + _SWELL) // stft.hop :] = 1
    filled = (lift / _HEARD).clamp(max=1)
    # Against the whole piece too, or any noise in a rest would count as loud.
    level = _DECIBELS * (noise.sum(-1) / music.sum(-1).clamp(min=music.sum(-1).mean() / 4)).log()
    margin = (_MARGIN * (level - _LOUD)).clamp(0, _WIDEST)
    style = lasting.new_tensor([not mixture.is_piano, mixture.is_sung]).expand(len(lasting), -1)
    return Labels(weight, clean.float(), extent, filled, kinds, applause, lasting, margin, style)


def _description_losses(logits: Logits, labels: Labels) -> Tensor:
    """For each example: an event's kind and lift, the applause, and the music's style."""
    frames = labels.weight.sum(-1).clamp(min=3)
    kind = -(logits.kinds.log_softmax(-1) * labels.kinds).sum((1, 2)) / frames
    errors = smooth_l1_loss(logits.lift, labels.lift.clamp(max=_MOST_LIFT), reduction="none")
    lift = (errors * labels.weight).sum(-1) / frames
    applause = _cross_entropy(logits.applause, labels.applause) * (labels.applause != 0.5)
    style = _cross_entropy(logits.style, labels.style.amax(1, keepdim=True)).mean((1, 2))
    return 0.15 * kind + 0.02 * lift + 0.5 * applause.mean(-1) + 0.5 * style


def _cut_short(mixture: Mixture, samples: int) -> Mixture:
    """The mixture without this many samples at each end."""
    kinds = {(start - samples, stop - samples): x for (start, stop), x in mixture.kinds.items()}
    music, noise = (x[:, samples:-samples] for x in mixture[:2])
    applause = mixture.applause and mixture.applause - samples
    return Mixture(music, noise, list(kinds), kinds, applause, mixture.is_piano, mixture.is_sung)


def _peaks(scores: Tensor, count: int, above: float) -> list[int]:
    """The frames of the highest scores, far enough apart to give different examples."""
    reach = (_CROP - 2 * EDGE) * 2 // 3
    # Of equal scores, the first wins.
    tilted = scores.double() - 1e-7 * torch.arange(len(scores), device=scores.device)
    is_peak = (tilted == max_pool1d(tilted[None], 2 * reach + 1, 1, reach)[0]) & (scores > above)
    places = is_peak.nonzero()[:, 0]
    return places[scores[places].argsort(descending=True)[:count]].tolist()


def _crop(values: Tensor, start: int) -> Tensor:
    """Frames from `start` on, with zeros beyond the ends."""
    crop = values.new_zeros(_CROP, *values.shape[1:])
    inside = values[max(start, 0) : start + _CROP]
    crop[max(-start, 0) :][: len(inside)] = inside
    return crop


def _priority(losses: Tensor) -> Tensor:
    return losses.clamp(0.05, 2) ** 0.7


def _cross_entropy(odds: Tensor, truth: Tensor) -> Tensor:
    return softplus(odds) - truth * odds
