"""Search a recording and its other takes for the bars around a region. It runs on the CPU."""

import math
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, max_pool1d, normalize, pad

from kamtorch.errors import KamtorchError
from kamtorch.ops.numerics import TINY
from kamtorch.recordings import Microphone, Recording
from kamtorch.stages.survey.repeats import peaks
from kamtorch.stages.transforms.stft import STFT

_PITCHES = range(36, 112)  # MIDI numbers: 65 Hz to 5 kHz, where the notes can be told apart
_SEARCH_WINDOW = 0.186  # seconds; resolves semitones from about 150 Hz
_BLOCK = 256  # frames that are read at once, which bounds the memory
_LOUDNESS_ROOT = 4  # of power; it lets the inner voices count
_COLOUR_WIDTH = 9  # semitones; what is smoother than this is colour, and not notes
_STEP_COST = 0.2  # of a frame's similarity, for holding or skipping a frame
_REMEMBERED = 8  # results; the microphones ask for one region at about the same time

Result = TypeVar("Result")


def read_padded(recording: Recording, start: int, stop: int) -> Tensor:
    """Samples on the CPU, with silence before and after the recording."""
    first, last = (min(max(sample, 0), recording.samples) for sample in (start, stop))
    if first == last:
        return torch.zeros(recording.channels, stop - start)
    audio = recording.read(first, last).detach().to("cpu", torch.get_default_dtype())
    return pad(audio, (first - start, stop - last))


class PitchMeter:
    """Measures the loudness at each semitone of a scale that lies `cents` above A = 440 Hz."""

    def __init__(self, sample_rate: int, window: float, cents: float = 0.0) -> None:
        self.stft = STFT(sample_rate=sample_rate, window=window)
        self.hop = self.stft.hop
        centres = 440 * 2 ** ((torch.tensor(_PITCHES) - 69 + cents / 100) / 12)
        widths = (centres * (2 ** (1 / 12) - 1)).clamp(min=self.stft.grid.bin_width)
        hertz = self.stft.frequencies[self.stft.frequencies < centres[-1] + widths[-1]]
        self.weights = (1 - (hertz[:, None] - centres).abs() / widths).clamp(min=0)

    def __call__(self, recording: Recording, start: int, frames: int) -> Tensor:
        """Loudness `(frames, pitches)`, with the first frame centred on the sample `start`."""
        loudness = self.weights.new_empty(frames, len(_PITCHES))
        reach, partial_frames = self.stft.reach, self.stft.size // self.hop - 1
        for done in range(0, frames, _BLOCK):
            count, first = min(_BLOCK, frames - done), start + done * self.hop
            audio = read_padded(recording, first - reach, first + (count - 1) * self.hop + reach)
            power = self.stft.power(audio[None], len(self.weights))[0, partial_frames:][:count]
            loudness[done : done + count] = (power @ self.weights) ** (1 / _LOUDNESS_ROOT)
        return loudness


