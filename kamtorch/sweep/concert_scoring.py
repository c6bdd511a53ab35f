"""The open benchmark's figures: each audible noise as it is heard, and harm to clean music."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import torch
from torch import Tensor

from kamtorch.building import load
from kamtorch.datasets.mixtures import Mixture
from kamtorch.metrics.perception import opinion, prominence, zimtohrli
from kamtorch.metrics.ratios import snr
from kamtorch.sweep.estimates import Estimate
from kamtorch.sweep.results import Row
from kamtorch.sweep.scoring import Scores

_AUDIBLE = 6.0  # decibels of prominence, from which a noise counts
_PLAYED_AT = 0.05  # the whole piece's RMS, so that a noise in a pause stands out
_HEARD_AROUND = 0.1  # seconds
_WORSE_BY, _HARMED_BELOW = 0.1, 4.2  # in opinion scores
_POOLED = ("gain", "mos", "mos_before", "mos_ideal", "made_worse", "recall")

Span = Sequence[int]


class Answer(NamedTuple):
    """A method's estimates for a concert, and for its twin if the method chose the regions."""

    noisy: Estimate
    undisturbed: Estimate | None


class ConcertScorer:
    """Scores several methods on one concert, since they share the figures of its noises."""

    def __init__(self, sample_rate: int) -> None:
        zimtohrli()  # fails now, if it is missing, and not for each piece
        self.rate = sample_rate
        self.oracle = load("oracle", sample_rate=sample_rate)

    def __call__(self, concert: Mixture, answers: Sequence[Answer]) -> list[Scores]:
        """Each answer's rows."""
        music, noisy = concert.sources[0], concert.sources.sum(0)
        volume = _PLAYED_AT / float(music.double().square().mean().sqrt())
        noises = {
            (start, end): self._unrepaired(volume * self._around(concert.sources, (start, end)))
            for start, end in concert.spans.tolist()
            if self._is_audible(music, noisy, (start, end))
        }
        texts: Row = {
            "mixture": concert.entry.name,
            "recording": concert.entry.recording,
            "label": "",
        }
        scores = []
        for answer in answers:
            events = [
                texts | self._event(concert, answer.noisy, span, before, volume)
                for span, before in noises.items()
            ]
            row = {x: fmean([event[x] for event in events] or [math.nan]) for x in _POOLED}
            row |= self._harm(music, answer.undisturbed, volume) | {"events": len(events)}
            scores.append(Scores([texts | row], events))
        return scores

    def _is_audible(self, music: Tensor, noisy: Tensor, span: Span) -> bool:
        music, noisy = (self._around(x, span) for x in (music, noisy))
        return prominence(music, noisy, self.rate) >= _AUDIBLE

    def _unrepaired(self, sources: Tensor) -> Row:
        ideal = self.oracle(sources[None])[0, 0]
        return {
            "mos_before": opinion(sources[0], sources.sum(0), self.rate),
            "mos_ideal": opinion(sources[0], ideal, self.rate),
        }

    def _event(
        self, concert: Mixture, estimate: Estimate, span: Span, before: Row, volume: float
    ) -> Row:
        restored, within = estimate.sources[0, 0], slice(*span)
        music, noise = concert.sources[..., within]
        was, now = (snr(music[None], x[None]) for x in (music + noise, restored[:, within].cpu()))
        mos = self._opinion(concert.sources[0], restored, span, volume)
        return {
            "start": span[0] / self.rate,
            "end": span[1] / self.rate,
            "gain": float(now - was),
            "mos": mos,
            **before,
            "made_worse": float(mos < before["mos_before"] - _WORSE_BY),
            "recall": math.nan
            if estimate.found is None
            else float(estimate.found[0, within].any()),
        }

    def _harm(self, music: Tensor, estimate: Estimate | None, volume: float) -> Row:
        hours = music.shape[-1] / self.rate / 3600
        false = harmed = touched = math.nan
        if estimate is not None:
            regions = [] if estimate.found is None else runs(estimate.found[0])
            scores = [self._opinion(music, estimate.sources[0, 0], x, volume) for x in regions]
            touched = sum(stop - start for start, stop in regions) / music.shape[-1]
            false, harmed = len(scores), sum(score < _HARMED_BELOW for score in scores)
        return {
            "false_an_hour": false / hours,
            "harmed_an_hour": harmed / hours,
            "false_percent": 100 * touched,
            "minutes": 60 * hours,
        }

    def _opinion(self, music: Tensor, restored: Tensor, span: Span, volume: float) -> float:
        played = (volume * self._around(x, span).cpu() for x in (music, restored))
        return opinion(next(played), next(played), self.rate)

    def _around(self, audio: Tensor, span: Span) -> Tensor:
        margin = round(_HEARD_AROUND * self.rate)
        return audio[..., max(span[0] - margin, 0) : span[1] + margin]


def runs(flags: Tensor) -> list[list[int]]:
    """The first place of each run of flags, and the one after its last."""
    outside = flags.new_zeros(1)
    return torch.diff(flags, prepend=outside, append=outside).nonzero().view(-1, 2).tolist()
