"""Tell a recording's rests from its music, and find the hall's own tone in them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, max_pool1d

from kamtorch.ops.flags import count_between
from kamtorch.ops.numerics import TINY
from kamtorch.regions import Region, sample_span
from kamtorch.stages.features.bands import DECIBELS, in_octaves
from kamtorch.stages.survey.levels import LevelMeter
from kamtorch.stages.survey.record import Survey

STRETCH = 13  # frames, 0.6 s: long enough to show that a level is steady
_STEP = 3  # frames between the stretches that are considered
_MIDDLE = slice(4, 34)  # the bands from 200 Hz to 5.5 kHz: above hum, and below a codec's holes
_PITCHED = slice(2, 34)  # in the bands below 120 Hz, a steep slope would pass for a partial
_NOISE_CONTRAST = 3.3 / DECIBELS  # energy over floor; noise has 2.5 dB, and a distant choir 4
_RING_CONTRAST = 4.5 / DECIBELS  # a cough's ring, or a tone with some buzz, may have this much
_BELOW_MUSIC = 20 / DECIBELS  # the least by which a room's tone lies below the loud passages
_FAR_BELOW = 30 / DECIBELS  # steady sound so far below them is no music
_NOTE_CONTRAST = 9 / DECIBELS  # a held partial has more
_STEADY = 3 / DECIBELS  # the most that an octave may differ between the halves of a stretch
_QUIET_SHARE = 0.05  # of the stretches; the room is no louder than the quietest of them,
_QUIET_MARGIN = 10 / DECIBELS  # but for this margin, which allows for fades
_SAME_TONE = 1.5 / DECIBELS  # stretches this close to the quietest nearby are the same tone
_REACHES = (10.0, 60.0, torch.inf)  # seconds searched in turn, since ventilation changes slowly
_HELD = 5  # frames, 0.23 s, that a note lasts at least
_AUDIBLE = 6 / DECIBELS  # over the room's tone
_GONE = 1.5 / DECIBELS  # over the room's tone; a noise's ring has ended below this
_DYING = 18 / DECIBELS  # over the room's tone; a louder decay is repaired as music
_SLOWEST_DECAY = 5 / DECIBELS  # a second; a note that falls more slowly is still being played
_LONGEST_NOISE = 5.0  # seconds; a longer region is applause or the like, and may start on a chord
_CHEERS = 0.15  # the share of such a region that may have pitch
_PARTIALS_BELOW = 5400.0  # hertz
_BESIDE = 8  # bins on each side that a partial is compared with
_NOTE_PARTIALS = 3  # a cough's voice or a room's resonance makes one held peak, but seldom three
_NOTE_HEIGHT = 12.9 / DECIBELS  # their mean; in training, 87 of 88 notes and 7 of 88 coughs pass
_SOFT_ENTRY = 2  # frames by which an entry may begin before it shows
_SIDE = 5  # frames on each side of a region that say what surrounds it
_LONGEST_RING = 3.0  # seconds by which a detected noise is followed past its region
_LONGEST_ONSET = 0.5  # seconds by which it is followed back


def quiet_stretches(survey: Survey, region: Region, regions: Sequence[Region]) -> list[int]:
    """The first frames of the stretches of bare room tone near a region, nearest first."""
    starts, levels = _free_stretches(survey, regions)
    first, last = survey.frames(region)
    is_free = (starts + STRETCH < first) | (starts > last)
    starts, levels = starts[is_free], levels[is_free]
    distances = torch.maximum(first - starts, starts - last) * survey.seconds(1)
    for reach in _REACHES:
        if (is_near := distances < reach).any():
            starts, levels = starts[is_near], levels[is_near]
            is_same = levels < levels.quantile(0.1) + _SAME_TONE
            # Not by level, which would favour the chance dips.
            return _apart(starts[is_same][distances[is_near][is_same].argsort()].tolist())
    return []


class Pause(NamedTuple):
    """The part of a region in which no music sounds."""

    end: float  # seconds; the region's own end, or the next entry
    tone: Tensor  # the room's energy `(bands,)`
    start: float  # seconds; the region's own start, or the end of a last chord


def pause_at(survey: Survey, region: Region, regions: Sequence[Region]) -> Pause | None:
    """The pause in which a region begins; for a long region, the pause after its last chord."""
    stretches = quiet_stretches(survey, region, regions)
    if not stretches:
        return None
    energy = survey.levels.energy
    tone = torch.stack([energy[x : x + STRETCH] for x in stretches]).mean((0, 1))
    start, stop = survey.frames(region)
    lead = energy[max(start - 1 - 2 * _SIDE, 0) : max(start - 1, 0)]
    is_long = region.end - region.start > _LONGEST_NOISE or region.kind == "applause"
    if len(lead) > _SIDE and not is_long and not _is_dying_away(lead - tone):
        return None
    first, last = max(start - 1, 0), min(stop + 1 + _SIDE, len(energy))
    notes = _notes(survey, first, last, tone)
    begins = _music_end(survey, region, notes[: stop - first], first) if is_long else region.start
    if len(lead):  # a note from before the region that has gone on dying away is no music here
        fall = _SLOWEST_DECAY * survey.seconds(1) * torch.arange(last - first).to(energy)[:, None]
        notes &= energy[first:last] > lead[-_SIDE:].mean(0) + _STEADY - fall
    is_new = notes.any(-1)
    trail = energy[stop + 1 : last] - tone
    is_music_after = len(trail) > 0 and not _is_ring(survey, stop + 1, last, tone)
    if not is_music_after:
        is_pause = begins < region.end and not _holds_a_note(survey, region, is_new)
        return Pause(region.end, tone, begins) if is_pause else None
    # The music has certainly not begun while its strongest band is still below its later level.
    band = int(trail.mean(0).argmax())
    is_below = energy[first:stop, band] < energy[stop + 1 : last, band].mean() - 2 * _AUDIBLE
    is_before = is_below & (is_new[: stop - first].cumsum(0) == 0)
    entry = (
        survey.seconds(first + int(is_before.nonzero().max()) - _SOFT_ENTRY)
        if is_before.any()
        else 0.0
    )
    is_pause = entry > begins + survey.seconds(2)
    return Pause(min(entry, region.end), tone, begins) if is_pause else None


def _music_end(survey: Survey, region: Region, notes: Tensor, first: int) -> float:
    """When the last chord of a long region, such as applause, can no longer be made out."""
    counts = _smoothed(notes.sum(-1, keepdim=True).float(), _HELD)[:, 0]
    is_music = (counts >= _NOTE_PARTIALS) | (counts > 0).cumprod(0).bool()
    if not is_music.any():
        return region.start
    return max(region.start, survey.seconds(first + int(is_music.nonzero().max()) + 1))


def with_its_ring(survey: Survey, event: Region, tone: Tensor) -> Region:
    """A noise in a pause, from where it rises out of the room's tone to where it sinks into it."""
    start, stop = survey.frames(event)
    first = max(start - round(_LONGEST_ONSET / survey.seconds(1)), 0)
    last = min(stop + round(_LONGEST_RING / survey.seconds(1)), len(survey.levels.energy))
    excess = _smoothed(in_octaves(survey.levels.energy[first:last] - tone), 3).amax(-1)
    is_sound = (excess > _GONE) & ~_notes(survey, first, last, tone).any(-1)
    onset, ring = excess[: start - first + 1].flip(0), excess[stop - 1 - first :]
    # Away from the noise its level only falls. What rises again is something else.
    before, after = (
        int((sound & (level < level.cummin(0).values + _STEADY)).cumprod(0).sum())
        for level, sound in (
            (onset, is_sound[: len(onset)].flip(0) & (onset.diff(append=onset[-1:]) < -_GONE)),
            (ring, is_sound[-len(ring) :]),
        )
    )
    duration = survey.recording.samples / survey.recording.sample_rate
    end = min(max(event.end, survey.seconds(stop - 2 + after)), duration)
    return Region(max(min(event.start, survey.seconds(start - before + 1)), 0), end)