def without_colour(loudness: Tensor) -> Tensor:
    """What each pitch of `(frames, pitches)` has over those around it."""
    width = _COLOUR_WIDTH
    return loudness - avg_pool1d(loudness, width, 1, width // 2, count_include_pad=False)


class Query(NamedTuple):
    """A region and the music around it, in samples of the recording."""

    start: int
    stop: int
    context: int  # on each side
    noises: tuple[tuple[int, int], ...]  # the regions, which say nothing about the music
    samples: int  # of the recording

    def is_clean(self, centres: Tensor, reach: int) -> Tensor:
        """Flags for the frames of the recording that are `reach` away from every noise."""
        flags = (centres >= 0) & (centres < self.samples)
        for start, stop in ((self.start, self.stop), *self.noises):
            flags &= (centres + reach <= start) | (centres - reach >= stop)
        return flags

    def weights(self, centres: Tensor, reach: int) -> Tensor:
        """How much each frame counts: the nearer the region the more, and noises not at all."""
        distance = torch.maximum(self.start - centres, centres - self.stop)
        return (1 - distance / self.context).clamp(0, 1) * self.is_clean(centres, reach)


class Candidate(NamedTuple):
    """A rough match: the recording's samples `own` are the samples `other` of a performance."""

    similarity: float
    performance: int  # 0 is the recording itself
    semitones: int  # by which that performance is higher
    own: Tensor
    other: Tensor


class Performances:
    """A recording and its other takes by name, through the same channels.

    All microphones share this object. Each performance is analysed once, when the first region
    needs it, into 24 MB an hour.
    """

    def __init__(self, recording: Recording, takes: Mapping[str, Recording] | None = None) -> None:
        named = [("this recording", recording), *(takes or {}).items()]
        self.names, self.recordings = [x for x, _ in named], [x for _, x in named]
        self._results: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def rows_of(self, microphone: Recording) -> list[int]:
        """Where one microphone's channels are among these."""
        whole = self.recordings[0]
        if isinstance(whole, Microphone) and isinstance(microphone, Microphone):
            return [whole.chosen.index(channel) for channel in microphone.chosen]
        return list(range(whole.channels))

    def once(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """The result of `compute`, or its refusal. Either is kept for the next microphone."""
        with self._lock:
            if key not in self._results:
                self._results = dict(list(self._results.items())[1 - _REMEMBERED :])
                try:
                    self._results[key] = compute()
                except KamtorchError as refusal:
                    self._results[key] = refusal
            if isinstance(self._results[key], KamtorchError):
                raise self._results[key]
            return self._results[key]

    def search(
        self, query: Query, count: int, most_stretch: float, shifts: Sequence[int] = (0,)
    ) -> list[Candidate]:
        """The best `count` places, at any of these `shifts` in semitones. The best comes first."""
        found = (
            candidate
            for performance in range(len(self.recordings))
            for semitones in shifts
            for candidate in self._search(query, count, most_stretch, performance, semitones)
        )
        return sorted(found, key=lambda candidate: -candidate.similarity)[:count]

    @cached_property
    def _meter(self) -> PitchMeter:
        return PitchMeter(self.recordings[0].sample_rate, _SEARCH_WINDOW)

    @cached_property
    def _notes(self) -> list[Tensor]:
        """For each performance, a unit vector of pitches in every frame."""
        meter = self._meter
        levels = (meter(x, 0, x.samples // meter.hop + 1) for x in self.recordings)
        return [normalize(without_colour(x), dim=-1, eps=TINY) for x in levels]

    def _search(
        self, query: Query, count: int, most_stretch: float, performance: int, semitones: int
    ) -> Iterator[Candidate]:
        """Warp the music before the region and after it, and join the two across the gap."""
        hop, reach, keys = self._meter.hop, self._meter.stft.reach, self._notes[performance]
        first, last, size = query.start // hop, -(-query.stop // hop), query.context // hop
        # Both sides run towards the region.
        sides = torch.arange(first - size, first) + 1, torch.arange(last + size, last, -1) - 1
        weights = [query.weights(frames * hop, reach) for frames in sides]
        total = sum(float(x.sum()) for x in weights) + TINY
        own, scores, steps = self._notes[0], [], []
        apart = max(last - first - 2, self._meter.stft.size // hop)
        for frames, weight, direction in zip(sides, weights, (1, -1), strict=True):
            notes = pad(own[frames.clamp(0, len(own) - 1)], (semitones, -semitones))
            similarity = notes @ keys.T
            if performance == 0:  # the music around the region must not match itself
                for row, frame in enumerate(frames.tolist()):
                    similarity[row, max(frame - apart, 0) : max(frame + apart + 1, 0)] = 0
            score, step = _warp(similarity if direction > 0 else similarity.flip(1), weight)
            scores.append(score if direction > 0 else score.flip(0))
            steps.append(step)
        shortest = max(math.floor((last - first) / most_stretch), 1)
        longest = math.ceil((last - first) * most_stretch)
        later = pad(scores[1], (0, longest), value=-math.inf)[None, shortest:]
        after, ends = max_pool1d(later, longest - shortest + 1, 1, return_indices=True)
        joined, ends = (scores[0] + after[0]) / total, ends[0] + shortest
        if performance == 0:
            starts = torch.arange(len(keys))
            for start, stop in ((query.start, query.stop), *query.noises):
                joined[(starts * hop < stop) & (ends * hop > start)] = -math.inf
        for place in peaks(joined, size // 8, 0.0)[:count]:
            before = _path(steps[0], place)
            behind = len(keys) - 1 - _path(steps[1], len(keys) - 1 - int(ends[place]))
            yield Candidate(
                float(joined[place]),
                performance,
                semitones,
                torch.cat([sides[0], sides[1].flip(0)]) * hop,
                torch.cat([before, behind.flip(0)]) * hop,
            )


def _warp(similarity: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Subsequence time warping of `(rows, frames)`: a row advances by no, one or two frames.

    Returns the score of the best path that ends on each frame, and each cell's step.
    """
    score = torch.zeros_like(similarity[0])
    steps = torch.ones_like(similarity, dtype=torch.int8)
    for row, weight in enumerate(weights.tolist()):
        cost = _STEP_COST * (weight or 1.0)  # a noise gives no reason to change the tempo
        earlier = pad(score, (2, 0))
        held, plain, skipped = score - cost, earlier[1:-1], earlier[:-2] - cost
        other = torch.maximum(held, skipped)
        steps[row] += (other > plain) * (2 * (skipped > held).to(torch.int8) - 1)
        score = torch.maximum(plain, other).add_(similarity[row], alpha=weight)
    return score, steps


def _path(steps: Tensor, end: int) -> Tensor:
    """Each row's frame on the best path to the frame `end`."""
    frames = [end]
    for row in range(len(steps) - 1, 0, -1):
        frames.append(frames[-1] - (int(steps[row, frames[-1]]) if frames[-1] >= 0 else 1))
    return torch.tensor(frames[::-1])
