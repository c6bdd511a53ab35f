"""Write a REAPER project in which each patch is the active take over its original.

The fields are those of ReaTeam's "State Chunk Definitions", and the quoting is that of the project
reader in Cockos's WDL. An item plays one take, so no sum or fade can change a sample.
"""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import AudioFile

_QUOTES = "\"'`"  # the format has no escapes: a text takes a quote that it does not hold
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_LONGEST_NAME = 250  # characters; a line of over 4,096 bytes would be cut
_SOURCE_TYPES = {"FLAC": "FLAC", "MP3": "MP3", "OGG": "VORBIS", "": "VIDEO"}  # else WAVE


class Overlay(NamedTuple):
    """A patch for the original's samples from `start` to before `stop`."""

    number: int  # of the repair, which its patches on all tracks share
    name: str
    path: Path
    start: int
    stop: int
    handle: int  # samples that the patch has before `start`


class Track(NamedTuple):
    """An original that begins at the project's sample `position`, and its patches in order."""

    original: AudioFile
    position: int
    overlays: Sequence[Overlay]


def format_project(tracks: Sequence[Track], folder: Path) -> bytes:
    """The project file, with its paths relative to the `folder` that it is to lie in."""
    rate = tracks[0].original.sample_rate
    markers = {
        x.number: (track.position + x.start, x.name) for track in tracks for x in track.overlays
    }
    lines = [f"SAMPLERATE {rate} 1 0", "PANLAW 1"]
    for number, (start, name) in sorted(markers.items()):
        lines.append(f"MARKER {number} {_seconds(start, rate)} {_name(name)} 0")
    for track in tracks:
        channels = track.original.channels
        head = [f"NAME {_name(track.original.path.stem)}", f"NCHAN {channels + channels % 2}"]
        lines += _block("TRACK", [*head, *_items(track, folder)])
    text = "\n".join(_block('REAPER_PROJECT 0.1 "6.0" 0', lines)) + "\n"
    return text.encode(errors="surrogateescape")


def quoted_path(path: Path, folder: Path) -> str:
    """A file as a project in `folder` names it. Raises if the format cannot."""
    text = os.path.realpath(path)
    if Path(text).drive == Path(os.path.realpath(folder)).drive:
        text = os.path.relpath(text, os.path.realpath(folder))
    quote = next((x for x in _QUOTES if x not in text), None)
    if quote is None or _CONTROL.search(text):
        raise KamtorchError(
            f"{str(path)!r}: a REAPER project cannot name a file with a control character or all "
            "three kinds of quote in its path; rename it"
        )
    return f"{quote}{text}{quote}"


def _items(track: Track, folder: Path) -> Iterator[str]:
    """The original, split where a patch begins or ends."""
    original, rate = track.original, track.original.sample_rate
    kind = "OPUS" if original.subtype == "OPUS" else _SOURCE_TYPES.get(original.container, "WAVE")

    def take(name: str, path: Path, kind: str, offset: int) -> list[str]:
        source = _block(f"SOURCE {kind}", [f"FILE {quoted_path(path, folder)}"])
        return [f"NAME {_name(name)}", f"SOFFS {_seconds(offset, rate)}", *source]

    def item(start: int, stop: int, overlay: Overlay | None = None) -> list[str]:
        lines = [f"POSITION {_seconds(track.position + start, rate)}"]
        lines += [f"LENGTH {_seconds(stop - start, rate)}", "LOOP 0", "ALLTAKES 0"]
        lines += ["FADEIN 1 0 0", "FADEOUT 1 0 0"]
        lines += [f"GROUP {overlay.number}"] if overlay else []
        lines += take(original.path.name, original.path, kind, start)
        if overlay:
            lines += ["TAKE SEL", *take(overlay.name, overlay.path, "WAVE", overlay.handle)]
        return _block("ITEM", lines) if start < stop else []

    done = 0
    for overlay in track.overlays:
        yield from item(done, overlay.start)
        yield from item(overlay.start, done := overlay.stop, overlay)
    yield from item(done, original.samples)


def _block(head: str, lines: Iterable[str]) -> list[str]:
    return [f"<{head}", *(f"  {line}" for line in lines), ">"]


def _seconds(samples: int, rate: int) -> str:
    return f"{samples / rate:.14f}"


def _name(text: str) -> str:
    """A text on one line, in quotes. One with all three kinds loses its backticks."""
    text = _CONTROL.sub(" ", text)[:_LONGEST_NAME]
    if all(quote in text for quote in _QUOTES):
        text = text.replace("`", "'")
    quote = next(x for x in _QUOTES if x not in text)
    return f"{quote}{text}{quote}"
