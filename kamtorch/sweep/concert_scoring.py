"""Score whole pieces noise by noise: the open benchmark's concerts, and live recordings."""

import math
from collections.abc import Sequence
from statistics import fmean

from torch import Tensor

from kamtorch.building import load
from kamtorch.datasets.concerts import SELECTED_AROUND
from kamtorch.datasets.mixtures import Mixture
from kamtorch.metrics.perception import departure, opinion, prominence, zimtohrli
from kamtorch.metrics.ratios import snr
from kamtorch.regions import Region
from kamtorch.sweep.estimates import Estimate
from kamtorch.sweep.results import Row
from kamtorch.sweep.scoring import Scores, text_columns

_AUDIBLE = 6.0  # decibels of prominence from which an added noise counts, whatever the method
_PLAYED_AT = 0.05  # the whole piece's RMS; one volume for all, so a noise in a pause stands out
_HEARD_AROUND = 0.1  # seconds of context on each side of a span that is rated
_WORSE_BY = 0.1  # opinion score; a smaller fall is not counted as making a noise worse
_HARMED_BELOW = 4.2  # opinion score under which a change to clean music counts as heard
_NEAR = 0.5  # seconds from a noise within which a detection is not false, since rooms ring
OF_CONCERTS = ("gain", "mos", "mos_before", "mos_ideal", "made_worse", "recall", "listed")
OF_HARM = ("false_an_hour", "harmed_an_hour", "false_percent")
OF_LIVE = ("off_before", "off_after", "off_nearby", "recall", "listed")

Span = Sequence[int]


class ConcertScorer:
    """Scores several methods on one concert, since they share the figures of its noises."""

    def __init__(self, sample_rate: int) -> None:
        zimtohrli()  # fails now, if it is missing, and not for each piece
        self.rate = sample_rate
        self.oracle = load("oracle", sample_rate=sample_rate)

    def __call__(
        self, concert: Mixture, estimates: Sequence[Estimate], on_clean: Sequence[Estimate | None]
    ) -> list[Scores]:
        """Each method's rows. Those that detect have also run on the music without its noises."""
        music, noisy, around = concert.sources[0], concert.sources.sum(0), self._around
        volume = _PLAYED_AT / float(music.double().square().mean().sqrt())
        noises = {
            span: self._unrepaired(volume * around(concert.sources, span))
            for span in map(tuple, concert.spans.tolist())
            if prominence(around(music, span), around(noisy, span), self.rate) >= _AUDIBLE
        }
        added = [Region(*times) for times in (concert.spans / self.rate).tolist()]
        scores = []
        for estimate, clean in zip(estimates, on_clean, strict=True):
            rows = [self._noise(concert, estimate, *noise, volume) for noise in noises.items()]
            detections = _detections(estimate, added) + _detections(clean, [])
            harm = self._harm(music, clean, volume)
            scores.append(_pooled(concert, rows, OF_CONCERTS, harm, detections))
        return scores

    def _unrepaired(self, sources: Tensor) -> Row:
        heard = {"mos_before": sources.sum(0), "mos_ideal": self.oracle(sources[None])[0, 0]}
        return {name: opinion(sources[0], audio, self.rate) for name, audio in heard.items()}

    def _noise(
        self, concert: Mixture, estimate: Estimate, span: Span, before: Row, volume: float
    ) -> Row:
        restored, within = estimate.sources[0, 0], slice(*span)
        music, noise = concert.sources[..., within]
        was, now = (snr(music[None], x[None]) for x in (music + noise, restored[:, within].cpu()))
        mos = self._opinion(concert.sources[0], restored, span, volume)
        made_worse = float(mos < before["mos_before"] - _WORSE_BY)
        row = {"gain": float(now - was), "mos": mos, **before, "made_worse": made_worse}
        return _noise_row(Region(span[0] / self.rate, span[1] / self.rate), row, estimate)

    def _harm(self, music: Tensor, estimate: Estimate | None, volume: float) -> Row:
        hours = music.shape[-1] / self.rate / 3600
        false = harmed = touched = math.nan
        if estimate is not None:
            events = (x for x in (estimate.events or [[]])[0] if not x.doubtful)
            regions = [[round(time * self.rate) for time in event] for event in events]
            scores = [self._opinion(music, estimate.sources[0, 0], x, volume) for x in regions]
            touched = sum(stop - start for start, stop in regions) / music.shape[-1]
            false, harmed = len(scores), sum(score < _HARMED_BELOW for score in scores)
        rates = {"false_an_hour": false / hours, "harmed_an_hour": harmed / hours}
        return rates | {"false_percent": 100 * touched, "minutes": 60 * hours}

    def _opinion(self, music: Tensor, restored: Tensor, span: Span, volume: float) -> float:
        played = (volume * self._around(x, span).cpu() for x in (music, restored))
        return opinion(next(played), next(played), self.rate)

    def _around(self, audio: Tensor, span: Span) -> Tensor:
        margin = round(_HEARD_AROUND * self.rate)
        return audio[..., max(span[0] - margin, 0) : span[1] + margin]


def live_scores(recording: Mixture, estimate: Estimate, rate: int) -> Scores:
    """A live recording has no clean version, so each noise is compared with the audio around it."""
    rows = []
    for start, end in (recording.spans.double() / rate).tolist():
        noise = start + SELECTED_AROUND, end - SELECTED_AROUND
        off = departure(recording.sources[0], estimate.sources[0, 0], rate, noise)
        rows.append(_noise_row(Region(*noise), dict(zip(OF_LIVE, off, strict=False)), estimate))
    return _pooled(recording, rows, OF_LIVE, {}, [])


def _noise_row(noise: Region, figures: Row, estimate: Estimate) -> Row:
    """Add whether the noise was repaired, whether it was at least listed, and how confidently."""
    hits = [event for event in (estimate.events or [[]])[0] if event.overlaps(noise)]
    found = {
        "recall": float(any(not event.doubtful for event in hits)),
        "listed": float(bool(hits)),
        "confidence": max((event.confidence or 1 for event in hits), default=0),
    }
    found = found if estimate.events else dict.fromkeys(found, math.nan)
    return {"start": noise.start, "end": noise.end, **figures, **found}


def _detections(estimate: Estimate | None, noises: list[Region]) -> list[Row]:
    return [
        {"start": x.start, "end": x.end, "confidence": x.confidence or 1, "doubtful": x.doubtful}
        | {"in_clean": not noises, "on_noise": any(x.overlaps(noise, _NEAR) for noise in noises)}
        for x in (estimate.events[0] if estimate and estimate.events else ())
    ]


def _pooled(
    mixture: Mixture, noises: list[Row], means: Sequence[str], more: Row, detections: list[Row]
) -> Scores:
    row = {name: fmean([noise[name] for noise in noises] or [math.nan]) for name in means}
    tables = [row | more | {"events": len(noises)}], noises, detections
    return Scores(*([text_columns(mixture.entry) | x for x in rows] for rows in tables))
