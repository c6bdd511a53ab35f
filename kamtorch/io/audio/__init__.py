"""Audio files: decoding, writing, and the metadata that travels with the samples."""

from kamtorch.io.audio.reading import (
    AudioFile,
    AudioInfo,
    audio_files,
    audio_info,
    open_audio,
    read_audio,
)

__all__ = ["AudioInfo", "audio_files", "audio_info", "read_audio"]