def _free_stretches(survey: Survey, regions: Sequence[Region]) -> tuple[Tensor, Tensor]:
    """The bare stretches that no region touches. Each region of a long list asks the same."""
    latest = survey.once(_latest_answer)
    if latest.get("regions") != regions:
        starts, levels = survey.once(bare_stretches)
        is_taken = torch.zeros(1, len(survey.levels.energy) + 1, dtype=torch.bool)
        for first, last in map(survey.frames, regions):
            is_taken[0, first : last + 1] = True
        is_free = count_between(is_taken, starts, starts + STRETCH + 1)[0] == 0
        latest.update(regions=list(regions), stretches=(starts[is_free], levels[is_free]))
    return latest["stretches"]


def _latest_answer(survey: Survey) -> dict[str, Any]:
    return {}


def bare_stretches(survey: Survey) -> tuple[Tensor, Tensor]:
    """The first frame and the level of every stretch that is steady, quiet and free of notes."""
    energy, floor = (x.cpu() for x in survey.levels)
    if len(energy) < STRETCH + 2:
        return torch.empty(0, dtype=torch.long), torch.empty(0)

    def stretches(values: Tensor) -> Tensor:
        """`(stretches, size, frames)`, without the first and last frames, which are cut off."""
        return values[1:-1].unfold(0, STRETCH, _STEP)

    octaves = stretches(in_octaves(energy))
    halves = octaves[..., : STRETCH // 2].mean(-1) - octaves[..., STRETCH // 2 :].mean(-1)
    bursts = octaves.amax(-1) - octaves.mean(-1)
    is_steady = (halves.abs().amax(-1) < _STEADY) & (bursts.amax(-1) < 2 * _STEADY)
    # The fourth highest band, since hum may have a few lines even here.
    contrast = stretches((energy - floor)[:, _MIDDLE]).mean(-1).topk(4).values[:, -1]
    is_sounding = stretches(survey.levels.sounding.cpu()[:, None]).all(-1)[:, 0]
    level = octaves.mean((1, 2))
    loudness = stretches(energy[:, _MIDDLE].logsumexp(-1, True)).mean(-1)[:, 0]
    shares = loudness.new_tensor([_QUIET_SHARE, 1 - _QUIET_SHARE])
    quiet, loud = loudness.where(is_sounding, torch.nan).nanquantile(shares)
    is_noise = contrast < torch.where(loudness < loud - _FAR_BELOW, _RING_CONTRAST, _NOISE_CONTRAST)
    is_bare = is_sounding & is_steady & is_noise & (loudness < quiet + _QUIET_MARGIN)
    # A dense chord in a reverberant church can pass for noise, but not for a quiet one.
    if (contrast > _RING_CONTRAST).float().mean() > _QUIET_SHARE:
        is_bare &= loudness < loud - _BELOW_MUSIC
    return 1 + _STEP * is_bare.nonzero()[:, 0], level[is_bare]


def _apart(starts: list[int], most: int = 8) -> list[int]:
    """The first of these stretches that do not overlap."""
    chosen: list[int] = []
    for start in starts:
        if all(abs(start - other) >= STRETCH for other in chosen):
            chosen.append(start)
        if len(chosen) == most:
            break
    return chosen


def _notes(survey: Survey, first: int, last: int, tone: Tensor) -> Tensor:
    """Flags `(frames, bands)` for the partials that are held above the room's tone."""
    energy, floor = (x[first:last] for x in survey.levels)
    is_peaked = _smoothed(energy - floor, _HELD) > _NOTE_CONTRAST
    is_note = (is_peaked & (energy > tone + _AUDIBLE))[:, _PITCHED]
    is_held = -max_pool1d(-is_note.T.to(energy.dtype), 3, 1, 1).T > 0
    return torch.nn.functional.pad(is_held, (_PITCHED.start, energy.shape[1] - _PITCHED.stop))


def _holds_a_note(survey: Survey, region: Region, is_pitched: Tensor) -> bool:
    """Whether a region between two rests is music. A cough has pitch too, but does not hold it."""
    if region.end - region.start > _LONGEST_NOISE or not is_pitched.any():
        return int(is_pitched.sum()) > _CHEERS * len(is_pitched)
    recording, stft = survey.recording, LevelMeter(sample_rate=survey.recording.sample_rate).stft
    wider = Region(region.start - survey.seconds(2 * _SIDE), region.end + survey.seconds(_SIDE))
    audio = recording.read(*sample_span(wider, stft.sample_rate, recording.samples)).detach()
    bins = round(_PARTIALS_BELOW / stft.grid.bin_width)
    levels = (stft.power(audio[None].cpu().float(), bins)[0] + TINY).log()
    heights = levels - _smoothed(levels.T, 2 * _BESIDE + 1).T
    # What sounded before the region, such as hum, does not count.
    if wider.start > 0:
        heights *= levels > levels[: _SIDE + 2].amax(0) + _STEADY
    wavering = max_pool1d(heights, 3, 1, 1).T
    held, highest = (-max_pool1d(-wavering, _HELD, 1, _HELD // 2)).amax(-1), []
    for _ in range(_NOTE_PARTIALS):
        highest.append(float(held.max()))
        held[(torch.arange(len(held)) - held.argmax()).abs() < _BESIDE - 2] = 0
    return sum(highest) / _NOTE_PARTIALS > _NOTE_HEIGHT


def _is_dying_away(excess: Tensor) -> bool:
    """Whether levels `(frames, bands)` over the room's tone end in it, or sink towards it."""
    earlier, later = (_smoothed(x.mean(0)[:, None], 3)[:, 0] for x in excess.tensor_split([-_SIDE]))
    is_falling = (later < earlier - _GONE) & (later < _DYING)
    return bool(((later < _AUDIBLE) | is_falling).all())


def _is_ring(survey: Survey, first: int, last: int, tone: Tensor) -> bool:
    """Whether these frames hold only the room's tone, or sound with no pitch."""
    energy, floor = (x[first:last].mean(0) for x in survey.levels)
    is_pitched = (energy - floor > _RING_CONTRAST) & (energy > tone + _AUDIBLE)
    return not is_pitched[_PITCHED].any()


def _smoothed(values: Tensor, frames: int) -> Tensor:
    """A running mean along the first axis of `(frames, size)`."""
    return avg_pool1d(values.T, frames, 1, frames // 2, count_include_pad=False).T
