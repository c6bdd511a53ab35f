"""Refine a rough match: its tuning, its time map, and how alike the music then is."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, cosine_similarity, pad

from kamtorch.ops.filters import gaussian_blur, interpolate
from kamtorch.ops.fourier import fast_size
from kamtorch.ops.numerics import TINY
from kamtorch.recordings import Recording
from kamtorch.stages.survey.performances import (
    Candidate,
    Performances,
    PitchMeter,
    Query,
    read_padded,
    without_colour,
)
from kamtorch.stages.transforms.stft import STFT

_WINDOW = 0.093  # seconds; short enough to place an attack
_SLACK = 0.5  # seconds by which the time map may leave the rough match
_KNOT_FRAMES = 6  # between the corners of the time map: 0.14 s, a quick note
_BLURS = (3.0, 3.0, 1.5, 1.5, 1.5, 0.7, 0.7, 0.7)  # frames, in each round: coarse before fine
_ATTACK_WEIGHT = 3.0  # of a rise in loudness against the loudness; attacks tell the time best
# Costs in frames of total mismatch, for a piece that is one frame longer
_UNEVEN_COST = 0.02  # than the mean piece,
_BEND_COST = 1.0  # and than the piece before it: a tempo changes gradually
_LEAST_SIDE = 0.15  # of the weight; a side with less is cut short, and is not judged alone

_TUNING_WINDOW = 0.37  # seconds; resolves a few cents
_TUNING_BAND = (200.0, 3200.0)  # hertz; four octaves with clear partials
_TUNING_STEP = 2  # cents
_TUNING_REACH = 70  # cents; further off, the next semitone is found
_PEAK_WIDTH = 101  # steps; what is smoother than a whole tone is colour

_COPY_CONTEXT = 1.5  # seconds on each side in which the waveforms are compared
_COPY_REACH = 0.05  # seconds by which the time map may be off
_COPY_FROM = 0.8  # whitened correlation; two performances stay far below it
_SAME_INSIDE = 2.0  # times the mismatch around the region; with less inside, both have the noise


class Match(NamedTuple):
    """The same bars in another place. The time map takes the samples `own` to `other`."""

    performance: int  # 0 is the recording itself
    score: float  # the correlation of the notes on the worse side of the region
    cents: float  # by which that performance is higher
    own: Tensor
    other: Tensor
    is_copy: bool = False  # the very same signal, such as a second recorder's
    shares_noise: bool = False  # a copy within the region too, which would repair nothing

    def at(self, samples: Tensor) -> Tensor:
        """Where these samples of the recording are in that performance."""
        return interpolate(self.other, self.own, samples.double()).round().long()


def align(performances: Performances, query: Query, candidate: Candidate) -> Match:
    """Tune, time and score a candidate, on the music around the region alone."""
    recording, take = (performances.recordings[x] for x in (0, candidate.performance))
    rate = recording.sample_rate
    cents = _cents_above(recording, take, query, candidate)
    meter = PitchMeter(rate, _WINDOW)
    hop, slack = meter.hop, round(_SLACK * rate)
    centres = torch.arange(query.start - query.context, query.stop + query.context, hop)
    rough = interpolate(candidate.other.double(), candidate.own.double(), centres.double())
    first = int(rough[0]) - slack
    own = meter(recording, int(centres[0]), len(centres))
    other = PitchMeter(rate, _WINDOW, cents)(take, first, (int(rough[-1]) + slack - first) // hop)
    clean = 1.0 * query.is_clean(centres, meter.stft.reach)
    weights = query.weights(centres, meter.stft.reach)
    places = _time_map(own, other, clean, weights, ((rough - first) / hop).to(own))
    score = _score(own, _read(other, places), weights, centres < query.start)
    times = first + places.double() * hop
    match = Match(candidate.performance, score, cents, centres.double(), times)
    return _as_copy(recording, take, query, match) or match


def _read(frames: Tensor, places: Tensor) -> Tensor:
    """`(frames, features)` at fractional frames."""
    return interpolate(frames.T, torch.arange(len(frames)).to(places), places).T


def _standardised(features: Tensor, at_query: Tensor, weights: Tensor) -> Tensor:
    """Remove the mean and the scale that the features have on the frames that count."""
    shares = weights / (weights.sum() + TINY)
    mean = shares @ at_query
    return (features - mean) / (shares @ (at_query - mean).square().sum(-1) + TINY).sqrt()


def _timing_features(loudness: Tensor, clean: Tensor, blur: float) -> Tensor:
    """Loudness and its rises, blurred in time. Nothing of an unclean frame reaches another."""
    rises = pad(loudness[2:] - loudness[:-2], (0, 0, 1, 1)).relu() / 2
    clean = (clean * clean.roll(1) * clean.roll(-1))[:, None]
    features = torch.cat([without_colour(loudness), _ATTACK_WEIGHT * rises], -1) * clean
    return gaussian_blur(features, blur, 0) / gaussian_blur(clean, blur, 0).clamp(min=1e-3)


def _time_map(own: Tensor, other: Tensor, clean: Tensor, weights: Tensor, rough: Tensor) -> Tensor:
    """The frame of `other` for each frame of `own`, by Gauss-Newton steps from a rough path.

    The map is a chain of straight pieces. Where the music tells no time, as in a held note or
    in the region, it keeps an even tempo.
    """
    count = math.ceil(len(own) / _KNOT_FRAMES) + 1
    frames, knots = torch.arange(len(own)).to(own), torch.linspace(0, len(own) - 1, count).to(own)
    basis = interpolate(torch.eye(count).to(own), knots, frames).T
    slopes = torch.eye(count).to(own).diff(dim=0)
    uneven, bends = slopes - slopes.mean(0), slopes.diff(dim=0)
    stiffness = _UNEVEN_COST * uneven.T @ uneven + _BEND_COST * bends.T @ bends
    weights = weights * clean.roll(1) * clean.roll(-1)

    def solved(certainty: Tensor, wanted: Tensor) -> Tensor:
        # A faint pull towards the rough path keeps the system regular in silence.
        normal = basis.T @ ((certainty + 1e-4)[:, None] * basis) + stiffness
        return basis @ torch.linalg.solve(normal, basis.T @ (wanted + 1e-4 * rough))

    places = solved(0.05 * weights, 0.05 * weights * rough)
    for blur in _BLURS:
        target = _timing_features(own, clean, blur)
        target = _standardised(target, target, weights)
        keys = _timing_features(other, torch.ones_like(other[:, 0]), blur)
        keys = _standardised(keys, _read(keys, places), weights)
        slope = _read(keys, places + 0.5) - _read(keys, places - 0.5)
        certainty = weights * slope.square().sum(-1)
        pull = weights * (slope * (target - _read(keys, places))).sum(-1)
        places = solved(certainty, certainty * places + pull)
    return places.cummax(0).values


def _score(own: Tensor, other: Tensor, weights: Tensor, is_before: Tensor) -> float:
    """The correlation of the notes' changes, on the side where it is lower."""
    own, other = (_standardised(x, x, weights) for x in map(without_colour, (own, other)))
    scores = []
    for side in (weights * is_before, weights * ~is_before):
        if side.sum() >= _LEAST_SIDE * weights.sum():
            pairs = (own, other), (own, own), (other, other)
            inner, *powers = (float(side @ (x * y).sum(-1)) for x, y in pairs)
            scores.append(inner / math.sqrt(math.prod(powers) + TINY))
    return min(scores)


