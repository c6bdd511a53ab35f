"""The units in which a list gives its times."""

import re

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import AudioFile
from kamtorch.io.lists.timecode import FrameRate, is_timecode, parse_timecode
from kamtorch.io.lists.times import parse_time

RULER_ADVICE = "set the editor's ruler to seconds or minutes:seconds, and export again"
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_DECIMALS = re.compile(r"[\d:]*([.,])\d+")
_COUNT = re.compile(r"(\d{1,15})(?:[.,]0{1,2})?|\d{1,3}([,.' \xa0\u202f])\d{3}(?:\2\d{3}){0,3}")


class TimeParser:
    """Reads the seconds and clock times of one list, which must agree on a decimal mark."""

    def __init__(self) -> None:
        self._marks: set[str] = set()
        self._ambiguous: dict[str, str] = {}  # by mark, a value in which it may separate thousands

    def seconds(self, text: str) -> float:
        """The time in a cell."""
        seconds = parse_time(text)
        if seconds is None:
            raise KamtorchError(_not_a_time(text))
        if ambiguous := _THOUSANDS_OR_DECIMALS.fullmatch(text):
            self._ambiguous.setdefault(ambiguous[1], text)
        if decimals := _DECIMALS.fullmatch(text):
            self._marks.add(decimals[1])
        if len(self._marks) == 2 and self._ambiguous:
            raise KamtorchError(
                f"the list mixes decimal points and commas, so {max(self._ambiguous.values())!r} "
                "is ambiguous; use one mark, and no separator of thousands"
            )
        return seconds


def is_time(text: str) -> bool:
    """Whether a cell holds seconds, a clock time or a timecode."""
    return parse_time(text) is not None or is_timecode(text)


def sample_seconds(text: str, rate: float) -> float:
    """The time of a count of samples, in which a spreadsheet may have grouped the thousands."""
    found = _COUNT.fullmatch(text)
    if found is None:
        raise KamtorchError(f"{text[:40]!r} is not a count of samples")
    return int(found[1] or re.sub(r"\D", "", text)) / rate


def timecode_seconds(text: str, rate: FrameRate) -> float:
    """The time of a timecode."""
    seconds = parse_timecode(text, rate)
    if seconds is None:
        raise KamtorchError(
            f"{text[:40]!r} is not a timecode at {float(rate.speed):.5g} frames a second"
        )
    return seconds


def rate_of(recording: AudioFile | None) -> int:
    """The sample rate for a list that states none."""
    if recording is None:
        raise KamtorchError("the times are samples at no stated rate; give the recording too")
    return recording.sample_rate


def _not_a_time(text: str) -> str:
    if not text:
        return "a time is missing"
    if re.fullmatch(r"\d+\.\d+\.\d+|\d+\|\d+(\| *\d+)?", text):
        return f"{text!r} is in bars and beats, which need the tempo; {RULER_ADVICE}"
    if is_timecode(text):
        return f"{text!r} is a timecode, which needs the frame rate; {RULER_ADVICE}"
    return f"{text[:40]!r} is not a time; give seconds such as 62.5, or 1:02.5"
