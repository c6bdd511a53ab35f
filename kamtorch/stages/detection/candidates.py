"""Every sudden lift of the floor, far more than a detector lists, and what each looks like.

All is read from a `Survey`, so the audio is not needed again.
"""

import math
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, max_pool1d, pad

from kamtorch.ops.blocks import blocks
from kamtorch.ops.median import quantiles
from kamtorch.regions import Region
from kamtorch.stages.features.bands import BANDS, DECIBELS, band_edges
from kamtorch.stages.survey import Survey

GROUPS = 8  # of adjacent bands
# Frames from an event's peak, between which its levels are averaged: 46 ms steps at the peak.
_STEP_EDGES = (-9, -4, -2, -1, 0, 1, 2, 4, 7, 11, 17)
STEPS = len(_STEP_EDGES) - 1
#: The floor's lift and the energy's at each step, and the music's two levels, in each group.
LEVEL_FEATURES = 2 * (STEPS + 1) * GROUPS
#: Those, and which small detector found the event: 0 for none, or else from 1 on.
FEATURES = LEVEL_FEATURES + 1
_AROUND = 22  # frames (1 s) each way, whose median is a frame's background
_LEAST_LIFT = 2.0  # dB over the background; chance alone seldom gives more
_MOST_LIFT = 40.0  # dB; beyond this, one event is as plain as another
_APART = 6  # frames (0.3 s) within which only the strongest peak is a candidate
_DECIBELS_A_LOGIT = 4.0  # weighs the detector against the lift, to find an event's peak
_LOGIT_REACH = (2, 3)  # frames before and after a peak, in which the detector's logit is read
_LEAST_CONFIDENCE = 1e-4  # keeps a logit finite
_EDGE_SHARE = 0.25  # of its peak lift in dB, at which an event begins and ends
_LONGEST = (8, 40)  # frames before and after its peak
_LEAD, _DECAY = 0.08, 0.15  # seconds added before and after an event's lift


class Lifts:
    """One microphone's levels over those of the second around, in decibels.

    `strength` is each frame's highest lift of the floor in any two adjacent groups, and `salience`
    adds the detector's opinion to it.
    """

    def __init__(self, survey: Survey) -> None:
        self.frame_seconds = survey.seconds(1)
        self.seconds = survey.recording.samples / survey.recording.sample_rate
        sounding = survey.levels.sounding
        grouped = [x.unflatten(1, (GROUPS, -1)).mean(-1) for x in reversed(survey.levels)]
        levels = DECIBELS * torch.stack(grouped, 1).float().cpu()  # (frames, floor | energy, group)
        levels[~sounding.cpu()] = torch.nan
        background = running_median(levels)
        self.lifts = (levels - background).nan_to_num().clamp(-_MOST_LIFT, _MOST_LIFT)
        floor, energy = background.unbind(1)
        usual = quantiles(floor, (0.5,), 0)
        self.music = torch.stack([floor - usual, energy - floor], 1).nan_to_num()
        pairs = self.lifts[:, 0].unfold(1, 2, 1).mean(-1)
        self.strength = avg_pool1d(pairs.T, 3, 1, 1).amax(0)
        self.logits = _frame_logits(survey)
        self.salience = self.strength + _DECIBELS_A_LOGIT * self.logits

    def features(self, frames: Tensor) -> Tensor:
        """What the events that peak at these frames look like: `(events, LEVEL_FEATURES)`."""
        first = _STEP_EDGES[0]
        near = _near(self.lifts, frames, first, _STEP_EDGES[-1])
        steps = [near[:, a - first : b - first].mean(1) for a, b in pairwise(_STEP_EDGES)]
        return torch.stack([*steps, self.music[frames]], 1).flatten(1)

    def highest_logits(self, frames: Tensor) -> Tensor:
        """The detector's log-odds of the events that peak at these frames."""
        return _near(self.logits, frames, -_LOGIT_REACH[0], _LOGIT_REACH[1] + 1).amax(1)

    def extent(self, frame: int) -> tuple[int, int]:
        """The first frame of the event that peaks here, and its last."""
        is_inside = self.strength[max(frame - _LONGEST[0], 0) : frame + _LONGEST[1] + 1]
        is_inside = is_inside > max(_EDGE_SHARE * float(self.strength[frame]), _LEAST_LIFT / 2)
        place = min(frame, _LONGEST[0])
        before, after = is_inside[:place].flip(0), is_inside[place + 1 :]
        return frame - int(before.cumprod(0).sum()), frame + int(after.cumprod(0).sum())

    def event(self, first: int, last: int, lift: float) -> Region:
        """The event in these frames, which lifts the floor by so many decibels."""
        return Region(
            max(first * self.frame_seconds - _LEAD, 0.0),
            min(last * self.frame_seconds + _DECAY, self.seconds),
            kind="unknown",
            audibility=round(DECIBELS * math.log(math.expm1(max(lift, 1) / DECIBELS)), 1),
        )

    def band(self, first: int, last: int) -> tuple[float | None, float | None]:
        """The lowest and highest frequency that these frames lift, with a group to spare."""
        lifted = (self.lifts[first : last + 1, 0].amax(0) > _LEAST_LIFT).nonzero()[:, 0].tolist()
        if not lifted:
            return None, None
        edges = band_edges()[1 :: BANDS // GROUPS].round(decimals=-1).tolist()
        low, high = lifted[0] - 1, lifted[-1] + 2
        return edges[low] if low > 0 else None, edges[high] if high < GROUPS else None


def sudden_lifts(strength: Tensor, salience: Tensor) -> Tensor:
    """The frames at which the salience peaks while the floor is lifted."""
    is_peak = salience == max_pool1d(salience[None], 2 * _APART + 1, 1, _APART)[0]
    is_lifted = max_pool1d(strength[None], 3, 1, 1)[0] > _LEAST_LIFT
    return (is_peak & is_lifted).nonzero()[:, 0]


def running_median(values: Tensor) -> Tensor:
    """Along the first axis, of every second frame within a second, leaving out NaN."""
    padded = pad(values.movedim(0, -1), (_AROUND, _AROUND), value=torch.nan)
    windows = padded.unfold(-1, 2 * _AROUND + 1, 1)[..., ::2].movedim(-2, 0)
    parts = blocks(len(values), 4 * windows[0].numel())
    return torch.cat([quantiles(windows[part], (0.5,), -1)[..., 0] for part in parts])


def logit_of(confidence: Tensor) -> Tensor:
    """The log-odds of a probability, kept finite."""
    return confidence.logit(_LEAST_CONFIDENCE)


def _near(values: Tensor, frames: Tensor, start: int, stop: int) -> Tensor:
    return values[(frames[:, None] + torch.arange(start, stop)).clamp(0, len(values) - 1)]


def _frame_logits(survey: Survey) -> Tensor:
    """The detector's log-odds in the frames of the levels, which are coarser than its own."""
    confidence = torch.zeros(len(survey.levels.floor))
    for core, (first, _, detection, _) in survey.scores.items():
        start, stop = (min(-(-sample // survey.hop), len(confidence)) for sample in core)
        highest = max_pool1d(detection.confidence.float(), 3, 1, 1)[0]
        samples = torch.arange(start, stop) * survey.hop - first - detection.first_sample
        confidence[start:stop] = highest[(samples // detection.hop).clamp(0, len(highest) - 1)]
    return logit_of(confidence)
