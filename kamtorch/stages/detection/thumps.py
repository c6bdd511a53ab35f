"""Find footfalls and bumps in the deep bass."""

from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from kamtorch.errors import require_number
from kamtorch.regions import Region
from kamtorch.stages.detection.events import (
    Decimator,
    EventDetector,
    around,
    decibels,
    least,
    local_power,
    power_spectrogram,
    running_max,
)

__all__ = ["ThumpDetector"]

_RATE = 1400.0  # Hz, after decimation
_WINDOW, _HOP = 0.128, 0.02  # seconds
# A thump is sought in the first band, the first two and the first three, since the music's own
# bass may hide all but its lowest part. A note would bring partials in the bands from 125 Hz.
_EDGES = (18, 42, 66, 90, 125, 180, 260, 380, 560)  # Hz
_DEEP, _LOW, _PARTIALS = 2, 3, 4  # bands up to 66, 90 and 125 Hz
_WINDOW_GAIN = 1.5  # a Hann window's bins add up to this many times the power

# Spans in frames.
_BEFORE = (-17, -7)  # from the peak: before the attack
_SOON, _LATER = (13, 17), (22, 29)  # from the peak: after 0.3 s, and after 0.5 s
_OWN = (-10, 40)  # from the peak: the thump and its decay
_ATTACK = 10  # the longest from onset to peak
_UNDER_ONSET = (-10, -4)  # from the onset: frames that do not yet hold any of it
_OVER_ONSET = (0, 4)

_CANDIDATE_RISE = 8.0  # dB
_ONSET_DEPTH = 10.0  # dB below the peak
_DECAY_DEPTH = 35.0  # dB below the peak at which the region ends, unless the bass around is louder
_FALL_SOON, _FALL_LATER = 10.0, 12.0  # dB; a drum or a pedal note rings for longer
_USUAL_BASS = 0.95  # quantile of the excerpt's other frames
_OVER_USUAL = 7.0  # dB over it that any thump needs
_FAR_OVER_USUAL = 15.0  # dB over it at which other thumps, such as more steps, raise no doubt
_OVER_ALL = 2.0  # dB over the rest of the excerpt's bass, otherwise
_LEAST_DEEP = -5.5  # dB: the share below 66 Hz. Timpani and most basses lie higher
_MOST_PARTIALS = 2.0  # dB, against the thump: the strongest new sound above it
_MOST_PARTIAL_RISE, _MOST_TREBLE_RISE = 9.0, 10.0  # dB at its onset; a beater or a pluck adds more
_RARE, _DRY = 10.0, 15.0  # dB over all other bass, and of its fall, from which those are eased
_MOST_EXCUSE = 5.0  # dB
_TREBLE = (500.0, 7500.0)  # Hz
_TREBLE_WINDOW = 0.023  # seconds
_DOUBTFUL_WITHIN = 3.0  # dB short of sure
_LEAD = 0.06  # seconds before the centre of the onset's frame


class Bumps(NamedTuple):
    """Candidates. Each field is `(candidates,)`, and in decibels unless it is a frame."""

    onset: Tensor  # frame
    end: Tensor  # frame
    rise: Tensor  # over the bass just before
    fall_soon: Tensor
    fall_later: Tensor
    over_usual: Tensor  # over nearly all of the excerpt's other bass
    over_all: Tensor  # over all of it
    level: Tensor  # against the music
    deep: Tensor  # the share of its power in the deepest bands
    partials: Tensor  # the strongest sound that starts above it, against itself
    partial_rise: Tensor  # the mean rise of the bands above it


