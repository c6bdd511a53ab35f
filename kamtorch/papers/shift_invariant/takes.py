"""Short studio takes in which we know what repeats: five melodies, five chord progressions."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kamtorch.papers import midi

SAMPLE_RATE = 44100
STEP = 0.6  # seconds of each note or chord
PLAIN = "plain tones"  # in place of an instrument; they need no synthesiser
POSITIONS = ("repeated", "not repeated")
_UNEVEN_VELOCITIES = (60, 120)  # of MIDI's 127: from mezzo-piano to fortissimo
_DETUNING = 0.25  # semitones either way in uneven playing: half a bin of the transform


class Piece(NamedTuple):
    """Steps, each a note or a chord, and the two steps that get disturbed."""

    kind: str
    steps: list[tuple[int, ...]]  # MIDI pitches
    repeated: int  # is played at least once more
    single: int  # is played only here

    @property
    def seconds(self) -> float:
        return STEP * len(self.steps)

    def onset(self, position: str) -> float:
        """When the step at one of `POSITIONS` begins."""
        return STEP * (self.repeated if position == "repeated" else self.single)


class Instrument(NamedTuple):
    program: int  # General MIDI, from 0
    transposition: int = 0  # semitones, into the instrument's range


def _pitch(name: str) -> int:
    letter = "C D EF G A B".index(name[0])
    return 12 * (int(name[-1]) + 1) + letter + name.count("#") - name.count("b")


def _melody(score: str, repeated: int, single: int) -> Piece:
    return Piece("melody", [(_pitch(name),) for name in score.split()], repeated, single)


def _chords(score: str, repeated: int, single: int) -> Piece:
    """Triads in root position, named by their root; an m makes one minor."""
    roots = [(_pitch(name.removesuffix("m")), name.endswith("m")) for name in score.split()]
    steps: list[tuple[int, ...]] = [
        (root, root + 4 - is_minor, root + 7) for root, is_minor in roots
    ]
    return Piece("chords", steps, repeated, single)


PIECES = {
    "melody-1": _melody("C4 E4 G4 E4 A4 G4 E4 D4 E4 C4", 3, 4),
    "melody-2": _melody("A4 C5 B4 A4 F4 E4 A4 C5 A4 E4 A4", 3, 2),
    "melody-3": _melody("D4 F#4 A4 D5 A4 G4 F#4 A4 E4 F#4 E4 D4", 4, 5),
    "melody-4": _melody("G4 D4 Eb4 G4 Bb4 C5 Bb4 G4 D4 G4", 3, 2),
    "melody-5": _melody("F4 A4 C5 A4 D5 C5 Bb4 G4 C5 Bb4 A4 G4 C5 F4", 5, 4),
    "chords-1": _chords("C4 F4 C4 G3 C4 A3m F4 D4m C4", 2, 3),
    "chords-2": _chords("A3m D4m A3m E4 F4 D4m A3m G3 C4 A3m", 2, 3),
    "chords-3": _chords("G3 E4m C4 D4 G3 A3m D4 G3 C4 D4 G3", 4, 1),
    "chords-4": _chords("D4m Bb3 C4 D4m Bb3 G3m A3 D4m Bb3 D4m", 3, 2),
    "chords-5": _chords("F4 G4m C4 F4 D4m Bb3 C4 F4 Bb3 G4m C4 F4", 3, 4),
}

INSTRUMENTS = {
    "piano": Instrument(0),
    "electric piano": Instrument(4),
    "vibraphone": Instrument(11),
    "organ": Instrument(19),
    "guitar": Instrument(24, -12),
    "violin": Instrument(40),
    "cello": Instrument(42, -12),
    "trumpet": Instrument(56),
    "saxophone": Instrument(65),
    "oboe": Instrument(68),
    "clarinet": Instrument(71),
    "flute": Instrument(73, 12),
}


def render(
    piece: Piece, instrument: Instrument | None, *, reverb: bool = False, uneven: bool = False
) -> Tensor:
    """Mono audio `(samples,)`. The velocity varies, so a repeat is not a copy of the samples.

    Args:
        piece: What to play.
        instrument: None plays plain tones, which take neither option.
        reverb: Whether to add the synthesiser's reverberation.
        uneven: Whether each step has a random loudness and tuning, as from a player.
    """
    if instrument is None:
        return torch.cat([sum(map(_plain_tone, chord), torch.zeros(())) for chord in piece.steps])
    count, random = len(piece.steps), np.random.default_rng([instrument.program, *piece.steps[0]])
    velocities, bends = [84 + index * 5 % 13 for index in range(count)], []
    if uneven:
        velocities = random.integers(*_UNEVEN_VELOCITIES, count).tolist()
        bends = [(n * STEP, random.uniform(-_DETUNING, _DETUNING)) for n in range(count)]
    notes = [
        midi.Note(index * STEP, STEP, pitch + instrument.transposition, velocities[index])
        for index, chord in enumerate(piece.steps)
        for pitch in chord
    ]
    part = midi.Part(instrument.program, notes, bends)
    return midi.render([part], piece.seconds, SAMPLE_RATE, reverb)


def _plain_tone(pitch: int) -> Tensor:
    time = torch.arange(round(STEP * SAMPLE_RATE)) / SAMPLE_RATE
    phase = 2 * torch.pi * 440 * 2 ** ((pitch - 69) / 12) * time
    envelope = (50 * torch.minimum(time, STEP - time)).clamp(max=1) * (-time).exp()
    return 0.05 * envelope * sum((number * phase).sin() / number for number in range(1, 9))
