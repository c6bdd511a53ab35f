"""Find where pure tones start in a spectrogram, and measure what tells them from music."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from kamtorch.stages.detection.events import decibels, running_max

HOP = 0.04  # seconds between frames, which are twice as long

_LEAST_RISE = 9.0  # dB
_FAINTEST = -30.0  # dB against the music
_LEAST_PROMINENCE = -3.0  # dB
_LOBE = 4  # bins on each side that a short tone fills
_THIRD, _OCTAVE = 0.25, 1.05  # octaves
_FOLLOWED = 20  # frames for which a note's level and pitch are read
_BODY = 6  # of those, the frames that even a short note fills
_FIRST, _LAST = 4, 8  # frames at an excerpt's ends in which no note can be judged
_OWN = (-30, 110)  # frames around its start in which a pitch's return is the same event
_USUAL_FRAMES = 24  # the music's usual level is that which so many frames reach: a second's worth
_FUNDAMENTALS = (1 / 2, 1 / 3, 2 / 3, 1 / 4, 3 / 4, 1 / 5, 4 / 5)  # lower partials of a series
_SAME_ONSET = 5.0  # dB that a lower partial must rise by to have started with the note
_NOTHING = 60.0  # dB over a partial that is absent
_UNSEEN_OCTAVE = 15.0  # dB over an octave that lies above the spectrogram: neither for nor against
_TUNING_BAND = (200.0, 2000.0)  # Hz
_TUNING_DEPTH = 35.0  # dB below the music to which partials show its tuning
_VAGUE, _DEFINITE = 0.1, 0.6  # agreement of the partials' tunings, from 0 to 1
_WINDOW_GAIN = 1.5  # a Hann window's bins add up to this many times the power


class Notes(NamedTuple):
    """Each field is `(notes,)`, and in decibels unless it says otherwise."""

    frame: Tensor  # of its start
    hertz: Tensor
    rise: Tensor  # over the same pitch just before
    level: Tensor  # against the whole excerpt
    prominence: Tensor  # over all else within a minor third, at the time
    over_neighbours: Tensor  # over all else within an octave, at the time
    over_usual: Tensor  # over what the music usually reaches within a minor third
    novelty: Tensor  # over the same pitch anywhere else in the excerpt
    over_fundamental: Tensor  # over any lower partial of a series that starts with it
    over_octave: Tensor  # over its second harmonic
    cents: Tensor  # from the music's scale, from -50 to 50
    mistuning: Tensor  # the size of `cents`, shrunk where the music's own tuning is vague
    waver: Tensor  # hertz that its pitch moves in its first quarter of a second
    drift: Tensor  # hertz that its pitch moves in 0.8 s
    attack_noise: Tensor  # the rise of the whole spectrum at its start
    plateau: Tensor  # its level after 0.1 s, against its start
    held: Tensor  # the most that it reaches from 0.15 to 0.5 s, against its peak
    soon: Tensor  # the same, from 0.25 to 0.5 s
    later: Tensor  # the same, from 0.5 to 0.8 s
    ring: Tensor  # its mean level around 0.6 s, against its peak


def frames_in(seconds: float) -> int:
    """The nearest whole number of frames."""
    return round(seconds / HOP)


def peak_offset(below: Tensor, centre: Tensor, above: Tensor) -> Tensor:
    """Where a parabola through three levels peaks, in bins from the centre."""
    curvature = (below - 2 * centre + above).clamp(max=-1e-3)
    return (0.5 * (below - above) / curvature).clamp(-1.5, 1.5)


def tuning_of(levels: Tensor, bin_width: float, music: Tensor) -> Tensor:
    """The mean of the partials' places within a semitone, as points on the unit circle."""
    low, high = (int(hertz / bin_width) for hertz in _TUNING_BAND)
    below, centre, above = levels[::3, low - 1 : high + 1].unfold(1, 3, 1).unbind(-1)
    weights = centre - music + _TUNING_DEPTH
    frame, place = ((centre > below) & (centre >= above) & (weights > 0)).nonzero().T
    offsets = peak_offset(below[frame, place], centre[frame, place], above[frame, place])
    semitones, weights = 12 * ((low + place + offsets) * bin_width).log2(), weights[frame, place]
    return torch.polar(weights, 2 * torch.pi * semitones).sum() / weights.sum().clamp(min=1)


def onsets(levels: Tensor, before: Tensor, faintest: Tensor, lowest: int) -> Tensor:
    """The frames and bins `(2, onsets)` where a peak rises suddenly and stays for two frames."""
    now, following = levels[:-1], levels[1:]
    rises, top = torch.minimum(now, following).sub_(before[:-1]), torch.maximum(now, following)
    inner = slice(_FIRST, -_LAST), slice(lowest, -_LOBE)
    is_peak = top == running_max(top, 2).clamp_(min=faintest)
    frame, place = (is_peak[inner] & (rises[inner] > _LEAST_RISE)).nonzero().T
    frame, place = frame + _FIRST, place + lowest
    steps = torch.arange(-1, 2, device=levels.device)
    # A rise lasts for two or three frames, and may move by a bin: keep its steepest cell.
    kept = torch.zeros_like(rises).index_put_((frame, place), rises[frame, place])
    nearby = kept[frame[:, None, None] + steps[:, None], place[:, None, None] + steps]
    return torch.stack([frame, place])[:, kept[frame, place] == nearby.amax((1, 2))]


