"""Find beeps and ringtones."""

from dataclasses import replace

import torch
from torch import Tensor

from kamtorch.errors import require_number
from kamtorch.regions import Region
from kamtorch.stages.detection.events import (
    Decimator,
    EventDetector,
    decibels,
    least,
    power_spectrogram,
    running_max,
)
from kamtorch.stages.detection.notes import HOP, Notes, find_notes, frames_in

__all__ = ["ToneDetector"]

_PASSBAND = 0.435  # of the decimated rate: what the decimator leaves free of aliases
_SIZE_STEP = 128  # samples; a multiple of it transforms quickly

# What speaks against a note of a ringtone: a cue of `Notes`, the value at which it begins to,
# the value at which it does so fully, and its cost then, in decibels of margin. The costs are
# rounded from a logistic regression on the training music.
_COSTS = (
    ("level", -15.0, -32.0, 10.0),  # faint partials are countless
    ("level", -6.0, 10.0, 38.0),  # the loudest sound is the music itself
    ("prominence", 20.0, -6.0, 4.0),
    ("waver", 1.0, 4.5, 7.0),
    ("mistuning", 35.0, 0.0, 8.0),
    ("over_fundamental", 25.0, -10.0, 5.0),
    ("over_octave", 30.0, 0.0, 5.0),
    ("novelty", 20.0, -10.0, 6.0),
    ("attack_noise", 0.0, 12.0, 12.0),
    ("plateau", 0.0, -10.0, 11.0),
    ("held", 0.0, -8.0, 5.0),
    ("ring", -20.0, 0.0, 6.0),  # a struck bar sounds on for longer than a room does
)
_PHRASE = 1.3  # seconds on each side in which other notes support a note
_APART = 0.1  # seconds; notes closer than this are partials of one sound
_SUPPORTERS = 2
_TUNE_NOTES = 3  # a phrase of fewer is only doubtful
_SUPPORT_COST = 26.0  # dB of cost below which a note supports another, with half of the rest
_MEMBER_COST = 27.0  # dB of cost up to which a note joins a phrase that has been found
_SAME_TUNING = 12.0  # cents within which two notes lie on one scale

# A beep, or a phone's ring: one high pitch, held or repeated.
_BEEP_FROM = 2000.0  # Hz; melody instruments seldom play higher, and small loudspeakers do
_BEEP_PROMINENCE = 10.0  # dB
_BEEP_OVER_OCTAVE = 2.0  # dB over everything within an octave
_BEEP_FOREIGN = 14.0  # dB over the usual level near its pitch, plus its novelty
_BEEP_LOUDEST = -3.0  # dB against the music
_BEEP_SOON, _BEEP_LATER = -3.0, -10.0  # dB that it still reaches; anything struck has decayed
_BEEP_WAVER = 4.0  # Hz, which a room's echoes cause too
_BEEP_MISTUNING = 16.0  # cents; a high pitch in tune may be an organ's
_CENTS_PER_DECIBEL = 3.0  # to count cents as a margin
_SAME_PITCH = 8.0  # Hz
_REPEAT_WITHIN = 10.0  # dB of the beep's level
# Many phones ring with several inharmonic partials. So does a triangle's roll: they stay doubtful.
_RINGING_NOVELTY = 12.0  # dB
_RINGING_LEVEL = -6.0  # dB that it keeps for more than half a second
_RINGING_DRIFT = (1.0, 6.0)  # Hz; a ring trills a little, and a struck bar not at all

_DOUBTFUL_WITHIN = 3.0  # dB short of sure
_LEAD = 0.07  # seconds before the centre of a note's first frame
_RING_DEPTH = 35.0  # dB below its peak to which a note is followed, if nothing hides it sooner
_LONGEST_GAP = 0.3  # seconds of quiet that end a note
_LONGEST_NOTE = 1.5  # seconds for a ringtone's note and its ring; after that, the sound is music
_LOOK = 0.16  # seconds of the spectra in which harmonics are sought
_HARMONICS = 9
_HARMONIC_HEIGHT = 12.0  # dB over the same frequency before the note, and over those beside it
_ABOVE = 1.1  # ratio to a note from which a peak is another partial, and no sideband
_STRUCK_WITHIN = 18.0  # dB of a beep: inharmonic partials as strong mark a triangle or a bell


