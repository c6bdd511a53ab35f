"""Widen a stretch of applause to its first clap, and to the end of its last clap's ring.

A network knows applause once it is dense. The single claps around it are followed from there.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from kamtorch.ops.numerics import without_autocast
from kamtorch.stages.detection.events import decibels, power_spectrogram

__all__ = ["applause_end", "applause_start"]

_WINDOW = 0.046  # seconds: long enough to part a note's partials
_OVERLAP = 4  # frames to a window
_LOW, _CLAP_LOW, _HIGH = 200.0, 900.0, 5000.0  # Hz; a clap is strongest between the last two
_GROUP = 16  # bins whose median is the floor between the partials
_MEDIAN_SHARE = 0.75  # of noise's mean power, for one or two channels
_SAMPLE = 1.5  # seconds of the flagged stretch that show what this applause is like
_QUIET = 0.03  # quantile of the frames that is taken for the room's own sound
_OVER_QUIET = 5.0  # dB that a clap reaches at the least
_FAINTEST = 45.0  # dB below the flagged applause
_LEAST_NOISE = -3.0  # dB: the floor's share of a frame's power. Music has most in its partials
_DULLER = 9.0  # dB by which a clap's share of treble may fall short of the flagged applause's
_MUSIC_FRAMES = 35  # 0.4 s, over which noise's own peaks average out
_MUSIC_TONALITY = 1.6  # dB by which music's floor has less of the power than the applause's
_MUSIC_WITHIN = 12.0  # dB below the applause; fainter music is a last note dying away under it
_CLAP_RISE = 4.0  # dB within one window
_GAP_BEFORE, _GAP_AFTER = 0.7, 1.2  # seconds without a clap that end it; the last are the slowest
_LEAD = 0.03  # seconds before the first clap's frame
_RING_STEP = 0.2  # seconds over which a ring must go on falling
_RING_FALL = 0.5  # dB in that time
_LONGEST_RING = 4.0  # seconds


class _Frames(NamedTuple):
    is_applause: Tensor  # (frames,)
    is_music: Tensor  # (frames,)
    floor: Tensor  # (frames,): dB between the partials, in the claps' band
    level: Tensor  # (frames,): dB of everything
    flagged: int  # the frame of the flagged time
    hop: float  # seconds


@torch.no_grad()
@without_autocast
def applause_start(audio: Tensor, sample_rate: int, flagged: float) -> float:
    """The time just before the first clap, or `flagged` where none is plain before it.

    Args:
        audio: `(channels, samples)`, from about 10 s before `flagged` to 2 s after it.
        sample_rate: In hertz.
        flagged: Where the applause is known to have begun, in seconds into `audio`.
    """
    frames = _measured(audio, sample_rate, flagged, flagged + _SAMPLE, flagged)
    if frames is None:
        return flagged
    earlier = torch.arange(frames.flagged, -1, -1, device=audio.device)
    first = frames.flagged - _chain(frames, earlier, _GAP_BEFORE)
    # Music that is as noisy, such as a cymbal roll, does not begin with a clap out of the quiet.
    rises = frames.floor[_OVERLAP:] - frames.floor[:-_OVERLAP]
    (claps,) = ((rises > _CLAP_RISE) & frames.is_applause[_OVERLAP:]).nonzero().T + _OVERLAP
    claps = claps[(claps >= first) & (claps <= frames.flagged)]
    if not len(claps) or first < _GAP_BEFORE / frames.hop:
        return flagged
    return max(0.0, min(flagged, int(claps[0]) * frames.hop - _LEAD))


@torch.no_grad()
@without_autocast
def applause_end(audio: Tensor, sample_rate: int, flagged: float) -> float:
    """The time when the last clap's ring has died away, and never before `flagged`.

    Args:
        audio: `(channels, samples)`, from about 2 s before `flagged` to 15 s after it.
        sample_rate: In hertz.
        flagged: Up to where the applause is known to last, in seconds into `audio`.
    """
    frames = _measured(audio, sample_rate, flagged - _SAMPLE, flagged, flagged)
    if frames is None:
        return flagged
    later = torch.arange(frames.flagged, len(frames.floor), device=audio.device)
    last = frames.flagged + _chain(frames, later, _GAP_AFTER)
    step = round(_RING_STEP / frames.hop)
    # The ring ends where the room's own sound is reached, or where the music comes in.
    ring = torch.stack([frames.floor, frames.level])[:, last:][
        :, : round(_LONGEST_RING / frames.hop)
    ]
    if ring.shape[1] >= 2 * step:
        floor, level = avg_pool1d(ring, step).diff()
        last += step * int(((floor < -_RING_FALL) & (level < _CLAP_RISE / 2)).cumprod(0).sum())
    return max(flagged, min((last + _OVERLAP) * frames.hop, audio.shape[-1] / sample_rate))


def _chain(frames: _Frames, path: Tensor, longest_gap: float) -> int:
    """How many steps along `path` the claps go on, without music or a gap of more seconds."""
    is_applause = frames.is_applause[path] & (frames.is_music[path].cumsum(0) == 0)
    is_applause[0] = True
    claps = is_applause.nonzero()[:, 0]
    return int(claps[(claps.diff() * frames.hop <= longest_gap).cumprod(0).sum()])


def _measured(
    audio: Tensor, sample_rate: int, known_from: float, known_to: float, flagged: float
) -> _Frames | None:
    """Mark the frames that are like the known applause: noisy, bright and above the room."""
    hop = round(_WINDOW * sample_rate / _OVERLAP)
    size, seconds = _OVERLAP * hop, hop / sample_rate
    if audio.shape[-1] < size + _MUSIC_FRAMES * hop:
        return None
    low, middle, high = (round(hertz * size / sample_rate) for hertz in (_LOW, _CLAP_LOW, _HIGH))
    power = power_spectrogram(audio, size, hop, min(high, size * 2 // 5))[:, low:]
    groups = power.unfold(1, _GROUP, _GROUP)
    floors, sums = groups.median(-1).values / _MEDIAN_SHARE, groups.mean(-1)
    floor, level = decibels(floors[:, (middle - low) // _GROUP :].sum(1)), decibels(sums.sum(1))
    known = slice(max(0, round(known_from / seconds)), max(0, round(known_to / seconds)))
    heard = floor[sums.sum(1) > 0]  # an edit's digital silence is not the room
    if not (len(floor[known]) and len(heard)):
        return None
    loudest, noise = floor[known].max(), decibels(floors.sum(1)) - level
    is_loud = floor[known] > loudest - 2 * _OVER_QUIET
    brightness, usual_noise, usual_level = (
        cue[known][is_loud].median() for cue in (floor - level, noise, level)
    )
    smoothed = avg_pool1d(noise[None], _MUSIC_FRAMES, 1, _MUSIC_FRAMES // 2, False, False)[0]
    is_music = (smoothed < usual_noise - _MUSIC_TONALITY) & (level > usual_level - _MUSIC_WITHIN)
    is_applause = (
        (floor > heard.quantile(_QUIET) + _OVER_QUIET)
        & (floor > loudest - _FAINTEST)
        & (noise > _LEAST_NOISE)
        & (floor - level > brightness - _DULLER)
    )
    frame = min(max(0, round(flagged / seconds)), len(floor) - 1)
    return _Frames(is_applause, is_music, floor, level, frame, seconds)
