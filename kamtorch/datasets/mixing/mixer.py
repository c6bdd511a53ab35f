"""The one mixer. The papers' mixtures and a concert's are settings of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.datasets.mixing.rooms import bandwidth, reverberate
from kamtorch.errors import KamtorchError, require_choice, require_number

_LONGEST_EVENT = 0.8  # of the stretch of music that it falls in
_PEAK = 0.1  # seconds over which a noise's loudest level is measured
_AUDIBLE = (0.001, 0.995)  # shares of a reverberant noise's energy, between which its span lies
_PLACES = 200  # starts to choose from in each stretch
_QUIETEST_OF = 6  # random places, for a noise that falls in a rest
_GAP = (0.05, 0.7)  # seconds from one noise in a row to the next


class Disturbance(NamedTuple):
    """What to add to the music."""

    noise: Tensor  # (channels, samples)
    spans: list[tuple[int, int]]  # each event's first sample, and the one after its last


@dataclass(frozen=True, kw_only=True)
class Mixer:
    """Cuts music into equal stretches, and lays one noise in each.

    The defaults are the mixtures of Fano Yela et al. 2017: dry, as loud as the music, and where the
    music plays. `Mixer.concert()` gives quiet noises anywhere, to be heard across a room.

    - `level`: the range, in decibels, of a noise over the music. With `against="span"` both are
      measured on the noise's span. With `"piece"` its loudest tenth of a second is set against the
      whole music.
    - `place`: `loud` draws among the louder half of a stretch, `anywhere` among all of it.
    - `in_rests`: the share of noises that seek a quiet place instead.
    - `in_a_row`: the share that are followed closely by another, as part of the same event.
    - `balance`: each channel's share of a noise varies by this many decibels either way.
    - `depth`: if set, noises are cut to the band in which the music is within this many decibels
      of its loudest frequency, so that brightness alone does not give them away.
    """

    level: tuple[float, float] = (0.0, 0.0)
    against: str = "span"
    place: str = "loud"
    in_rests: float = 0.0
    in_a_row: float = 0.0
    balance: float = 0.0
    depth: float | None = None

    def __post_init__(self) -> None:
        low, high = (require_number("level", level, -120, 120) for level in self.level)
        if low > high:
            raise KamtorchError(f"level is {self.level!r}; give the lower one first")
        require_choice("against", self.against, "span", "piece")
        require_choice("place", self.place, "loud", "anywhere")
        require_number("in_rests", self.in_rests, 0, 1)
        require_number("in_a_row", self.in_a_row, 0, 1)
        require_number("balance", self.balance, 0, 60)

    @classmethod
    def concert(cls) -> "Mixer":
        """Noises as a hall's microphones hear them."""
        return cls(
            level=(-40, -5),
            against="piece",
            place="anywhere",
            in_rests=0.5,
            in_a_row=0.1,
            balance=3,
            depth=80,
        )

    def mix(
        self,
        music: Tensor,
        noises: Sequence[Tensor],
        sample_rate: int,
        random: Generator,
        rooms: Sequence[Tensor] = (),
    ) -> Disturbance:
        """Disturb `(channels, samples)` with each of the dry, mono `noises` in turn.

        Each is heard through one of the `rooms`, responses `(channels, samples)`, if any are given.
        """
        track, spans = torch.zeros_like(music), []
        stretch = music.shape[-1] // max(len(noises), 1)
        top = None if self.depth is None else bandwidth(music, sample_rate, self.depth)
        for part, dry in enumerate(noises):
            if _happens(random, self.in_a_row):
                dry = _followed(dry, noises[int(random.integers(len(noises)))], sample_rate, random)
            event = self._heard(dry, len(music), sample_rate, random, rooms, top)
            event = event[:, : int(_LONGEST_EVENT * stretch)]
            first, last = _audible(event) if rooms else (0, event.shape[-1])
            start = part * stretch
            start += self._start(music[:, start : start + stretch], last, random)
            # The tail runs on into the next stretch, as a room's does.
            event = event[:, : music.shape[-1] - start]
            level = random.uniform(*self.level) if self.level[0] < self.level[1] else self.level[0]
            gain = self.gain(music, event[:, first:last], start + first, sample_rate, level)
            track[:, start : start + event.shape[-1]] += event * gain
            spans.append((start + first, start + last))
        return Disturbance(track, spans)

    def gain(
        self, music: Tensor, event: Tensor, start: int, sample_rate: int, level: float
    ) -> float:
        """What brings an event, laid at sample `start`, to `level` decibels over the music."""
        if self.against == "span":
            under = _level(music[..., start : start + event.shape[-1]]) or _level(music)
            own = _level(event)
        else:
            under, own = _level(music), _loudest(event, round(_PEAK * sample_rate))
        return under / own / 10 ** (-level / 20) if own else 0.0

    def _heard(
        self,
        dry: Tensor,
        channels: int,
        sample_rate: int,
        random: Generator,
        rooms: Sequence[Tensor],
        top: float | None,
    ) -> Tensor:
        """A noise at the microphones: `(channels, samples)`, or one channel for them all."""
        event = dry[None]
        if rooms:
            room = rooms[int(random.integers(len(rooms)))]
            microphones = torch.from_numpy(np.resize(random.permutation(len(room)), channels))
            event = reverberate(event, room[microphones], sample_rate, top)
            event = _faded(event, sample_rate)
        elif top is not None:
            event = reverberate(event, torch.ones(1), sample_rate, top)
        if self.balance:
            decibels = random.uniform(-self.balance, self.balance, (channels, 1))
            event = event * torch.from_numpy(10 ** (decibels / 20)).to(event)
        return event

    def _start(self, music: Tensor, size: int, random: Generator) -> int:
        """Where in a stretch of music an event of `size` samples begins."""
        energy = np.square(music.numpy(), dtype=np.float64).sum(0).cumsum()
        margin = (len(energy) - size) // 10  # keeps neighbouring events apart
        starts = np.linspace(margin, len(energy) - size - margin - 1, _PLACES).astype(int)
        rising = starts[np.argsort(energy[starts + size] - energy[starts], kind="stable")]
        if _happens(random, self.in_rests):
            return int(rising[random.integers(_PLACES, size=_QUIETEST_OF).min()])
        return int(random.choice(rising[_PLACES // 2 :] if self.place == "loud" else rising))


def _happens(random: Generator, chance: float) -> bool:
    """Draws nothing for a setting that is off, so adding one leaves seeded mixtures as they are."""
    return chance > 0 and random.random() < chance


def _followed(first: Tensor, second: Tensor, sample_rate: int, random: Generator) -> Tensor:
    gap = round(random.uniform(*_GAP) * sample_rate)
    gain = _level(first) / (_level(second) or 1) * 10 ** random.uniform(-0.4, 0.2)
    size = max(len(first), gap + len(second))
    return pad(first, (0, size - len(first))) + gain * pad(second, (gap, size - gap - len(second)))


def _faded(event: Tensor, sample_rate: int) -> Tensor:
    """A measured response may end abruptly, which no room does."""
    return event * (torch.arange(event.shape[-1], 0, -1) / (_PEAK * sample_rate)).clamp(max=1)


def _audible(event: Tensor) -> tuple[int, int]:
    energy = event.double().square().sum(0).cumsum(0)
    first, last = torch.searchsorted(energy, energy[-1] * energy.new_tensor(_AUDIBLE)).tolist()
    return first, last + 1


def _level(audio: Tensor) -> float:
    return float(audio.double().square().mean().sqrt())


def _loudest(event: Tensor, size: int) -> float:
    energy = pad(event.double().square().mean(0), (size, 0)).cumsum(0)
    return float(((energy[size:] - energy[:-size]).max() / size).sqrt())
