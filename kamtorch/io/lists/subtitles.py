"""SRT and WebVTT subtitles, the form in which video editors export their markers."""

import html
import re
from dataclasses import replace

from kamtorch.errors import KamtorchError
from kamtorch.io.lists.cells import Line
from kamtorch.io.lists.names import with_named_band
from kamtorch.io.lists.rulers import TimeParser
from kamtorch.regions import Region

_TIME = r"(\d+:[\d:]+[.,]\d+)"
_TIMING = re.compile(rf"\s*{_TIME}\s*-->\s*{_TIME}(?:\s+\w+:\S+)*\s*")  # with settings, if any
_MISTYPED_TIMING = re.compile(r"-->|^\s*\d+:\d\d.*\d:\d\d")
_MARKUP = re.compile(r"<[^<>]*>|\{\\[^{}]*\}")


def recognises(lines: list[Line]) -> bool:
    """Whether the lines are subtitles."""
    return any(line.text.startswith("WEBVTT") or _TIMING.fullmatch(line.text) for line in lines)


def read(lines: list[Line]) -> list[Region]:
    """A region for each cue, labelled with its text."""
    cues: list[tuple[Region, list[str]]] = []
    previous, block = -1, ""
    for line in lines:
        if line.number > previous + 1:  # a blank line ends a cue or a note
            block = "note" if line.text.startswith("NOTE") else ""
        previous = line.number
        with line.naming_errors():
            if timing := _TIMING.fullmatch(line.text):
                if block == "cue" and cues[-1][1] and cues[-1][1][-1].isdecimal():
                    cues[-1][1].pop()  # this cue's number, with no blank line above it
                times = (TimeParser().seconds(time) for time in timing.groups())
                cues.append((Region(next(times), next(times)), []))
                block = "cue"
            elif block != "note" and _MISTYPED_TIMING.search(line.text):
                raise KamtorchError("a cue's times must read as 00:01:02,500 --> 00:01:03,000")
            elif block == "cue":
                cues[-1][1].append(html.unescape(_MARKUP.sub("", line.text)).strip())
    return [with_named_band(replace(region, label=" ".join(text))) for region, text in cues]
