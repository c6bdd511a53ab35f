"""Find clicks and dropouts."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.errors import require_number
from kamtorch.regions import Region
from kamtorch.stages.detection.events import (
    EventDetector,
    around,
    decibels,
    least,
    local_power,
    power_spectrogram,
    project_frames,
    running_max,
)

__all__ = ["ClickDetector"]

_HOP = 0.00075  # seconds; a frame is two hops, about as long as a click
_LEAST_HOP = 12  # samples, so that a frame still parts treble from bass at a low sample rate
_TREBLE_SHARE = 0.32  # of the sample rate: the highest place for the treble's lower edge
_HIGHEST = 20000.0  # Hz
_PROBES = 4  # samples of a hop's first half that must be equal for the signal to count as stuck
_MARGIN = 0.002  # seconds on each side of the damaged samples

# Spans in frames, or in blocks of frames.
_BLOCK = 16  # frames; a block holds one candidate at most
_SPIKE = 4  # frames on each side of the peak that belong to the click itself
_SIDE = 40  # frames on each side that a click must stand above
_TAIL = 20  # frames after the peak in which a room would still ring
_NEAR, _FAR = 20, 160  # blocks: a quarter of a second, and two seconds
_RIVALS = 6  # blocks as high as a spike, within `_FAR`, that make it part of the music

_CANDIDATE_HEIGHT = 13.0  # dB over the usual treble on both sides
_MOST_TAIL = 10.0  # dB by which the treble may stay raised after a digital click
_OVER_NEAR = 3.0  # dB over any spike nearby; a buzzing note has one in every period
_WHITENING_FLOOR = 1e-3  # of the strongest bin's power; below, a lossy coder leaves gaps
_EXTENT = 20.0  # dB below its peak to which a click's frames belong to it
# A click that has crossed a room, or a lossy coder.
_ROOM_RISE, _ROOM_FALL = 12.0, 9.0  # dB over everything just before, and just after
_ROOM_HEIGHT = 17.0  # dB over the usual treble
_ROOM_OVER_RIVALS = 10.0  # dB
_ROOM_QUIETER = 5.0  # dB below `quietest` to which it is listed
_ROOM_LEAD, _ROOM_RING = 0.01, 0.1  # seconds: a coder's pre-echo, and the early reflections
_ROOM_LOW = 1000.0  # Hz; below, the music hides it
_NOTE_WINDOW, _NOTE_DELAY = 0.09, 0.02  # seconds of a spectrum, and between it and the spike
_NOTE_RISE, _NOTE_WITHIN = 15.0, 15.0  # dB: a new partial's rise, and its depth below the strongest
_LEAST_DOUBT = 3.0  # dB of margin that it lacks at the least: a consonant can look the same

_DROPOUT_SIDE, _DROPOUT_EDGE = 0.01, 0.00025  # seconds of signal, and of its part next to the gap
_SHORTEST_DROPOUT = 0.0005  # seconds
_MOST_REPEATS = 0.25  # share of equal neighbouring samples; more means a few bits, or a square wave
_LEAST_STEPS = 8.0  # quantisation steps that the signal must swing by
_LEAST_EDGE = 0.12  # of the signal's swing; an edge lower than this on both sides was faded
_MOST_IMBALANCE = 10.0  # ratio of the two sides' swings; more is a note's start or end
_CLIPPING_JUMP = 2.0  # of the signal's steepest step: clipping is entered and left no faster


class Spikes(NamedTuple):
    """Candidates. Each field is `(candidates,)`; heights are the peak's decibels over something."""

    first: Tensor  # frame
    last: Tensor  # frame
    isolation: Tensor  # over the highest frame on either side, once whitened
    rise: Tensor  # over the highest frame just before
    fall: Tensor  # over the highest frame just after
    over_before: Tensor  # over the usual level before
    over_tail: Tensor  # over the usual level right after
    over_later: Tensor  # over the usual level once a room's early reflections have passed
    over_near: Tensor  # over any other spike nearby
    over_rivals: Tensor  # over all but a few of the spikes further away
    level: Tensor  # over the music, in all bands


