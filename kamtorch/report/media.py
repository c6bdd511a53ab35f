"""Pictures and sound clips as `data:` URLs, which a page can embed."""

import base64
import io
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile
import torch
from PIL import Image
from torch import Tensor

from kamtorch.ops.filters import interpolate
from kamtorch.ops.resample import resample_by_fourier
from kamtorch.stages import STFT

DECIBELS = 75  # from the brightest colour to black
WINDOW = 0.046  # seconds; resolves partials and still shows a click's time
_TOP = 20_000  # hertz; the limit of hearing
_RAISED_FROM = 700  # hertz; above this the picture is brightened by 4.5 dB an octave
_KNEE = 200  # hertz; the axis is linear below this and logarithmic above
_COLOURS = "080912 1e164e 6c227c c43e68 f88e4c fef4be"  # RGB in hexadecimal, from quiet to loud
_RGB = np.frombuffer(bytes.fromhex(_COLOURS), "u1").reshape(-1, 3)
_STOPS = np.linspace(0, 255, len(_RGB))
_PALETTE = np.stack([np.interp(np.arange(256), _STOPS, part) for part in _RGB.T], 1).astype("u1")


def height_of(frequency: float, sample_rate: int) -> float:
    """Where a frequency lies in a spectrogram, from 0 at the bottom to 1 at the top."""
    top = min(_TOP, sample_rate / 2)
    return float(np.log1p(min(frequency, top) / _KNEE) / np.log1p(top / _KNEE))


def axis(sample_rate: int) -> dict[str, float]:
    """The frequency axis's parameters, for the review page's own drawing code."""
    return {"knee": _KNEE, "top": min(_TOP, sample_rate / 2)}


def row_levels(power: Tensor, frequencies: Tensor, sample_rate: int, height: int) -> Tensor:
    """Map power `(frames, bins)` to the decibels `(height, frames)` of a picture.

    The treble is raised, since that is where a hall's faint noises show.
    """
    # Several rows for each of the picture's, so that no narrow partial falls between two.
    rows = _KNEE * torch.linspace(np.log1p(axis(sample_rate)["top"] / _KNEE), 0, 4 * height).expm1()
    power = interpolate(power, frequencies, rows) * (1 + rows / _RAISED_FROM) ** 1.5
    return 10 * (power.T.unflatten(0, (height, 4)).mean(1) + 1e-20).log10()


def spectrograms(clips: Sequence[Tensor], sample_rate: int, is_compact: bool) -> list[str]:
    """A picture of each clip `(channels, samples)`, all on one scale of colour."""
    width, height = (280, 112) if is_compact else (640, 256)
    hop = clips[0].shape[-1] / sample_rate / width
    overlap = min(max(1 - hop / WINDOW, 0.5), 0.9)
    stft = STFT(sample_rate=sample_rate, window=WINDOW, overlap=overlap)
    # The frames whose centres lie in the clip, so that the picture lines up with its time axis.
    first = -stft.first_centre // stft.hop
    inside = slice(first, first + clips[0].shape[-1] // stft.hop + 1)
    powers = (stft(clip)[..., inside].abs().square().sum(0).T for clip in clips)
    levels = [row_levels(power, stft.frequencies, sample_rate, height) for power in powers]
    brightest = max(*(float(level.max()) for level in levels), -100.0)
    pictures = (jpeg(level - brightest, width, 65 if is_compact else 78) for level in levels)
    return [_data_url("image/jpeg", picture) for picture in pictures]


def sounds(clips: Sequence[Tensor], sample_rate: int, is_compact: bool) -> list[str]:
    """An MP3 of each clip, the one compressed format that every browser plays, all at one gain."""
    audio = torch.stack(list(clips))
    if is_compact or audio.shape[1] > 2:
        audio = audio.mean(1, keepdim=True)
    rate = 24_000 if is_compact or sample_rate <= 24_000 else 48_000
    if sample_rate in (rate, 44_100) and not is_compact:
        rate = sample_rate
    else:
        audio = resample_by_fourier(audio, sample_rate, rate)
    audio = audio / max(float(audio.abs().max()), 1.0)
    encoded = []
    with tempfile.TemporaryDirectory() as folder:
        # A file, since Ctrl-C is lost inside the callbacks through which soundfile fills a buffer.
        path = Path(folder, "clip.mp3")
        level = 0.75 if is_compact else 0.45
        for frames in audio.mT.numpy():
            soundfile.write(path, frames, rate, bitrate_mode="VARIABLE", compression_level=level)
            encoded.append(_data_url("audio/mpeg", path.read_bytes()))
    return encoded


def jpeg(levels: Tensor, width: int, quality: int) -> bytes:
    """A picture of decibels below the brightest colour."""
    grey = Image.fromarray((255 * (levels / DECIBELS + 1).clamp(0, 1)).byte().contiguous().numpy())
    colours = _PALETTE[np.asarray(grey.resize((width, grey.height), Image.Resampling.BILINEAR))]
    encoded = io.BytesIO()
    Image.fromarray(colours).save(encoded, "JPEG", quality=quality, optimize=True)
    return encoded.getvalue()


def _data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
