"""A lossy round trip, so that a noise carries the same fingerprint as its music."""

import io

import soundfile
import torch
from torch import Tensor

from kamtorch.errors import require_choice, require_number

_CODECS = {"vorbis": ("OGG", "VORBIS"), "mp3": ("MP3", "MPEG_LAYER_III")}
_BLOCK = 2**15  # libsndfile's Vorbis encoder takes a whole write on the stack


def through_codec(audio: Tensor, sample_rate: int, codec: str, compression: float) -> Tensor:
    """Encode and decode `(channels, samples)` as `vorbis` or `mp3`; `compression` is 0 to 0.95."""
    container, encoding = _CODECS[require_choice("codec", codec, *_CODECS)]
    level = require_number("compression", compression, 0, 0.95)
    scale = 0.9 / (float(audio.abs().max()) or 1)
    stored = io.BytesIO()
    with soundfile.SoundFile(
        stored, "w", sample_rate, len(audio), encoding, format=container, compression_level=level
    ) as file:
        for block in (audio.T * scale).split(_BLOCK):
            file.write(block.numpy())
    stored.seek(0)
    decoded, _ = soundfile.read(
        stored, audio.shape[1], dtype="float32", always_2d=True, fill_value=0
    )
    return torch.from_numpy(decoded.T.copy()) / scale
