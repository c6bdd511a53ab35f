"""The audio that the checks run on, made from the demo's concert."""

from functools import cached_property

import torch
from torch import Tensor

from kamtorch.cli import demo_sounds
from kamtorch.ops.resample import resample_by_fourier
from kamtorch.regions import Region

CLIP = 6  # seconds of the demo, which reach past its first cough
_PAUSE = 4  # seconds
_HISS = 2e-4  # RMS of the room in the pause
COUGH = Region(3.05, 4.2)
IN_PAUSE = Region(8.5, 9.6)  # the same cough
CLICK = Region(1.99, 2.01)
BEEP = Region(5.0, 5.3, low=3060, high=3140)


class Material:
    """Stereo audio at a sample rate, and how many clips make a batch."""

    def __init__(self, rate: int, batch_size: int) -> None:
        self.rate, self.batch_size = rate, batch_size

    @cached_property
    def sources(self) -> Tensor:
        """The clip's music and its cough, `(2, channels, samples)` in float64."""
        clips = [torch.from_numpy(x[:, : CLIP * demo_sounds.RATE]) for x in demo_sounds.concert()]
        sources = torch.stack(clips)
        is_same = self.rate == demo_sounds.RATE
        return sources if is_same else resample_by_fourier(sources, demo_sounds.RATE, self.rate)

    @cached_property
    def rehearsal(self) -> Tensor:
        """The clip's music alone, and then a pause."""
        music = self.sources[0].float()
        fade = torch.arange(music.shape[1], 0, -1).div(self.rate / 2).clamp(max=1)
        size = 2, (CLIP + _PAUSE) * self.rate
        audio = _HISS * torch.randn(size, generator=torch.Generator().manual_seed(0))
        audio[:, : music.shape[1]] += music * fade
        return audio

    @cached_property
    def concert(self) -> Tensor:
        """The rehearsal with a noise for each tool."""
        audio, cough = self.rehearsal.clone(), self.sources[1, :, self.span(COUGH)].float()
        for region in (COUGH, IN_PAUSE):
            audio[:, self.span(region).start :][:, : cough.shape[1]] += cough
        audio[:, round(sum(CLICK) / 2 * self.rate)] += 0.5
        beep = audio[:, self.span(BEEP)]
        beep += 0.05 * torch.sin(
            torch.pi * sum(BEEP.band) / self.rate * torch.arange(beep.shape[1])
        )
        return audio

    def span(self, region: Region) -> slice:
        """A region's samples."""
        return slice(round(region.start * self.rate), round(region.end * self.rate))