class ClickDetector(EventDetector):
    """Find spikes in the treble, and runs of equal samples, on any channel.

    A spike is sure only if nothing rings after it, since whatever an instrument plays rings on.
    A lone spike with a short ring is listed as doubtful.

    Args:
        sample_rate: Of the audio, in hertz.
        sensitivity: From 0 to 1; it moves the thresholds for clicks. A dropout needs none.
        treble: The frequency in hertz above which spikes are sought; lower at low sample rates.
        height: The decibels by which a sure click passes everything within 30 ms.
        quietest: The level of the faintest sure click, in decibels against the music.
        longest_dropout: In seconds. A longer run of equal samples is an edit's silence.
    """

    kind = "click"
    basis: Tensor

    def __init__(
        self,
        sample_rate: int,
        sensitivity: float = 0.5,
        treble: float = 7000.0,
        height: float = 21.0,
        quietest: float = -22.0,
        longest_dropout: float = 0.055,
    ) -> None:
        super().__init__(sample_rate, sensitivity)
        treble = min(require_number("treble", treble, 2000, 16000), _TREBLE_SHARE * sample_rate)
        self.height = require_number("height", height)
        self.quietest = require_number("quietest", quietest, -120, 20)
        self.longest_dropout = require_number("longest_dropout", longest_dropout, 0, 1)
        self.hop = max(_LEAST_HOP, self.samples(_HOP))
        size = 2 * self.hop
        # A Hann window's bins overlap, so every second one is enough. None of them responds to DC.
        top = min(_HIGHEST / sample_rate, 0.5) * size
        bins = torch.arange(round(treble / sample_rate * size), top, 2, dtype=torch.float64)
        phases = 2 * torch.pi * torch.arange(size)[:, None] * bins / size
        window = torch.hann_window(size, dtype=torch.float64)[:, None] / self.hop
        basis = torch.cat([phases.cos(), phases.sin()], 1) * window
        self.register_buffer("basis", basis.float(), persistent=False)

    @property
    def shortest(self) -> float:
        return 2 * _SIDE * self.hop / self.sample_rate

    def forward(self, audio: Tensor) -> Tensor:
        """Map `(batch, channels, samples)` to `(batch, 2, channels, frames)`.

        The two are the treble's level in dB, and 1 where the signal is stuck at one value.
        """
        treble = torch.linalg.vector_norm(project_frames(audio, self.basis), dim=-1).square()
        stride = self.hop // (2 * (_PROBES - 1))
        probes = audio.unfold(-1, self.hop, self.hop)[..., :-1, : _PROBES * stride : stride]
        first, *others = probes.unbind(-1)
        stuck = torch.stack([other == first for other in others]).all(0)
        return torch.stack([decibels(treble), stuck.to(treble.dtype)], 1)

    def regions(self, audio: Tensor, measured: Tensor) -> list[Region]:
        treble, stuck = measured[..., : audio.shape[-1] // self.hop - 1]
        dropouts = self.dropouts(audio, stuck)
        spikes = self.spikes(audio, treble, stuck)
        clicks = self.clicks(audio, spikes) if spikes is not None else []
        return dropouts + [c for c in clicks if not any(map(c.overlaps, dropouts))]

    def spikes(self, audio: Tensor, treble: Tensor, stuck: Tensor) -> Spikes | None:
        """Measure the peaks of the treble, each on the channel where it stands out most."""
        blocks = pad(treble, (0, -treble.shape[-1] % _BLOCK), "replicate").unflatten(
            1, (-1, _BLOCK)
        )
        peaks, usual = blocks.amax(-1), blocks.mean(-1)
        index = torch.arange(peaks.shape[-1], device=peaks.device)
        sides = torch.maximum(*around(usual, index, -2, 4)[..., ::6].unbind(-1))
        heights, channel = (peaks - sides).where(peaks == running_max(peaks, 2), 0).max(0)
        block = (heights > _CANDIDATE_HEIGHT - max(self.leniency, 0)).nonzero()[:, 0]
        channel = channel[block]
        frame = block * _BLOCK + blocks[channel, block].argmax(-1)
        each = torch.arange(len(frame), device=frame.device)
        # The edges of a dropout, of clipping and of an edit's silence are no clicks of their own.
        is_stuck = around(stuck, frame, -_SPIKE, _SPIKE)[channel, each].sum(-1) > 1
        is_whole = (frame >= _SIDE) & (frame < treble.shape[-1] - _SIDE) & ~is_stuck
        block, channel, frame = block[is_whole], channel[is_whole], frame[is_whole]
        if not len(frame):
            return None
        peak, each = treble[channel, frame], each[: len(frame)]

        def below_peak(first: int, last: int) -> Tensor:
            return peak[:, None] - around(treble, frame, first, last)[channel, each]

        offsets = torch.arange(-_FAR, _FAR + 1, device=frame.device)
        rivals = around(pad(peaks.amax(0), (1, 1), value=-torch.inf), block + 1, -_FAR, _FAR)
        rivals = rivals.masked_fill((offsets >= -3) & (offsets <= 4), -torch.inf)
        own = torch.arange(-_SPIKE, _SPIKE + 1, device=frame.device)
        over_before = below_peak(-_SIDE - _TAIL, -2 * _SPIKE).median(1).values
        is_own = below_peak(-_SPIKE, _SPIKE) <= (over_before / 2).clamp(0, _EXTENT)[:, None]
        music = local_power(audio, frame * self.hop, self.samples(0.25))
        stretches = around(audio, frame * self.hop, -_SIDE * self.hop, (_SIDE + 2) * self.hop - 1)
        return Spikes(
            first=frame + own.where(is_own, 0).amin(1),
            last=frame + own.where(is_own, 0).amax(1),
            isolation=self.isolation(stretches[channel, each]),
            rise=below_peak(-_SIDE, -_SPIKE - 1).amin(1),
            fall=below_peak(_SPIKE + 1, _SIDE).amin(1),
            over_before=over_before,
            over_tail=below_peak(_SPIKE + 1, _TAIL).median(1).values,
            over_later=below_peak(_SIDE, 2 * _SIDE).median(1).values,
            over_near=peak - rivals[:, offsets.abs() <= _NEAR].amax(1),
            over_rivals=peak - rivals.topk(_RIVALS).values[:, -1],
            level=peak - decibels(music),
        )

    def isolation(self, stretches: Tensor) -> Tensor:
        """The decibels by which the middle frame of each stretch passes both of its sides.

        The stretch is whitened first, so that a click shows best where the music is weakest.
        """
        real, imaginary = project_frames(stretches, self.basis).square().chunk(2, -1)
        power = real + imaginary
        sides = torch.cat([power[:, : _SIDE - _SPIKE], power[:, _SIDE + _SPIKE + 1 :]], 1)
        usual = sides.mean(1, keepdim=True)
        usual = usual + _WHITENING_FLOOR * usual.amax(2, keepdim=True)
        spike = (power[:, _SIDE] / usual[:, 0]).sum(-1)
        return decibels(spike / (sides / usual).sum(-1).amax(1)).nan_to_num(0, 0, 0)

    def clicks(self, audio: Tensor, spikes: Spikes) -> list[Region]:
        """Keep the spikes that are digital clicks, or that may be clicks in the room."""
        digital = self.leniency + least(
            spikes.isolation - self.height,
            spikes.level - self.quietest,
            spikes.over_near - _OVER_NEAR,
            _MOST_TAIL - (spikes.over_before - spikes.over_tail),
        )
        height = torch.minimum(spikes.over_before, spikes.over_later)
        in_room = self.leniency + least(
            spikes.rise - _ROOM_RISE,
            spikes.fall - _ROOM_FALL,
            height - _ROOM_HEIGHT,
            spikes.over_near - _OVER_NEAR,
            spikes.over_rivals - _ROOM_OVER_RIVALS,
            spikes.level - self.quietest + _ROOM_QUIETER,
        )
        seconds = self.hop / self.sample_rate
        table = torch.stack([spikes.first + 1, spikes.last + 1, digital, height], 1)
        found = []
        for first, last, margin, audibility in table[(digital >= 0) | (in_room >= 0)].tolist():
            start, end = first * seconds - _MARGIN, last * seconds + _MARGIN
            if margin >= 0:
                found.append(self.event(start, end, margin, audibility))
            elif not self.starts_a_note(audio, self.samples(start)):
                span = start - _ROOM_LEAD, end + _ROOM_RING
                found.append(self.event(*span, margin - _LEAST_DOUBT, audibility, _ROOM_LOW))
        return found

    def starts_a_note(self, audio: Tensor, sample: int) -> bool:
        """Whether a strong new partial follows: then the spike is a stick's or a hammer's."""
        size, delay = self.samples(_NOTE_WINDOW), self.samples(_NOTE_DELAY)
        starts = torch.tensor([sample - delay - size, sample + delay], device=audio.device)
        stretches = around(audio, starts, 0, size - 1).transpose(0, 1)
        before, after = decibels(power_spectrogram(stretches, size, size, size // 2)[:, 0, 2:])
        is_strong = after > after.max() - _NOTE_WITHIN
        return bool((is_strong & (after - running_max(before, 1) > _NOTE_RISE)).any())

    def dropouts(self, audio: Tensor, stuck: Tensor) -> list[Region]:
        """Look closely at each short run of stuck frames, and join those that overlap."""
        edges = pad(stuck, (1, 1)).diff()
        starts, stops = (edges > 0).nonzero(), (edges < 0).nonzero()[:, 1]
        is_short = (stops - starts[:, 1] - 1) * self.hop <= self.samples(self.longest_dropout)
        # Near silence of a few bits sticks all the time, and would be slow to go through.
        reach = self.samples(_DROPOUT_SIDE) // self.hop
        each = torch.arange(len(stops), device=stops.device)
        beside = around(stuck, starts[:, 1], -reach, -1) + around(stuck, stops, 0, reach - 1)
        is_alone = beside[starts[:, 0], each].mean(-1) <= 2 * _MOST_REPEATS
        runs = starts[is_short & is_alone].tolist()
        gaps = (self.dropout(audio[channel], frame * self.hop) for channel, frame in runs)
        joined: list[Region] = []
        for gap in sorted(filter(None, gaps), key=tuple):
            if joined and gap.overlaps(joined[-1]):
                earlier = joined.pop()
                gap = replace(earlier, end=max(earlier.end, gap.end))
            joined.append(gap)
        return joined

    def dropout(self, channel: Tensor, inside: int) -> Region | None:
        """The run of equal samples around `inside`, if it interrupts a signal."""
        longest, side = self.samples(self.longest_dropout), self.samples(_DROPOUT_SIDE)
        offset = max(0, inside - longest - side)
        signal = (channel[offset : inside + longest + side] - channel[inside]).cpu()
        moving = signal.nonzero()[:, 0]
        place = int(torch.searchsorted(moving, inside - offset))
        if not 0 < place < len(moving):
            return None
        start, stop = int(moving[place - 1]) + 1, int(moving[place])
        is_whole = start >= side and stop + side <= len(signal)
        if not (is_whole and self.samples(_SHORTEST_DROPOUT) <= stop - start <= longest):
            return None
        # Both sides run away from the gap.
        sides = torch.stack([signal[start - side : start].flip(0), signal[stop : stop + side]])
        steps, swing = sides.diff().abs(), sides.std(-1)
        if (steps == 0).double().mean(-1).max() > _MOST_REPEATS:
            return None
        edge = sides[:, : self.samples(_DROPOUT_EDGE)].abs().mean(-1)
        is_extreme = sides.min() >= 0 or sides.max() <= 0
        is_clipping = is_extreme and sides[:, 0].abs().max() <= _CLIPPING_JUMP * steps.max()
        is_faded = (edge < _LEAST_EDGE * swing).all()
        is_faint = swing.min() < _LEAST_STEPS * steps[steps > 0].min()
        if is_clipping or is_faded or is_faint or swing.max() > _MOST_IMBALANCE * swing.min():
            return None
        # A gap's edges splash over the whole spectrum, where the signal's own steps are small.
        audibility = max(0.0, 2 * float(decibels(swing.mean() / steps.mean())))
        first, last = ((offset + sample) / self.sample_rate for sample in (start, stop))
        return self.event(first - _MARGIN, last + _MARGIN, self.height, audibility)
