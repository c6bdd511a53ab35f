"""The spectrogram of a whole concert, in tiles that are made when the page asks for them."""

from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from kamtorch.pipeline import Take
from kamtorch.report import WINDOW, jpeg, row_levels
from kamtorch.stages import STFT

COLUMNS, _ROWS = 256, 400
FINEST = 0.002  # seconds a column at zoom 0; each further zoom doubles it
_READ_WHOLE = 40.0  # seconds; of a longer tile, only each column's own frame is read
_KEPT = 2000  # tiles, of about 25 kB


class View(NamedTuple):
    """What is shown and played at once: a file of the take, or one channel of a wide one."""

    name: str
    file: int
    channels: list[int]  # within the file


def views_of(take: Take) -> list[View]:
    """Every view of a take."""
    views = []
    for place, file in enumerate(take.files):
        name, channels = file.path.name, list(range(file.channels))
        singles = [View(f"{name}, channel {x + 1}", place, [x]) for x in channels]
        views += [View(name, place, channels)] if file.channels <= 2 else singles
    return views


class Tiles:
    """Each tile costs about the same at any zoom, so a long concert needs no first pass."""

    def __init__(self, take: Take) -> None:
        self.take, self.views = take, views_of(take)
        self.stft = STFT(sample_rate=take.sample_rate, window=WINDOW)
        self.picture = lru_cache(_KEPT)(self._picture)
        self._brightest = lru_cache(None)(self._loudest)

    def _picture(self, view: int, zoom: int, index: int) -> bytes:
        seconds = COLUMNS * FINEST * 2**zoom
        levels = self._levels(view, index * seconds, seconds)
        return jpeg(levels - self._brightest(view), COLUMNS, 85)

    def _loudest(self, view: int) -> float:
        peaks = self._levels(view, 0, self.take.samples / self.take.sample_rate).amax(0)
        return max(float(peaks.quantile(0.9)), -100.0)

    def _levels(self, view: int, start: float, seconds: float) -> Tensor:
        rate, size, (_, file, channels) = self.take.sample_rate, self.stft.size, self.views[view]
        times = start + seconds * (torch.arange(COLUMNS, dtype=torch.float64) + 0.5) / COLUMNS
        firsts = (times * rate).long() - size // 2
        if seconds <= _READ_WHOLE:
            audio = self.take.read_file(file, int(firsts[0]), int(firsts[-1]) + size)[channels]
            frames = audio.unfold(-1, size, 1)[:, firsts - firsts[0]]
        else:
            pieces = [self.take.read_file(file, x, x + size)[channels] for x in firsts.tolist()]
            frames = torch.stack(pieces, 1)
        power = torch.fft.rfft(frames * self.stft.analysis).abs().square().sum(0)
        return row_levels(power, self.stft.frequencies, rate, _ROWS)