def _cents_above(recording: Recording, take: Recording, query: Query, found: Candidate) -> float:
    """The shift in pitch at which the partials of the two passages agree best."""
    stft = STFT(sample_rate=recording.sample_rate, window=_TUNING_WINDOW)
    is_used = query.is_clean(found.own, stft.reach) & (torch.arange(len(found.own)) % 4 == 0)
    if not is_used.any():
        return 100.0 * found.semitones
    low, high = _TUNING_BAND
    cents = torch.arange(0, 1200 * math.log2(high / low), _TUNING_STEP)

    def partials(source: Recording, centres: Tensor, semitones: int) -> Tensor:
        first = int(centres.min()) - stft.reach
        audio = read_padded(source, first, int(centres.max()) + stft.reach)
        power = sum(spectra_at(x, centres - first, stft).abs().square() for x in audio)
        hertz = low * 2 ** (cents / 1200 + semitones / 12)
        levels = interpolate(torch.as_tensor(power) ** 0.25, stft.frequencies, hertz)
        return levels - avg_pool1d(levels, _PEAK_WIDTH, 1, _PEAK_WIDTH // 2, False, False)

    own = partials(recording, found.own[is_used], 0)
    other = partials(take, found.other[is_used], found.semitones)
    reach = _TUNING_REACH // _TUNING_STEP
    agreement = _correlations(own, pad(other, (reach, reach)))
    return 100.0 * found.semitones + _TUNING_STEP * (int(agreement.argmax()) - reach)


def spectra_at(signal: Tensor, centres: Tensor, stft: STFT) -> Tensor:
    """The spectra `(frames, bins)` of one channel, centred on any of its samples."""
    frames = pad(signal, (stft.reach, stft.reach)).unfold(0, stft.size, 1)
    return torch.fft.rfft(frames[centres.clamp(0, len(signal))] * stft.analysis)


def _correlations(short: Tensor, long: Tensor) -> Tensor:
    """The inner product of `(rows, samples)` with each stretch of `long`, over all rows."""
    size = fast_size(long.shape[-1])
    cross = (torch.fft.rfft(short, size).conj() * torch.fft.rfft(long, size)).sum(0)
    return torch.fft.irfft(cross, size)[: long.shape[-1] - short.shape[-1] + 1]


def _as_copy(recording: Recording, take: Recording, query: Query, match: Match) -> Match | None:
    """The match to the sample, if the take has the very same waveform."""
    rate = recording.sample_rate
    context, reach = round(_COPY_CONTEXT * rate), round(_COPY_REACH * rate)
    edges = torch.tensor([query.start, query.stop])
    delay = int((match.at(edges) - edges).sum()) // 2
    first, last = query.start - context, query.stop + context
    samples = torch.arange(first, last)
    clean = query.is_clean(samples, 2) & (samples + delay >= 0) & (samples + delay < take.samples)
    # Differences, since the bass alone would agree at many delays.
    own = read_padded(recording, first - 1, last).diff()
    other = read_padded(take, first + delay - reach - 1, last + delay + reach).diff()
    lag = int(_correlations(own * clean, other).abs().argmax())
    other = other[:, lag : lag + len(clean)]

    def likeness(part: Tensor | slice) -> float:
        ours, theirs = (x[:, part].flatten().double() for x in (own, other))
        return abs(float(cosine_similarity(ours, theirs, 0)))

    around, inside = likeness(clean), likeness(slice(context, -context))
    if around < _COPY_FROM:
        return None
    shares_noise = 1 - inside <= _SAME_INSIDE * (1 - around) + 1e-9
    times = match.own + delay + lag - reach
    return match._replace(other=times, is_copy=True, shares_noise=shares_noise)