class ThumpDetector(EventDetector):
    """Find bursts of deep bass that die away at once, and start nothing higher up.

    A bass instrument brings partials or the noise of its attack, rings on, and plays again.

    Args:
        sample_rate: Of the audio, in hertz.
        sensitivity: From 0 to 1; it moves the thresholds.
        rise: The decibels by which a sure thump passes the bass just before it.
        quietest: The level of the faintest sure thump, in decibels against the music.
        high: The top of each event's band, in hertz.
    """

    kind = "thump"
    bands: Tensor

    def __init__(
        self,
        sample_rate: int,
        sensitivity: float = 0.5,
        rise: float = 14.0,
        quietest: float = -15.0,
        high: float = 120.0,
    ) -> None:
        super().__init__(sample_rate, sensitivity)
        self.rise = require_number("rise", rise)
        self.quietest = require_number("quietest", quietest, -120, 20)
        self.high = require_number("high", high, 20, 1000)
        self.decimator = Decimator(max(1, round(sample_rate / _RATE)))
        rate = sample_rate / self.decimator.factor
        self.size, self.hop = 4 * round(rate * _WINDOW / 4), round(rate * _HOP)
        hertz = torch.arange(self.size // 2) * rate / self.size
        bands = torch.stack([(hertz >= low) & (hertz < top) for low, top in pairwise(_EDGES)], 1)
        self.register_buffer("bands", bands / _WINDOW_GAIN, persistent=False)

    @property
    def shortest(self) -> float:
        return 1.5

    def forward(self, audio: Tensor) -> Tensor:
        """Map `(batch, channels, samples)` to the power in the bass, `(batch, bands, frames)`."""
        power = power_spectrogram(self.decimator(audio), self.size, self.hop, len(self.bands))
        return (power @ self.bands.to(power)).mT

    def sample_of(self, frame: Tensor) -> Tensor:
        """The sample at the centre of each frame."""
        return (frame * self.hop + self.size // 2) * self.decimator.factor + self.decimator.delay

    def regions(self, audio: Tensor, measured: Tensor) -> list[Region]:
        frames = (self.decimator.length(audio.shape[-1]) - self.size) // self.hop + 1
        bumps = self.bumps(audio, measured[:, :frames])
        if bumps is None:
            return []
        # The sensitivity asks how plain a thump must be, and leaves alone what marks a note.
        plain = self.leniency + least(
            bumps.rise - self.rise,
            bumps.level - self.quietest,
            bumps.over_usual - _OVER_USUAL,
            torch.maximum(bumps.over_usual - _FAR_OVER_USUAL, bumps.over_all - _OVER_ALL),
        )
        # A note may start with a thump by chance: excuse one too rare and dry for music.
        excuse = least(bumps.over_all - _RARE, bumps.fall_soon - _DRY).clamp(0, _MOST_EXCUSE)
        unlike_a_note = least(
            bumps.fall_soon - _FALL_SOON,
            bumps.fall_later - _FALL_LATER,
            2 * (bumps.deep - _LEAST_DEEP),  # doubled, as a share cannot pass 0 dB
            _MOST_PARTIALS + excuse - bumps.partials,
            _MOST_PARTIAL_RISE + excuse - bumps.partial_rise,
        )
        margins = least(plain, unlike_a_note)
        onsets, ends = self.sample_of(bumps.onset), self.sample_of(bumps.end)
        found = []
        for index in ((plain > -_DOUBTFUL_WITHIN) & (unlike_a_note >= 0)).nonzero()[:, 0].tolist():
            onset, end = int(onsets[index]), int(ends[index])
            if self.treble_rise(audio, onset) <= _MOST_TREBLE_RISE + excuse[index]:
                span = onset / self.sample_rate - _LEAD, end / self.sample_rate
                margin, rise = float(margins[index]), float(bumps.rise[index])
                found.append(self.event(*span, margin, rise, high=self.high))
        return found

    def bumps(self, audio: Tensor, power: Tensor) -> Bumps | None:
        """Measure the sudden peaks of the bass, each in the band where it rises most."""
        bass = decibels(power[:_LOW].cumsum(0))
        frames = torch.arange(bass.shape[-1], device=bass.device)
        rises = bass - around(bass, frames, *_BEFORE).amax(-1)
        rises, band = rises.where(bass == running_max(bass, _ATTACK), 0).max(0)
        is_whole = (frames >= _ATTACK) & (frames < len(frames) - _LATER[0])
        is_peak = (rises > _CANDIDATE_RISE) & (rises == running_max(rises, _ATTACK))
        frame = (is_peak & is_whole).nonzero()[:, 0]
        if not len(frame):
            return None
        band, rise, each = band[frame], rises[frame], frames[: len(frame)]
        peak = bass[band, frame]

        def below_peak(first: int, last: int) -> Tensor:
            return peak[:, None] - around(bass, frame, first, last)[band, each]

        onset = frame - (below_peak(-_ATTACK, -1) < _ONSET_DEPTH).flip(1).cumprod(1).sum(1)
        is_ringing = below_peak(1, _OWN[1]) < rise.clamp(max=_DECAY_DEPTH)[:, None]
        offsets = frames - frame[:, None]
        others = bass[band].masked_fill((offsets > _OWN[0]) & (offsets < _OWN[1]), bass.min())
        before = around(power[_PARTIALS:], onset, *_UNDER_ONSET).amax(-1)
        after = around(power[_PARTIALS:], onset, *_OVER_ONSET).amax(-1)
        whole = decibels(power[:_LOW, frame].sum(0))
        music = local_power(audio, self.sample_of(frame), self.samples(0.75))
        return Bumps(
            onset=onset,
            end=frame + _ATTACK // 2 + is_ringing.cumprod(1).sum(1),
            rise=rise,
            fall_soon=below_peak(*_SOON).amin(1),
            fall_later=below_peak(*_LATER).amin(1),
            over_usual=peak - others.quantile(_USUAL_BASS, dim=1),
            over_all=peak - others.amax(1),
            level=whole - decibels(music),
            deep=decibels(power[:_DEEP, frame].sum(0)) - whole,
            partials=decibels((after - 2 * before).amax(0)) - whole,  # held notes waver by 3 dB
            partial_rise=(decibels(after) - decibels(before)).mean(0),
        )

    def treble_rise(self, audio: Tensor, onset: int) -> float:
        """The decibels by which the middle and the treble rise around this sample."""
        size = 2 * self.samples(_TREBLE_WINDOW / 2)
        low, high = (round(hertz * size / self.sample_rate) for hertz in _TREBLE)
        reach = self.samples(_WINDOW / 2)
        centre = torch.tensor([onset], device=audio.device)
        stretch = around(audio, centre, -3 * reach, reach)[:, 0]
        levels = decibels(power_spectrogram(stretch, size, size // 2, high)[:, low:]).mean(1)
        before, after = levels.chunk(2)
        return float(after.max() - before.max())
