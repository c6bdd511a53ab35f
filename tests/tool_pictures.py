"""Draw the pictures of docs/tools.md: each tool's work on synthetic sound."""

from pathlib import Path

import torch
from matplotlib.figure import Figure
from torch import Tensor

import kamtorch
from kamtorch import Region
from tests import sounds
from tests.sounds import RATE, during, from_the_audience, hiss, in_hall, placed, room, strings

_IMAGES = Path(__file__).parents[1] / "docs" / "images"
_RANGE = 105  # decibels from the brightest cell to the darkest
_SECONDS = 12


def draw(name: str, clean: Tensor, noisy: Tensor, regions: list[Region], margin: float) -> None:
    """Save spectrograms before the repair, after it and without the noise."""
    start, end = regions[0].start - margin, regions[0].end + margin
    size = 1024 if margin > 0.1 else 128
    versions = {"Before": noisy, "After": kamtorch.restore(noisy, RATE, regions=regions)}
    figure, top = Figure(figsize=(10, 2.4), layout="constrained"), None
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (title, audio) in zip(
        panels, (versions | {"Without the noise": clean}).items(), strict=True
    ):
        window = torch.hann_window(size)
        spectrum = torch.stft(
            during(audio, start, end), size, size // 8, window=window, return_complex=True
        )
        levels = 10 * (spectrum.abs().square().mean(0) + 1e-20).log10()[: size // 4, 8:-8]
        top = top or float(levels.max())
        extent = (start, end, 0, RATE / 4000)
        axes.imshow(
            levels, "magma", aspect="auto", origin="lower", extent=extent, clim=(top - _RANGE, top)
        )
        axes.set(title=title, xlabel="seconds")
    panels[0].set_ylabel("kHz")
    figure.savefig(_IMAGES / f"tool-{name}.jpg", dpi=80)


def main() -> None:
    """Draw them all."""
    music = in_hall(strings(_SECONDS)) + room(_SECONDS)
    rest = in_hall(strings(_SECONDS, 0, 0, 3) + strings(_SECONDS, 1, 8.5)) + room(_SECONDS)
    cough = from_the_audience(_SECONDS, (6, 0.05 * sounds.cough()))
    draw("learned", music, music + cough, [Region(5.95, 7.2)], 1)
    draw("room-tone", rest, rest + cough, [Region(5.95, 7.6)], 2.5)
    damaged = music + placed(_SECONDS, (6.1, 0.1 * hiss(0.001, 100, 16_000)))
    during(damaged, 6.12, 6.126).zero_()
    draw("interpolate", music, damaged, [Region(6.09, 6.135)], 0.03)
    time = sounds.times(0.25)
    beep = sum(torch.sin(2 * torch.pi * 2150 * n * time) / n for n in (1, 3))
    beep = from_the_audience(_SECONDS, (6, 0.03 * beep * torch.hann_window(len(time)) ** 0.3))
    draw("attenuate", music, music + beep, [Region(5.97, 7.6, low=2110, high=2190)], 0.7)
    burst = placed(_SECONDS, (6, 0.01 * hiss(0.7, 300, 9000)))
    kept = Region(6.2, 6.5, low=4000, high=6500, tool="keep")
    draw("keep", music, music + burst, [Region(5.95, 6.75), kept], 0.7)


if __name__ == "__main__":
    main()
