"""The short-time Fourier transform and its exact inverse."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.errors import require_choice, require_count, require_number
from kamtorch.ops.fourier import mean_powers, spectra
from kamtorch.stages.transforms.transform import Grid, Transform

_WINDOWS = {
    "hann": torch.hann_window,
    "hamming": torch.hamming_window,
    "blackman": torch.blackman_window,
}
_FAST_SIZES = [
    2**a * 3**b * 5**c * 7**d
    for a in range(22)
    for b in range(5)
    for c in range(4)
    for d in range(2)
]


def nearest_fast_size(size: float) -> int:
    """The whole number closest to `size` whose small prime factors make for a fast FFT."""
    return min(_FAST_SIZES, key=lambda fast: abs(fast - size))


class STFT(Transform):
    """An STFT with frames of about `window` seconds, zero-padded to `padding` times that length.

    Frames run past both ends until every sample is covered equally often, so the inverse is exact
    everywhere. A sinusoid's peak is half its amplitude at any sample rate.

    >>> stft = STFT(sample_rate=44100, window=0.093)
    >>> stft(torch.zeros(1, 2, 44100)).shape
    torch.Size([1, 2, 2049, 47])
    """

    analysis: Tensor
    frequencies: Tensor

    def __init__(
        self,
        *,
        sample_rate: int,
        window: float = 0.093,
        overlap: float = 0.75,
        shape: str = "hann",
        padding: float = 1.0,
    ) -> None:
        super().__init__()
        self.sample_rate = require_count("sample_rate", sample_rate)
        wanted = require_number("window", window, 0.001, 10) * sample_rate
        self.size = max(4, 4 * nearest_fast_size(wanted / 4))
        self.hop = max(1, round(self.size * (1 - require_number("overlap", overlap, 0.25, 0.99))))
        self.fft_size = 2 * round(self.size * require_number("padding", padding, 1, 16) / 2)
        self.reach = self.size // 2
        self.first_centre = self.hop - self.reach
        taper = _WINDOWS[require_choice("shape", shape, *_WINDOWS)](self.size)
        self.register_buffer("analysis", taper / taper.sum(), persistent=False)
        frequencies = torch.fft.rfftfreq(self.fft_size, 1 / sample_rate)
        self.register_buffer("frequencies", frequencies, persistent=False)

    @property
    def grid(self) -> Grid:
        return Grid(self.frequencies, self.sample_rate / self.hop, self.sample_rate / self.fft_size)

    def forward(self, audio: Tensor) -> Tensor:
        """Map `(..., samples)` to complex `(..., bins, frames)`."""
        frames = self.frame_count(audio.shape[-1])
        return spectra(audio, self.analysis, self.hop, frames, self.fft_size).mT

    def power(self, audio: Tensor, bins: int) -> Tensor:
        """The first bins' power `(batch, frames, bins)`, as a mean over the audio's channels."""
        frames = self.frame_count(audio.shape[-1])
        return mean_powers(audio, self.analysis, self.hop, frames, self.fft_size, bins)

    def inverse(self, spectrum: Tensor, samples: int) -> Tensor:
        """Map complex `(..., bins, frames)` to `(..., samples)` by weighted overlap-add."""
        frames = torch.fft.irfft(spectrum.mT, self.fft_size)[..., : self.size]
        window = self._in_hops(self.analysis)
        # Derived on each call, so that it is the exact dual in whatever precision we now have.
        synthesis = window / window.square().sum(0)
        pieces = self._in_hops(frames).unbind(-2)
        count = spectrum.shape[-1]
        signal = frames.new_zeros(*frames.shape[:-2], count + len(pieces) - 1, self.hop)
        for offset, piece in enumerate(pieces):
            signal[..., offset : offset + count, :].addcmul_(piece, synthesis[offset])
        start = self.size - self.hop
        return signal.flatten(-2)[..., start : start + samples]

    def _in_hops(self, frames: Tensor) -> Tensor:
        hops = math.ceil(self.size / self.hop)
        spare = hops * self.hop - self.size
        return (pad(frames, (0, spare)) if spare else frames).unflatten(-1, (hops, self.hop))