class ToneDetector(EventDetector):
    """Find pure, steady notes that are foreign to the music, and box each with its harmonics.

    One high pitch is sure if it is held or repeated, towers over the music there, and is out of
    tune with it. A ringtone's notes are each less plain, so they are judged as a phrase.

    Args:
        sample_rate: Of the audio, in hertz.
        sensitivity: From 0 to 1; it moves the thresholds.
        lowest: The lowest pitch sought, in hertz.
        highest: The highest pitch sought, in hertz. Harmonics are followed beyond it.
        most_cost: The decibels of evidence against a ringtone's note at which it is still sure.
        half_width: The hertz that a box reaches on each side of its tone.
    """

    kind = "tone"

    def __init__(
        self,
        sample_rate: int,
        sensitivity: float = 0.5,
        lowest: float = 650.0,
        highest: float = 6000.0,
        most_cost: float = 7.0,
        half_width: float = 40.0,
    ) -> None:
        super().__init__(sample_rate, sensitivity)
        self.lowest = require_number("lowest", lowest, 300, 3000)
        highest = require_number("highest", highest, 3000, 20000)
        self.most_cost = require_number("most_cost", most_cost, -100, 100)
        self.half_width = require_number("half_width", half_width, 1, 300)
        self.decimator = Decimator(max(1, int(sample_rate * _PASSBAND / highest)))
        rate = sample_rate / self.decimator.factor
        self.size = _SIZE_STEP * round(2 * HOP * rate / _SIZE_STEP)
        self.bin_width = rate / self.size
        self.bins = int(min(highest, _PASSBAND * rate) / self.bin_width)

    @property
    def shortest(self) -> float:
        return 1.5

    def forward(self, audio: Tensor) -> Tensor:
        """Map `(batch, channels, samples)` to levels in dB, `(batch, frames, bins)`."""
        size = self.size
        return decibels(power_spectrogram(self.decimator(audio), size, size // 2, self.bins))

    def seconds(self, frame: int) -> float:
        """The time of a frame's centre."""
        sample = (frame + 1) * self.size // 2 * self.decimator.factor + self.decimator.delay
        return sample / self.sample_rate

    def regions(self, audio: Tensor, measured: Tensor) -> list[Region]:
        levels = measured[: self.decimator.length(audio.shape[-1]) // (self.size // 2) - 1]
        notes = find_notes(levels, self.bin_width, self.lowest)
        if notes is None:
            return []
        beeps, phrases = self.beep_margins(audio, notes), self.phrase_margins(notes)
        margins = torch.maximum(beeps, phrases)
        found = []
        for index in (margins > -_DOUBTFUL_WITHIN).nonzero()[:, 0].tolist():
            frame, hertz = int(notes.frame[index]), float(notes.hertz[index])
            longest = len(levels) if beeps[index] > -_DOUBTFUL_WITHIN else frames_in(_LONGEST_NOTE)
            rise, margin = float(notes.rise[index]), float(margins[index])
            last = frame + self.duration(levels[frame : frame + longest], hertz, rise)
            span = self.seconds(frame) - _LEAD, self.seconds(last)
            # A doubtful tone is one line in the list, and not one for each harmonic.
            above = self.overtones(audio, frame, hertz)[0] if margin >= 0 else []
            for pitch, height in [(hertz, rise), *above]:
                band = pitch - self.half_width, pitch + self.half_width
                found.append(self.event(*span, margin, height, *band))
        return self.joined(found)

    def beep_margins(self, audio: Tensor, notes: Notes) -> Tensor:
        """By how many decibels each note is a beep, or a repeat of one."""
        plain = self.leniency + least(
            notes.prominence - _BEEP_PROMINENCE,
            notes.over_usual + notes.novelty.clamp(min=0) - _BEEP_FOREIGN,
            notes.over_neighbours - _BEEP_OVER_OCTAVE,
            notes.over_fundamental,
        )
        shape = least(
            _BEEP_LOUDEST - notes.level,
            2 * (notes.soon - _BEEP_SOON),  # doubled, as a flat envelope reaches only 0 dB
            notes.later - _BEEP_LATER,
            3 * (_BEEP_WAVER - notes.drift),  # as decibels
        )
        # Being in tune makes a beep doubtful, and no less than that.
        mistuning = (notes.cents.abs() - _BEEP_MISTUNING) / _CENTS_PER_DECIBEL
        margins = least(plain, shape, mistuning.clamp(min=-_DOUBTFUL_WITHIN / 2))
        is_beep = (notes.hertz >= _BEEP_FROM) & (least(plain, shape) > -_DOUBTFUL_WITHIN / 2)
        margins = margins.where(is_beep, -torch.inf)
        shared = torch.full_like(margins, -torch.inf)
        for index in (margins > -_DOUBTFUL_WITHIN).nonzero()[:, 0].tolist():
            hertz = float(notes.hertz[index])
            is_repeat = (notes.hertz - hertz).abs() < _SAME_PITCH
            is_repeat &= (notes.level - notes.level[index]).abs() < _REPEAT_WITHIN
            if shared[index] >= margins[index]:
                continue
            # A stroke on a bar that still rings shows few new partials, so ask the clearest too.
            clearest = notes.rise.where(is_repeat, -torch.inf).argmax()
            frames = {int(notes.frame[index]), int(notes.frame[clearest])}
            if not any(self.overtones(audio, frame, hertz)[1] for frame in frames):
                shared = shared.where(~is_repeat, shared.clamp(min=margins[index]))
        is_ringing = (
            least(
                notes.hertz - _BEEP_FROM,
                notes.prominence - _BEEP_PROMINENCE,
                notes.novelty + self.leniency - _RINGING_NOVELTY,
                notes.soon - _BEEP_SOON,
                notes.ring - _RINGING_LEVEL,
                _BEEP_LOUDEST - notes.level,
                notes.drift - _RINGING_DRIFT[0],
                _RINGING_DRIFT[1] - notes.drift,
            )
            >= 0
        )
        return shared.where(~is_ringing, shared.clamp(min=-_DOUBTFUL_WITHIN / 2))

    def phrase_margins(self, notes: Notes) -> Tensor:
        """By how many decibels each note belongs to a ringtone."""
        costs = torch.stack(
            [
                cost * ((getattr(notes, cue) - harmless) / (worst - harmless)).clamp(0, 1)
                for cue, harmless, worst, cost in _COSTS
            ]
        ).sum(0)
        margins = torch.full_like(costs, -torch.inf)
        chosen = (costs < _MEMBER_COST).nonzero()[:, 0]
        if not len(chosen):
            return margins
        costs, frame = costs[chosen], notes.frame[chosen]
        hertz, cents = notes.hertz[chosen], notes.cents[chosen]
        apart = (frame - frame[:, None]).abs() * HOP
        is_in_scale = ((cents - cents[:, None] + 50) % 100 - 50).abs() < _SAME_TUNING
        is_phrase = is_in_scale & (apart < _PHRASE)
        # A tune changes pitch. One pitch that returns is as likely a partial of a repeated note.
        is_other = (apart > _APART) & ((hertz - hertz[:, None]).abs() > _SAME_PITCH)
        support = (_SUPPORT_COST - costs).clamp(min=0) * (is_phrase & is_other) / 2
        support = support.topk(min(_SUPPORTERS, len(chosen))).values.sum(1)
        own = self.most_cost + self.leniency - costs + support
        # Weaker notes are known by their scale, unless the music has the same one.
        is_member = is_phrase & ((cents.abs() > _BEEP_MISTUNING) | (costs < _SUPPORT_COST))[:, None]
        joined = own.where(is_member & (own >= 0), -torch.inf).amax(1)
        joined = torch.maximum(own, joined)
        # Two pure notes happen in music by chance. A tune has more.
        is_fellow = is_phrase & (joined >= 0)
        is_further_partial = is_fellow.float() @ (apart <= _APART).triu(1).float() > 0
        is_tune = (is_fellow & ~is_further_partial).sum(1) >= _TUNE_NOTES
        is_part = (is_fellow & is_tune).any(1)
        margins[chosen] = joined.where(is_part, joined.clamp(max=-_DOUBTFUL_WITHIN / 2))
        return margins

    def duration(self, levels: Tensor, hertz: float, rise: float) -> int:
        """For how many of these frames a note that starts in the first one is heard."""
        place = round(hertz / self.bin_width)
        track = levels[:, place - 1 : place + 2].amax(1)
        is_heard = track > track[:3].max() - min(rise, _RING_DEPTH)
        reach = frames_in(_LONGEST_GAP / 2)
        bridged = running_max(is_heard.to(track.dtype), reach)
        return min(int(bridged.cumprod(0).sum()), len(track) - 1)

    def overtones(
        self, audio: Tensor, frame: int, hertz: float
    ) -> tuple[list[tuple[float, float]], bool]:
        """Look at what starts with a note, up to the top of the spectrum.

        Returns its harmonics as hertz and decibels of rise, and whether it has the strong
        inharmonic partials of something struck.
        """
        size, onset = self.samples(_LOOK), self.samples(self.seconds(frame) - HOP / 2)
        starts = max(0, onset - size - self.samples(HOP)), min(onset, audio.shape[-1] - size)
        stretches = torch.stack([audio[:, start : start + size] for start in starts])
        before, during = decibels(power_spectrogram(stretches, size, size, size // 2)[:, 0]).cpu()
        width = self.sample_rate / size
        reach = round(self.half_width / width) + 2
        peaks, rises = running_max(during, 2), during - running_max(before, 2)
        beside = torch.maximum(during.roll(reach), during.roll(-reach))
        is_new = (during == peaks) & (least(rises, during - beside) > _HARMONIC_HEIGHT)
        places = is_new.nonzero()[:, 0]
        ratios = places * width / hertz
        is_harmonic = (ratios - ratios.round()).abs() * hertz < width + ratios  # 1 Hz a harmonic
        is_above = (ratios > _ABOVE) & (ratios < _HARMONICS + 0.5)
        is_strong = during[places] > peaks[round(hertz / width)] - _STRUCK_WITHIN
        harmonics = [(p * width, float(rises[p])) for p in places[is_above & is_harmonic].tolist()]
        return harmonics, int((is_above & is_strong & ~is_harmonic).sum()) > 1

    def joined(self, boxes: list[Region]) -> list[Region]:
        """Make one box of those that overlap at one pitch, and are equally sure."""
        kept: list[Region] = []
        for box in sorted(boxes, key=lambda box: (box.doubtful, box.start)):
            for index, other in enumerate(kept):
                if other.overlaps(box) and abs(other.band[0] - box.band[0]) < 2 * _SAME_PITCH:
                    if other.doubtful == box.doubtful:
                        kept[index] = replace(other, end=max(other.end, box.end))
                    break
            else:
                kept.append(box)
        return kept
