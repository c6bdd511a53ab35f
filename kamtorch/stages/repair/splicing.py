"""Fit a matched passage into a region: its tempo, level and colour, the seams and the band.

Times, turns of phase, seams and the band are common to all channels, so that the microphones
still agree. Only the gains are each channel's own. Channels are transformed one at a time.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, avg_pool2d, max_pool1d, pad

from kamtorch.ops.numerics import TINY, power_of, safe_divide
from kamtorch.stages.features.bands import DECIBELS, HISS, Bands, band_edges, in_octaves
from kamtorch.stages.survey.alignment import Match, spectra_at
from kamtorch.stages.survey.performances import Performances, Query, read_padded
from kamtorch.stages.transforms.stft import STFT

_WINDOW = 0.093  # seconds; separates the partials of a chord
_CONTEXT = 2.0  # seconds on each side from which the colour is taken
_NEW_NOTE = 4.0  # a partial whose power grows so many times in one hop has just begun
_LEVEL_TIME = 0.4  # seconds before or after the region in which the level is matched
_COLOUR_KNEE = 200.0  # hertz; the colour has two bands to an octave above this
_MOST_COLOUR = 4.0  # the largest change of a band against the level: 12 dB
_SETTLING = 0.25  # seconds in which a partial glides from a seam's phase and level to its own
_MOST_STEP = 2.0  # the largest change of a partial's level at a seam: 6 dB

_SEAM_WINDOW = 0.023  # seconds; shows where a noise begins
_SEAM_REACH = 0.12  # seconds by which a seam may move into the region,
_SEAM_SHARE = 0.2  # and the share of the region that it may take
_SEAM_EXCESS = 3.0  # decibels over the donor, in any octave, at which the noise may have begun
_CROSSFADE = 0.03  # seconds, where there is room
_DAMAGE = 3.0  # decibels; a band that never differs by more from the donor is left in place,
_USUAL = 0.95  # as is one that stays within this quantile of its differences in the context


class Splice(NamedTuple):
    """Audio `(channels, samples)` for a region and a margin, and its damaged band in hertz."""

    audio: Tensor
    band: tuple[float, float]


def splice(performances: Performances, query: Query, match: Match, margin: int) -> Splice:
    """What to put in place of a region, from `margin` samples before it to as many after it."""
    recording, take = (performances.recordings[x] for x in (0, match.performance))
    rate, stft = recording.sample_rate, STFT(sample_rate=recording.sample_rate, window=_WINDOW)
    context = round(_CONTEXT * rate)
    first, last = query.start - context, query.stop + context
    own, edges = read_padded(recording, first, last), (context, last - first - context)
    centres = first + _centres(stft, last - first)
    places = match.at(centres)
    lead = int(places[0]) - stft.size
    source = read_padded(take, lead, int(places[-1]) + 2 * stft.size)
    donor = stretched(source, places - lead, stft, last - first)
    is_usable = query.is_clean(centres, stft.reach) & (places >= 0) & (places < take.samples)
    donor = torch.stack(
        [
            _coloured(*pair, is_usable.to(own), edges, stft, match.is_copy)
            for pair in zip(own, donor, strict=True)
        ]
    )
    band = (0.0, math.inf)
    if not match.is_copy:
        band = _damaged_band(own, donor, is_usable, edges, stft)
        seams = _seams(own, donor, edges, rate)
        donor = torch.lerp(own, _joined(own, donor, seams, stft), _fades(own, edges, seams, rate))
    return Splice(donor[:, edges[0] - margin : edges[1] + margin].clone(), band)


def stretched(audio: Tensor, places: Tensor, stft: STFT, samples: int) -> Tensor:
    """Audio whose frames are taken from `places`, at the same pitch.

    A phase vocoder with identity phase locking (Laroche and Dolson 1999). A new note keeps its
    own phases, and so its attack. Places that are one hop apart give the audio itself.
    """
    cross, power = torch.zeros(()), torch.zeros(())
    for channel in audio:
        frames = spectra_at(channel, places, stft)
        cross = cross + spectra_at(channel, places[:-1] + stft.hop, stft) * frames[1:].conj()
        power = power + power_of(frames)
    advances, peaks = cross.angle(), _nearest_peaks(power)
    is_rising = pad(power[1:] > _NEW_NOTE * power[:-1], (0, 0, 1, 0))
    is_held = ~is_rising[1:] | is_rising[:-1]
    turns = torch.zeros_like(power)
    for frame in range(1, len(turns)):
        turn = (turns[frame - 1] + advances[frame - 1]) * is_held[frame - 1]
        turns[frame] = turn[peaks[frame]] % math.tau
    rotation = torch.exp(1j * turns)
    return torch.stack(
        [stft.inverse((spectra_at(x, places, stft) * rotation).T, samples) for x in audio]
    )


def _centres(stft: STFT, samples: int) -> Tensor:
    return stft.first_centre + stft.hop * torch.arange(stft.frame_count(samples))


def _nearest_peaks(power: Tensor) -> Tensor:
    """For each bin of `(frames, bins)`, the bin of the nearest partial."""
    bins = torch.arange(power.shape[-1])
    is_peak = power == max_pool1d(power, 5, 1, 2)
    below = bins.where(is_peak, -len(bins)).cummax(-1).values
    above = bins.where(is_peak, 2 * len(bins)).flip(-1).cummin(-1).values.flip(-1)
    return below.where(bins - below <= above - bins, above)


def _coloured(
    own: Tensor, donor: Tensor, usable: Tensor, edges: tuple[int, int], stft: STFT, is_copy: bool
) -> Tensor:
    """One channel of the donor, at the colour of the context and the level of each edge.

    A copy has one level throughout, and is given the recording's phase too.
    """
    target, spectrum = stft(own), stft(donor)
    scale = 2 * torch.log2(1 + stft.frequencies / _COLOUR_KNEE)
    bands = (1 - (scale - torch.arange(math.ceil(scale[-1]) + 1)[:, None]).abs()).relu()
    wanted, given = (bands @ power_of(x) * usable for x in (target, spectrum))
    level = safe_divide(wanted.sum(), given.sum(), 1.0)
    colour = safe_divide(wanted.sum(-1), level * given.sum(-1), 1.0)
    colour = level * colour.clamp(_MOST_COLOUR**-2, _MOST_COLOUR**2)
    gains = (colour.sqrt() @ bands)[:, None]
    if is_copy:
        cross = (target * spectrum.conj() * usable).sum(-1)
        gains = gains * (cross @ (bands.T @ bands).to(cross)).sgn()[:, None]
    else:
        times, span = _centres(stft, len(own)), _LEVEL_TIME * stft.sample_rate
        near = (torch.exp(-(times - edge).abs() / span) for edge in edges)
        levels = [safe_divide(wanted.sum(0) @ x, colour @ given @ x, 1.0).sqrt() for x in near]
        share = ((times - edges[0]) / (edges[1] - edges[0])).clamp(0, 1)
        gains = gains * torch.lerp(levels[0], levels[1], share)
    return stft.inverse(spectrum * gains, len(own))


def _powers(own: Tensor, donor: Tensor, stft: STFT, bins: int) -> Tensor:
    """The power `(2, frames, bins)` of both, on a scale at which `HISS` is negligible."""
    powers = torch.cat([stft.power(x[None], bins) for x in (own, donor)])
    return powers / (donor.square().mean() + TINY) + HISS


def _damaged_band(
    own: Tensor, donor: Tensor, is_usable: Tensor, edges: tuple[int, int], stft: STFT
) -> tuple[float, float]:
    """From the lowest to the highest band in which the region's level or floor is not the donor's.

    If there is none, the user has heard what levels do not show, and all is replaced.
    """
    bands, times = Bands(stft), _centres(stft, own.shape[-1])
    powers = _powers(own, donor, stft, bands.bins)
    levels = torch.stack([bands.energy(powers), bands(powers.log())], 1)
    differences = avg_pool2d(levels[0] - levels[1], 3, 1, 1, count_include_pad=False).abs()
    inside = differences[:, (times > edges[0] - stft.hop) & (times < edges[1] + stft.hop)]
    usual = differences.where(is_usable[:, None], torch.nan).nanquantile(_USUAL, 1).nan_to_num()
    damaged = (inside.amax(1) > usual.clamp(min=_DAMAGE / DECIBELS)).any(0).nonzero()[:, 0]
    if not len(damaged):
        return 0.0, math.inf
    hertz, highest = band_edges(), int((bands.absent == 0).sum()) - 1
    is_open = damaged[-1] >= highest - 1  # nothing above the top band is measured
    return float(hertz[damaged[0]]), math.inf if is_open else float(hertz[damaged[-1] + 2])


def _seams(own: Tensor, donor: Tensor, edges: tuple[int, int], rate: int) -> tuple[int, int]:
    """The sample near each edge at which the two differ least in loudness, short of the noise."""
    stft = STFT(sample_rate=rate, window=_SEAM_WINDOW)
    bands, times = Bands(stft), _centres(stft, own.shape[-1])
    levels = bands.energy(_powers(own, donor, stft, bands.bins))
    is_noisy = DECIBELS * in_octaves(levels[0] - levels[1]).amax(-1) > _SEAM_EXCESS
    loudness = (levels / 4).exp()
    costs = (loudness[0] - loudness[1]).square().sum(-1)
    costs = avg_pool1d(costs[None], 5, 1, 2)[0]  # over about a cross-fade
    reach, seams = min(_SEAM_REACH * rate, _SEAM_SHARE * (edges[1] - edges[0])), []
    for edge, direction in zip(edges, (1, -1), strict=True):
        depths = direction * (times - edge)
        frames = ((depths >= 0) & (depths <= reach)).nonzero()[:, 0]
        frames = frames if direction > 0 else frames.flip(0)
        frames = frames[is_noisy[frames].cumsum(0) == 0]
        seams.append(int(times[frames[costs[frames].argmin()]]) if len(frames) else edge)
    return seams[0], seams[1]


def _joined(own: Tensor, donor: Tensor, seams: tuple[int, int], stft: STFT) -> Tensor:
    """The donor, with each partial in step with the recording at both seams, and as loud.

    A cross-fade between partials that are out of step would dip.
    """
    samples, times = torch.arange(own.shape[-1]), _centres(stft, own.shape[-1])
    settling = min(_SETTLING * stft.sample_rate, seams[1] - seams[0])
    turns, steps = torch.zeros(()), []
    for seam, direction in zip(seams, (1, -1), strict=True):
        # Both are cut alike at the seam, so that nothing of the noise is measured.
        outside = (direction * (seam - samples) / (stft.hop / 4)).clamp(0, 1)
        centre = torch.tensor([seam - direction * stft.hop // 2])
        target, spectrum = (
            torch.cat([spectra_at(x * outside, centre, stft) for x in audio])
            for audio in (own, donor)
        )
        cross = (target * spectrum.conj()).sum(0, keepdim=True)
        share = (1 - direction * (times - seam) / settling).clamp(0, 1)
        turns = turns + cross[0, _nearest_peaks(cross.abs())[0]].angle()[:, None] * share
        wanted, given = (avg_pool1d(power_of(x), 5, 1, 2) for x in (target, spectrum))
        step = safe_divide(wanted, given, 1.0).sqrt().clamp(1 / _MOST_STEP, _MOST_STEP)
        steps.append((step.log(), share))
    channels = []
    for row, channel in enumerate(donor):
        gains = sum(step[row, :, None] * share for step, share in steps)
        channels.append(stft.inverse(stft(channel) * (gains + 1j * turns).exp(), len(channel)))
    return torch.stack(channels)


def _fades(own: Tensor, edges: tuple[int, int], seams: tuple[int, int], rate: int) -> Tensor:
    """The donor's share of each sample. A seam on an edge is left to the pipeline's fade."""
    samples, share = torch.arange(own.shape[-1]), torch.ones_like(own[0])
    for edge, seam, direction in zip(edges, seams, (1, -1), strict=True):
        if seam != edge:
            length = min(_CROSSFADE * rate, abs(seam - edge) + _CROSSFADE * rate / 3)
            ramp = (1 + direction * (samples - seam) / length).clamp(0, 1)
            share = share * torch.sin(math.pi / 2 * ramp).square()
    return share
