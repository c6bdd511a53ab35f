"""Synthetic sounds of a recital: a short piano piece, a hall, a cough, a door and dropped keys."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

__all__: list[str] = []

RATE = 44_100
SECONDS = 20.0
_EIGHTH = 0.27  # seconds
_C, _A_MINOR, _F, _G = (48, 55, 64, 60), (45, 52, 60, 57), (41, 53, 60, 57), (43, 50, 59, 55)
# Each bar is a broken chord under a tune of (MIDI pitch, eighths).
_BARS = (
    (_C, ((76, 3), (74, 1), (72, 2), (67, 2))),
    (_A_MINOR, ((72, 3), (74, 1), (76, 4))),
    (_F, ((77, 2), (76, 2), (72, 2), (69, 2))),
    (_G, ((71, 2), (72, 2), (74, 4))),
    (_C, ((76, 3), (74, 1), (72, 2), (79, 2))),
    (_A_MINOR, ((76, 3), (74, 1), (72, 4))),
    (_F, ((77, 2), (76, 2), (72, 2), (69, 2))),
    (_G, ((71, 2), (74, 2), (67, 4))),
)


def piece(random: Generator, semitones: int = 0) -> np.ndarray:
    """Dry, and `(2, samples)`."""
    notes = [(64, pitch, 7, 0.6) for pitch in (36, 48, 55, 64, 72)]  # the last chord
    for bar, (chord, tune) in enumerate(_BARS):
        notes += [(8 * bar + step, chord[step % 4], 3, 0.45) for step in range(8)]
        start = 8 * bar
        for pitch, eighths in tune:
            notes.append((start, pitch, eighths, 0.9))
            start += eighths
    track = np.zeros((2, round(SECONDS * RATE)))
    for start, pitch, eighths, force in notes:
        note = _piano(pitch + semitones, eighths * _EIGHTH, force * random.uniform(0.88, 1.12))
        add(track, note, 0.25 + start * _EIGHTH + random.normal(0, 0.006), (pitch - 60) / 50)
    return track


def _piano(pitch: int, seconds: float, force: float) -> np.ndarray:
    """Stiff strings in slightly detuned pairs, whose high partials die first."""
    time = _times(seconds + 0.3).astype("f4")
    partial = np.arange(1, 15, dtype="f4")[:, None]
    frequency = 440 * 2 ** ((pitch - 69) / 12) * partial * np.sqrt(1 + 3e-4 * partial**2)
    level = abs(np.sin(np.pi * partial / 8.3)) / partial**1.2 * np.exp(-frequency / (2500 * force))
    decay = 0.9 + frequency / 700
    envelope = 0.7 * np.exp(-3 * decay * time) + 0.3 * np.exp(-0.6 * decay * time)
    phase = 2 * np.pi * frequency * time
    tone = (level * envelope * (np.sin(phase) + 0.6 * np.sin(1.0006 * phase))).sum(0)
    return (
        force * tone * np.minimum(time / 0.004, 1) * np.exp(-np.maximum(time - seconds, 0) / 0.05)
    )


def cough(random: Generator) -> np.ndarray:
    """Two bursts of breath through a throat's resonances, each closing in a rough voiced sound."""
    time = _times(1.1)
    throat = ((480, 180, 1.0), (1350, 350, 0.7), (2500, 500, 0.4), (4200, 1500, 0.2))
    breath, voice = np.zeros_like(time), np.zeros_like(time)
    for start, force in ((0.0, 1.0), (0.33, 0.7)):
        breath += force * (_hit(time - start, 0.008, 0.04) + 0.45 * _hit(time - start, 0.03, 0.11))
        voice += force * np.exp(-(((time - start - 0.17) / 0.035) ** 2))
    wobble = _coloured(random.standard_normal(len(time)), ((0, 40, 1.0),))
    cycles = np.cumsum((230 - 70 * time) * (1 + 0.12 * wobble)) / RATE
    pulses = np.diff(np.floor(cycles), prepend=0)
    return _coloured(breath * random.standard_normal(len(time)) + 3 * voice * pulses, throat)


def door(random: Generator) -> np.ndarray:
    """The latch, then the panel's low thud and a rattle."""
    time = _times(0.6)
    panel, latch, rattle = (
        _coloured(random.standard_normal(len(time)), resonances)
        for resonances in (
            ((70, 30, 1.0), (135, 50, 0.6), (310, 160, 0.25)),
            ((2100, 900, 1.0), (4600, 1800, 0.5)),
            ((650, 450, 1.0), (1700, 1400, 0.35)),
        )
    )
    return (
        0.3 * latch * _hit(time, 0.001, 0.012)
        + panel * _hit(time - 0.06, 0.004, 0.1)
        + 0.7 * rattle * _hit(time - 0.06, 0.002, 0.055)
    )


def keys(random: Generator) -> np.ndarray:
    """Metal that bounces on a wooden floor, ever sooner and softer."""
    time = _times(0.7)
    metal = [(frequency, 90, 1.0) for frequency in random.uniform(1800, 9000, 14)]
    sound = np.zeros_like(time)
    for bounce in range(8):
        since = time - 0.55 * (1 - 0.72**bounce)
        ring = _coloured(random.standard_normal(len(time)), metal) * _hit(since, 0.001, 0.04)
        knock = _coloured(random.standard_normal(len(time)), ((700, 900, 1.0),))
        sound += 0.78**bounce * (ring + 1.5 * knock * _hit(since, 0.001, 0.012))
    return sound


def in_hall(track: np.ndarray, random: Generator, wet: float) -> np.ndarray:
    """Add a reverberation in which the treble dies sooner than the bass."""
    time = _times(1.4)
    response = np.zeros((2, len(time)))
    for channel in response:
        for band, decay in (((0, 900, 1.0), 0.19), ((3000, 3500, 1.0), 0.08)):
            noise = _coloured(random.standard_normal(len(time)), (band,))
            channel += noise * _hit(time - 0.015, 0.01, decay)
    # Scaled by its gain in the middle of the piano's range, where most of the energy is.
    size = 1 << (track.shape[1] + len(time)).bit_length()
    gains = np.fft.rfft(response, size)
    gains *= wet / gains[:, : 1000 * size // RATE].std()
    return track + np.fft.irfft(np.fft.rfft(track, size) * gains)[:, : track.shape[1]]


def _coloured(signal: np.ndarray, resonances: Sequence[tuple[float, float, float]]) -> np.ndarray:
    """Filter by resonances of (centre, width, gain), to a standard deviation of one."""
    size = 1 << len(signal).bit_length()
    frequency = np.fft.rfftfreq(size, 1 / RATE)
    response = sum(gain / (1 + ((frequency - at) / width) ** 2) for at, width, gain in resonances)
    filtered = np.fft.irfft(np.fft.rfft(signal, size) * response)[: len(signal)]
    return filtered / filtered.std()


def _hit(time: np.ndarray, attack: float, decay: float) -> np.ndarray:
    since = np.maximum(time, 0)
    return (1 - np.exp(-since / attack)) * np.exp(-since / decay)


def _times(seconds: float) -> np.ndarray:
    return np.arange(round(seconds * RATE)) / RATE


def add(track: np.ndarray, sound: np.ndarray, time: float, pan: float) -> None:
    """Add a mono sound to a stereo track."""
    angle = np.pi / 4 * (1 + pan)
    stretch = track[:, round(time * RATE) :][:, : len(sound)]
    stretch += np.outer((np.cos(angle), np.sin(angle)), sound[: stretch.shape[1]])
