"""Small recordings, and files as recorders and editors write them."""

import shutil
import struct
import subprocess

import numpy as np
import pytest
import soundfile

needs_ffmpeg = pytest.mark.skipif(
    not (shutil.which("ffmpeg") and shutil.which("ffprobe")), reason="needs ffmpeg"
)


def chord(seconds=2.0, rate=8000, channels=2):
    """Steady tones `(samples, channels)`, louder in each further channel, over a faint hiss."""
    time = np.arange(round(seconds * rate))[:, None] / rate
    tones = sum(np.sin(2 * np.pi * frequency * time) for frequency in (220, 330, 554))
    hiss = np.random.default_rng(0).standard_normal((len(time), channels))
    return tones * np.linspace(0.05, 0.1, channels) + 1e-4 * hiss


def with_bursts(audio, rate, *spans):
    """The audio with noise from each start to each end."""
    noisy = audio.copy()
    for start, end in spans:
        stretch = noisy[round(start * rate) : round(end * rate)]
        stretch += 0.15 * np.random.default_rng(1).standard_normal(stretch.shape)
    return noisy


def write_take(path, seconds=2.0, rate=8000, channels=2, **encoding):
    """A chord with a burst from 0.9 to 1.1 s."""
    path.parent.mkdir(parents=True, exist_ok=True)
    audio = with_bursts(chord(seconds, rate, channels), rate, (0.9, 1.1))
    with path.open("wb") as file:
        soundfile.write(file, audio, rate, **{"format": path.suffix[1:], **encoding})
    return path


def samples_of(path):
    with path.open("rb") as file:
        return soundfile.read(file, always_2d=True)[0]


def chunk(name, content):
    return name + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)


def broadcast_wav(path, audio, valid_bits=24):
    """A 24-bit extensible stereo file at 8 kHz, with chunks on both sides of its samples."""
    integers = np.rint(audio * 2 ** (valid_bits - 1)).astype("<i4") << 32 - valid_bits
    pcm = bytes.fromhex("0100000000001000800000aa00389b71")
    layout = struct.pack("<HHIIHHHHI", 0xFFFE, 2, 8000, 48000, 6, 24, 22, valid_bits, 0x30) + pcm
    chunks = [
        chunk(b"bext", b"Take 3".ljust(338, b"\0") + struct.pack("<Q", 5 << 32) + bytes(257)),
        chunk(b"fmt ", layout),
        chunk(b"data", integers.view("u1").reshape(-1, 4)[:, 1:].tobytes()),
        chunk(b"cue ", struct.pack("<III4sIII", 1, 1, 4000, b"data", 0, 0, 4000)),
        chunk(b"LIST", b"INFO" + chunk(b"INAM", b"Adagio\0")),
        chunk(b"iXML", b"<BWFXML><SCENE>12</SCENE></BWFXML>"),
        chunk(b"MD5 ", bytes(range(16))),
    ]
    path.write_bytes(chunk(b"RIFF", b"WAVE" + b"".join(chunks)))
    return path


def ffmpeg(*arguments):
    """Run ffmpeg, and return its standard output."""
    command = ["ffmpeg", "-nostdin", "-v", "error", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True).stdout
