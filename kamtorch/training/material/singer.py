"""Singing made from read speech, so that consonants and breaths count as music."""

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from kamtorch.ops.filters import gaussian_blur
from kamtorch.stages import STFT
from kamtorch.training.material.signals import RATE, harmonic_source, noise, wander


def sing(speech: Tensor, rng: Generator, seconds: float) -> Tensor:
    """Hold the vowels of `speech` on a random tune, by filtering a new source with its formants."""
    stft = STFT(sample_rate=RATE, window=0.023)
    samples = round(seconds * RATE)
    power = stft(speech).abs().square()
    voicing = (power[stft.frequencies < 1500].sum(0) / power.sum(0).clamp(min=1e-12)) ** 2
    loudness = power.sum(0).sqrt()
    is_vowel = (voicing > 0.5) & (loudness > loudness.quantile(0.4))

    holds = 1 + is_vowel * (rng.uniform(1, 6) * wander(rng, len(is_vowel), 25).mul(0.6).exp())
    wanted = np.arange(stft.frame_count(samples))
    frames = torch.from_numpy(np.searchsorted(holds.cumsum(0).numpy(), wanted)) % len(holds)
    formants = gaussian_blur(_with_treble(power[:, frames], stft.frequencies), 3, 0).sqrt()
    # A singer's level is steadier than a reader's.
    formants = gaussian_blur(formants / (loudness[frames] + loudness.mean() / 4).sqrt(), 1.5, 1)

    syllable = (is_vowel[frames].int().diff(prepend=torch.zeros(1)) > 0).cumsum(0)
    tune = torch.from_numpy(rng.choice([0.0, 2, 3, 5, 7, 9, 10, 12], int(syllable.max()) + 1))
    semitones = gaussian_blur(tune[syllable].float(), 5, 0)
    vibrato = torch.sin(torch.from_numpy(wanted).float() * rng.uniform(0.17, 0.24))
    semitones += rng.uniform(0.1, 0.6) * vibrato + 0.3 * wander(rng, len(frames), 20)
    pitch = rng.uniform(110, 330) * 2 ** (semitones / 12)
    voice = stft(harmonic_source(pitch.repeat_interleave(stft.hop)[:samples]))
    breath = stft(noise(rng, samples))
    voiced = voicing[frames]
    source = voice * voiced + breath * (1 - voiced + rng.uniform(0.02, 0.15))
    phrases = (wander(rng, len(frames), 250) + rng.uniform(0.5, 1.5)).mul(8).sigmoid()
    return stft.inverse(source * formants * phrases, samples)


def _with_treble(power: Tensor, frequencies: Tensor) -> Tensor:
    """Continue the spectrum above 7 kHz, where the speech recordings end."""
    top = power[(frequencies > 5500) & (frequencies < 7000)].mean(0)
    above = frequencies[:, None] >= 7000
    return torch.where(above, top * torch.exp((7000 - frequencies[:, None]) / 2500), power)
