"""Find what sounds in a pause. It needs no likeness to a known noise, only to be no note."""

from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d

from kamtorch.errors import require_number
from kamtorch.regions import Region
from kamtorch.stages.detection.candidates import Lifts, sudden_lifts
from kamtorch.stages.features.bands import DECIBELS, in_octaves
from kamtorch.stages.survey import Survey
from kamtorch.stages.survey.pauses import STRETCH, bare_stretches, pause_at

_LONGEST = 130  # frames (6 s) from bare room tone, within which a sound may lie in a pause
_EDGE = 3.0  # dB over the room's tone, at which a sound begins and ends
_LOUD_SHARE = 0.9  # the music's level is that which this share of the frames stays below
_LONGEST_BREATH = 1.2  # seconds from its start to the entry
_BREATH_RISE = 4  # frames (0.2 s) to its peak at least; a cough or a knock is quicker
_BREATH_LEVEL = -20.0  # dB against the music, at most
_ENTRY_SMEAR = 2  # frames before an entry, whose windows reach it
_ENDS = 0.3  # seconds at a recording's ends, where a cut or a fade is heard


class PauseDetector(nn.Module):
    """Finds the sounds that rise out of a pause and sink back into it, in a whole recording.

    A sound must stand `least_excess` decibels clear of what is around it, and hold no note.
    The pause must go on for `rest` seconds after it, or it may be the breath before an entry.
    It must lie `below_music` decibels under the music, or it may be a stroke of percussion.
    Each decibel of its excess adds `weight` to the log-odds of the confidence, which count from
    the networks' own or from `start`, whichever is lower.
    """

    def __init__(
        self, *, least_excess: float, rest: float, below_music: float, start: float, weight: float
    ) -> None:
        super().__init__()
        self.least_excess = require_number("least_excess", least_excess, _EDGE, 100)
        self.rest = require_number("rest", rest, 0, 10)
        self.below_music = require_number("below_music", below_music, -100, 100)
        self.start = require_number("start", start, -100, 100)
        self.weight = require_number("weight", weight, 0, 10)

    def forward(self, survey: Survey) -> list[tuple[Region, float]]:
        """Each sound, with the log-odds that it is a noise. Some may overlap."""
        stretches, _ = survey.once(bare_stretches)
        if not len(stretches):
            return []
        lifts, found = survey.once(Lifts), []
        loudness = survey.once(_loudness)
        sounds = *self._between(survey, stretches), *self._lifted(lifts, stretches)
        for first, last, excess in sounds:
            event = lifts.event(first, last, excess)
            longer = replace(event, end=event.end + self.rest)
            is_inside = event.start > _ENDS and longer.end < lifts.seconds
            if is_inside and loudness[first : last + 1].max() < -self.below_music:
                pause = pause_at(survey, longer, [])
                if pause is not None and (pause.start, pause.end) == tuple(longer):
                    own = min(float(lifts.logits[first : last + 1].max()), self.start)
                    found.append((event, own + self.weight * excess))
        return found

    def is_breath(self, survey: Survey, event: Region) -> bool:
        """Whether an event swells softly out of a pause, and an entry follows at once."""
        longer = replace(event, end=event.end + self.rest)
        pause = pause_at(survey, longer, [])
        if pause is None or pause.end >= min(longer.end, event.start + _LONGEST_BREATH):
            return False
        start, stop = survey.frames(Region(event.start, pause.end))
        stop = max(stop - _ENTRY_SMEAR, start + 1)
        excess = DECIBELS * in_octaves(survey.levels.energy[start:stop] - pause.tone).amax(-1)
        rise = int(excess.argmax()) - int((excess > _EDGE).int().argmax())
        return rise >= _BREATH_RISE and bool(
            survey.once(_loudness)[start:stop].max() < _BREATH_LEVEL
        )

    def _between(self, survey: Survey, stretches: Tensor) -> list[tuple[int, int, float]]:
        """The first frame, last frame and excess of each sound between two stretches of tone."""
        energy, gaps, sounds = survey.levels.energy.cpu(), stretches.diff(), []
        for place in ((gaps > STRETCH) & (gaps < _LONGEST)).nonzero()[:, 0].tolist():
            before, after = stretches[place : place + 2].tolist()
            tones = torch.stack([energy[x : x + STRETCH].mean(0) for x in (before, after)])
            excess = DECIBELS * in_octaves(energy[before : after + STRETCH] - tones.amax(0))
            excess = avg_pool1d(excess.T, 3, 1, 1).amax(0)
            if excess.max() >= self.least_excess:
                inside = before + (excess > _EDGE).nonzero()[:, 0]
                sounds.append((int(inside[0]), int(inside[-1]), float(excess.max())))
        return sounds

    def _lifted(self, lifts: Lifts, stretches: Tensor) -> list[tuple[int, int, float]]:
        """The same for sudden sounds near the room's tone, which may fall in a note's decay."""
        peaks = sudden_lifts(lifts.strength, lifts.strength)
        peaks = peaks[lifts.strength[peaks] >= self.least_excess]
        earlier, later = (torch.searchsorted(stretches, peaks + x) for x in (-_LONGEST, _LONGEST))
        return [
            (*lifts.extent(x), float(lifts.strength[x])) for x in peaks[later > earlier].tolist()
        ]


def _loudness(survey: Survey) -> Tensor:
    """Each frame's loudest octave, in decibels against the music's level."""
    loudness = DECIBELS * in_octaves(survey.levels.energy.cpu().exp()).amax(-1).log()
    return loudness - loudness.quantile(_LOUD_SHARE)