def find_notes(levels: Tensor, bin_width: float, lowest: float) -> Notes | None:
    """Measure each prominent tone that starts in an excerpt.

    Args:
        levels: `(frames, bins)` in decibels, `HOP` apart.
        bin_width: In hertz.
        lowest: The lowest pitch sought, in hertz.
    """
    frames, bins = (torch.arange(size, device=levels.device) for size in levels.shape)
    power = (levels[::2, 2:] * (math.log(10) / 10)).exp()  # the first bins hold DC
    music = decibels(power.sum(1).mean() / _WINDOW_GAIN)
    widened = running_max(levels, 1)
    before = torch.maximum(widened.roll(2, 0), widened.roll(3, 0))
    frame, place = onsets(levels, before, music + _FAINTEST, int(lowest / bin_width))

    # Most onsets are partials of the music with stronger neighbours, and are dropped here.
    third, octave_wide = (_neighbourhoods(bins, reach) for reach in (_THIRD, _OCTAVE))
    highest = torch.maximum(torch.maximum(levels[:-2], levels[1:-1]), levels[2:])
    spectra, peak = highest.index_select(0, frame), highest[frame, place]
    prominence = peak - third.index_select(0, place).add_(spectra).amax(1)
    kept = (prominence > _LEAST_PROMINENCE).nonzero()[:, 0]
    if not len(kept):
        return None
    frame, place, spectra, peak = frame[kept], place[kept], spectra[kept], peak[kept]

    followed = (frame[:, None] + frames[:_FOLLOWED]).clamp(max=len(frames) - 1)
    envelope = widened[followed, place[:, None]] - peak[:, None]
    below, centre, above = (levels[followed, place[:, None] + step] for step in (-1, 0, 1))
    pitches = (place[:, None] + peak_offset(below, centre, above)) * bin_width
    weights = 10 ** ((centre - centre.amax(1, keepdim=True)) / 10)
    hertz, waver = _mean_and_spread(pitches[:, :_BODY], weights[:, :_BODY], power=2)
    tuning = tuning_of(levels, bin_width, music)
    cents = 100 * ((12 * hertz.log2() - tuning.angle() / (2 * torch.pi) + 0.5) % 1 - 0.5)

    lower = (hertz[:, None] * hertz.new_tensor(_FUNDAMENTALS) / bin_width).round().long()
    partials = spectra.gather(1, lower)
    has_started = partials - before[frame[:, None], lower] > _SAME_ONSET
    octave = (2 * hertz / bin_width).round().long()
    beside_octave = (octave[:, None] + bins[:3] - 1).clamp(max=len(bins) - 1)
    over_octave = peak - spectra.gather(1, beside_octave).amax(1)

    is_elsewhere = (frames < frame[:, None] + _OWN[0]) | (frames > frame[:, None] + _OWN[1])
    elsewhere = widened.index_select(1, place).T.where(is_elsewhere, -torch.inf).amax(1)
    usual = levels[::2].topk(min(_USUAL_FRAMES, len(frames)) // 2, dim=0).values[-1]
    floor = torch.maximum(levels[1:], levels[:-1])[:, 2 * _LOBE :].mean(1)
    return Notes(
        frame=frame,
        hertz=hertz,
        rise=peak - before[frame, place],
        level=peak - music,
        prominence=prominence[kept],
        over_neighbours=peak - (spectra + octave_wide[place]).amax(1),
        over_usual=peak - (usual + third[place]).amax(1),
        novelty=(peak - elsewhere).nan_to_num(posinf=0),  # a short clip has nowhere else
        over_fundamental=(peak[:, None] - partials).where(has_started, _NOTHING).amin(1),
        over_octave=over_octave.where(octave < len(bins), _UNSEEN_OCTAVE),
        cents=cents,
        mistuning=cents.abs() * ((tuning.abs() - _VAGUE) / (_DEFINITE - _VAGUE)).clamp(0, 1),
        waver=waver,
        drift=_mean_and_spread(pitches, weights, power=1)[1],
        attack_noise=floor[frame - 1] - floor[frame - 3],
        plateau=envelope[:, 2:5].mean(1) - envelope[:, :2].amax(1),
        held=envelope[:, 4:13].amax(1),
        soon=envelope[:, 6:13].amax(1),
        later=envelope[:, 12:].amax(1),
        ring=envelope[:, 13:18].mean(1),
    )


def _neighbourhoods(bins: Tensor, octaves: float) -> Tensor:
    """`(bins, bins)` to add to levels: 0 beside a tone and within `octaves` of it, else -inf."""
    centres = bins[:, None]
    is_near = (bins >= centres * 2**-octaves) & (bins <= centres * 2**octaves)
    return torch.where(is_near & ((bins - centres).abs() > _LOBE), 0.0, -torch.inf)


def _mean_and_spread(values: Tensor, weights: Tensor, power: int) -> tuple[Tensor, Tensor]:
    """Each row's weighted mean, and its mean absolute (1) or standard (2) deviation."""
    weights = weights / weights.sum(1, keepdim=True).clamp(min=torch.finfo(weights.dtype).tiny)
    mean = (values * weights).sum(1)
    return mean, ((values - mean[:, None]).abs() ** power * weights).sum(1) ** (1 / power)
