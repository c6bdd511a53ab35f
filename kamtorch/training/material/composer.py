"""Random General MIDI pieces: the solo instruments and drums that the corpus's free music lacks."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from kamtorch.papers.midi import Note, Part

# Program, and the lowest pitch of a two-octave range.
_LEADS = [(40, 57), (40, 67), (41, 50), (42, 38), (43, 30), (56, 55), (57, 41), (58, 31), (60, 43)]
_LEADS += [(60, 50), (64, 58), (65, 50), (66, 45), (68, 59), (70, 36), (71, 52), (73, 62), (74, 65)]
_LEADS += [
    (75, 60),
    (77, 57),
    (52, 52),
    (53, 55),
    (22, 58),
    (110, 57),
    (29, 52),
    (30, 52),
    (27, 50),
]
_LEADS += [(24, 48), (26, 48), (11, 55), (12, 50), (9, 72), (45, 45), (105, 50), (0, 55), (59, 56)]
_GUITARS = [24, 25, 25, 25, 26, 27, 27, 28, 29, 30, 30, 105]
_KEYS = [0, 0, 0, 1, 3, 4, 5, 6, 7, 16, 19, 21, 46, 48, 49, 52, 61]
_BASSES = [32, 33, 33, 34, 34, 35, 36, 38]
_KITS = [0, 8, 16, 25, 32, 40, 48]
_SCALES = [(0, 2, 4, 5, 7, 9, 11), (0, 2, 3, 5, 7, 8, 10), (0, 2, 3, 5, 7, 9, 10)]
_FRET_NOISE = 120
_PLUCKED = [24, 24, 24, 25, 6, 46, 45, 107]
_HELD = [19, 19, 20, 48, 49, 52, 53]  # organs, strings and choirs
_TUTTI = [48, 61, 55, 47, 45]
_ORCHESTRAL_KIT = 48
_ACCENTS = [35, 36, 38, 49, 54, 57, 57, 59, 81, 81]  # drums, cymbals, tambourine and triangle


@dataclass
class Composer:
    """A key, a tempo and a chord for each bar, from which parts are drawn."""

    rng: Generator
    seconds: float

    def __post_init__(self) -> None:
        rng = self.rng
        self.beat = 60 / rng.uniform(55, 170)
        self.key, self.scale = rng.integers(12), _SCALES[rng.integers(len(_SCALES))]
        bars = int(self.seconds / (4 * self.beat)) + 1
        self.chords = np.resize(rng.integers(0, 7, rng.choice([2, 4, 8, bars])), bars)
        self.loudness = np.clip(85 + np.cumsum(rng.normal(0, rng.uniform(2, 14), bars)), 45, 118)

    def piece(self) -> list[Part]:
        """A solo, a duet, a chamber group or a band."""
        lead, bass, guitar, keys, drums = self.lead, self.bass, self.guitar, self.keys, self.drums
        casts = [[lead]] * 5 + [[bass]] * 2 + [[guitar]] * 4 + [[keys]] * 2 + [[lead, keys]] * 2
        casts += [[lead, lead, lead], [lead, lead, keys], [bass, guitar, drums], [drums, bass]]
        casts += [[lead, bass, keys, drums], [lead, guitar, bass, drums]]
        held, plucked, tutti = self.held, self.plucked, self.tutti
        casts += [[plucked]] * 4 + [[held, held], [lead, held], [lead, plucked]]
        casts += [[lead, held, tutti], [held, tutti], [lead, lead, tutti], [keys, tutti]]
        return [part for player in casts[self.rng.integers(len(casts))] for part in player()]

    def lead(self) -> list[Part]:
        """Phrases with rests between them, and vibrato."""
        rng = self.rng
        program, lowest = _LEADS[rng.integers(len(_LEADS))]
        notes, time, degree = [], rng.uniform(0, 1), rng.integers(3, 11)
        unit, legato = self.beat * rng.choice([0.25, 0.5, 0.5, 1]), rng.uniform(0.6, 1.1)
        while time < self.seconds:
            for _ in range(rng.integers(3, 20)):
                length = unit * rng.choice([1, 1, 1, 2, 2, 3, 4, 6])
                degree = np.clip(degree + rng.choice([-4, -2, -1, -1, 0, 1, 1, 2, 3]), 0, 14)
                notes.append(self._note(time, length * legato, self._pitch(int(degree), lowest)))
                time += length
            time += self.beat * rng.choice([0.5, 1, 2, 4])
        times = np.arange(0, self.seconds, 0.02)
        depth = rng.uniform(0, 0.35) * np.abs(np.sin(times * rng.uniform(0.5, 3)))
        drift = np.interp(times, [n.start for n in notes], rng.normal(0, 0.08, len(notes)))
        bend = depth * np.sin(2 * np.pi * rng.uniform(4.5, 7) * times) + drift
        return [Part(program, notes, list(zip(times, bend, strict=True)))]

    def bass(self) -> list[Part]:
        """A riff that follows the chords."""
        steps = self.rng.choice([0, 0, 0, 2, 4, 4, 5, 7], 16)
        notes = [
            self._note(time, length, self._pitch(chord + steps[slot], 28))
            for time, length, chord, slot in self._rhythm()
        ]
        return [Part(int(self.rng.choice(_BASSES)), notes), self._fret_noise(notes)]

    def guitar(self) -> list[Part]:
        """Strummed, picked or power chords."""
        voicing = [(0, 4, 7, 9, 11, 14), (0, 4, 7), (7, 9, 11, 14)][self.rng.integers(3)]
        notes = self._chords(voicing, 40, self.rng.uniform(0.003, 0.015))
        return [Part(int(self.rng.choice(_GUITARS)), notes), self._fret_noise(notes)]

    def keys(self) -> list[Part]:
        """Block or broken chords."""
        voicing = sorted(self.rng.choice([0, 4, 7, 9, 11, 13, 14, 16, 18], 4, replace=False))
        notes = self._chords(tuple(voicing), int(self.rng.integers(33, 55)), 0.002)
        return [Part(int(self.rng.choice(_KEYS)), notes)]

    def plucked(self) -> list[Part]:
        """A classical guitar, a harpsichord or a harp, with a tune over its chords."""
        program = int(self.rng.choice(_PLUCKED))
        notes = [*self._chords((0, 4, 7, 9), 42, 0.02)[::2], *self.lead()[0].notes]
        return [Part(program, notes), self._fret_noise(notes)]

    def held(self) -> list[Part]:
        """A chord for each bar, with a rest now and then, so that the next one is an entry."""
        bar, lowest = 4 * self.beat, int(self.rng.integers(36, 58))
        notes = [
            self._note(index * bar, bar, self._pitch(chord + step, lowest))
            for index, chord in enumerate(self.chords)
            if self.rng.random() < 0.8
            for step in (0, 4, 7, 9)
        ]
        return [Part(int(self.rng.choice(_HELD)), notes)]

    def tutti(self) -> list[Part]:
        """A few sudden loud chords, most with a drum or a cymbal that sounds nowhere else."""
        rng, chords, hits = self.rng, [], []
        for bar in rng.choice(len(self.chords), rng.integers(1, 5)):
            time, length = (4 * bar + rng.choice([0, 2])) * self.beat, rng.uniform(0.15, 1.2)
            pitches = [self._pitch(self.chords[bar] + step, 40) for step in (0, 7, 11, 14, 16, 21)]
            chords += [Note(time, length, pitch, int(rng.integers(105, 128))) for pitch in pitches]
            for pitch in rng.choice(_ACCENTS, rng.integers(3)):
                hits.append(Note(time, 2, int(pitch), int(rng.integers(60, 128))))
        sections = [Part(int(program), chords) for program in rng.choice(_TUTTI, 2)]
        return [*sections, Part(_ORCHESTRAL_KIT, hits, drums=True)]

    def drums(self) -> list[Part]:
        """A beat with fills and cymbals, which a detector must not take for noise."""
        rng = self.rng
        voices: list[int | np.integer] = [
            36,
            rng.choice([37, 38, 39, 40]),
            rng.choice([42, 46, 51, 54]),
            rng.integers(56, 78),
        ]
        notes = [
            self._note(time, 0.1, int(pitch))
            for pitch in voices[: rng.integers(2, 5)]
            for time, *_ in self._rhythm()
        ]
        for bar in np.flatnonzero(rng.random(len(self.chords)) < 0.25):
            times = (4 * bar + 3 + np.arange(5) / 4) * self.beat
            pitches = [*rng.choice([38, 41, 45, 48, 50], 4), rng.choice([49, 57])]
            notes += [self._note(time, 0.1, int(p)) for time, p in zip(times, pitches, strict=True)]
        return [Part(int(rng.choice(_KITS)), notes, drums=True)]

    def _chords(self, voicing: tuple[int, ...], lowest: int, strum: float) -> list[Note]:
        is_broken, notes = self.rng.random() < 0.35, []
        for time, length, chord, slot in self._rhythm():
            steps = (
                (int(self.rng.choice(voicing)),) if is_broken else voicing[:: -1 if slot % 4 else 1]
            )
            for order, step in enumerate(steps):
                pitch = self._pitch(chord + step, lowest)
                notes.append(self._note(time + order * strum, length * (1 + 2 * is_broken), pitch))
        return notes

    def _fret_noise(self, notes: list[Note]) -> Part:
        share = self.rng.choice([0, 0.02, 0.06])
        slides = [
            Note(note.start - 0.12, 0.15, int(self.rng.integers(50, 75)), note.velocity // 2)
            for note in notes
            if self.rng.random() < share
        ]
        return Part(_FRET_NOISE, slides)

    def _rhythm(self) -> list[tuple[float, float, int, int]]:
        """Time, length, chord and sixteenth of each stroke of a one-bar pattern that varies."""
        rng = self.rng
        chances = np.tile([0.8, 0.15, 0.5, 0.15], 4) * rng.uniform(0.2, 1.5)
        pattern, legato, strokes = rng.random(16) < chances, rng.uniform(0.45, 1), []
        pattern[rng.choice([0, 0, 4])] = True
        for bar, chord in enumerate(self.chords):
            slots = np.flatnonzero((pattern ^ (rng.random(16) < 0.05)) & (rng.random() > 0.07))
            for slot, gap in zip(slots.tolist(), np.diff(slots, append=16).tolist(), strict=True):
                strokes.append(
                    ((4 * bar + slot / 4) * self.beat, gap * legato * self.beat / 4, chord, slot)
                )
        return strokes

    def _pitch(self, degree: int, lowest: int) -> int:
        tonic = lowest + (self.key - lowest) % 12 - 4
        return int(tonic + 12 * (degree // 7) + self.scale[degree % 7])

    def _note(self, time: float, length: float, pitch: int) -> Note:
        bar = min(int(time / (4 * self.beat)), len(self.loudness) - 1)
        velocity = int(np.clip(self.loudness[bar] + self.rng.normal(0, 9), 20, 127))
        return Note(time + self.rng.normal(0, 0.007), length, int(pitch), velocity)
