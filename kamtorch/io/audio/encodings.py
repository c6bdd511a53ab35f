"""Choose how an output is stored: as its source is, wherever the container allows."""

from pathlib import Path
from typing import NamedTuple

import soundfile

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.pcm import SAMPLE_BITS
from kamtorch.io.audio.reading import CONTAINERS, AudioFile
from kamtorch.io.audio.speakers import FLAC_MASKS

WAV_KINDS = ("WAV", "WAVEX", "RF64")
_MP3_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_OPUS_RATES = (8000, 12000, 16000, 24000, 48000)
_HIGHEST_VORBIS_RATE = 200_000  # hertz; above it libsndfile crashes the process
_HIGHEST_FLAC_RATE = 655_350  # hertz; above a tenth of it, libsndfile writes only multiples of 10
_MOST_CHANNELS = {"FLAC": 8, "MP3": 2, "OGG": 255}
_LARGEST_CHUNK = (1 << 32) - (1 << 20)  # bytes of samples in a 4 GiB file, with 1 MiB for tags


class Encoding(NamedTuple):
    """A container and a kind of sample, by libsndfile's names."""

    container: str
    subtype: str


def format_of(suffix: str) -> str:
    """The format that a suffix asks for. Opus and Vorbis share their container."""
    return "OPUS" if suffix.lower() == ".opus" else CONTAINERS[suffix.lower()]


def has_container(source: AudioFile, suffix: str) -> bool:
    """Whether a suffix names the container that the source has."""
    named = CONTAINERS.get(suffix.lower())
    return named == source.container or (named == "WAV" and source.container in WAV_KINDS)


def natural_suffix(source: AudioFile) -> str:
    """The default output's suffix: the source's if lossless, else FLAC's, or WAV's if need be."""
    fits = SAMPLE_BITS.get(source.subtype, 24) <= 24 and source.channels <= _MOST_CHANNELS["FLAC"]
    fits &= _holds_rate(Encoding("FLAC", "PCM_24"), source.sample_rate)
    if not source.is_lossy and (fits or source.container != "FLAC"):
        for suffix in (source.path.suffix, *CONTAINERS):
            if has_container(source, suffix):
                return suffix
    return ".flac" if fits else ".wav"


def choose_encoding(source: AudioFile, path: Path, samples: int | None = None) -> Encoding:
    """The encoding closest to the source's in `path`'s container, for all or some `samples`."""
    container = CONTAINERS.get(path.suffix.lower())
    if container is None:
        raise KamtorchError(f"{path}: the name must end in .wav, .aiff, .flac, .ogg, .opus or .mp3")
    subtype = _subtype(source, container, path.suffix)
    if source.channels > _MOST_CHANNELS.get(container, source.channels):
        raise KamtorchError(f"{path}: {container} cannot hold {source.channels} channels; use WAV")
    if not _holds_rate(Encoding(container, subtype), source.sample_rate):
        raise KamtorchError(f"{path}: this format cannot hold {source.sample_rate} Hz; use WAV")
    samples = samples or source.samples
    is_huge = samples * source.channels * SAMPLE_BITS.get(subtype, 0) // 8 > _LARGEST_CHUNK
    if is_huge and container in ("AIFF", "AU"):
        raise KamtorchError(f"{path}: {container} cannot hold more than 4 GiB; use WAV or FLAC")
    if container == "WAV" and (is_huge or _needs_extensible(source)):
        container = "RF64" if is_huge else "WAVEX"
    return Encoding(container, subtype)


def _holds_rate(encoding: Encoding, rate: int) -> bool:
    if encoding.container == "FLAC":
        return rate <= _HIGHEST_FLAC_RATE // 10 or (rate <= _HIGHEST_FLAC_RATE and rate % 10 == 0)
    if encoding.subtype == "VORBIS":
        return rate <= _HIGHEST_VORBIS_RATE
    return rate in {"MPEG_LAYER_III": _MP3_RATES, "OPUS": _OPUS_RATES}.get(encoding.subtype, [rate])


def _needs_extensible(source: AudioFile) -> bool:
    """Whether there is more to say than a plain WAV header can."""
    return bool(source.description.bits) or has_own_layout(source)


def has_own_layout(source: AudioFile) -> bool:
    """Whether a source names speakers, beyond plain mono and stereo."""
    speakers = source.description.speakers
    if speakers is None:
        return False
    return source.channels > 2 or speakers.mask not in (0, FLAC_MASKS[source.channels])


def _subtype(source: AudioFile, container: str, suffix: str) -> str:
    if container == "MP3":
        return "MPEG_LAYER_III"
    if container == "OGG":
        return "OPUS" if format_of(suffix) == "OPUS" else "VORBIS"
    # A decoder's output may pass full scale, which only floats hold.
    preferred = ["FLOAT"] if source.is_lossy else [source.subtype]
    if SAMPLE_BITS.get(source.subtype) == 8:
        preferred += ["PCM_S8", "PCM_U8"]
    return next((x for x in preferred if soundfile.check_format(container, x)), "PCM_24")
