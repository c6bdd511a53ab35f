"""SMPTE timecode, which counts frames and so runs slower than a clock at 23.976 and 29.97."""

import re
from fractions import Fraction
from typing import NamedTuple

_TIMECODE = re.compile(r"(\d{1,3})[:;]([0-5]?\d)[:;]([0-5]?\d)([:;])(\d{1,3}(?:[.,]\d{1,9})?)")


class FrameRate(NamedTuple):
    """Frames a second, and whether frame numbers are dropped to keep up with the clock."""

    speed: Fraction
    drops: bool = False


def parse_frame_rate(text: str) -> FrameRate | None:
    """A rate from `25 fps`, `23.976 Frame` or `29,97 Drop Frame`; None for any other text."""
    found = re.fullmatch(r"(\d{1,3}(?:[.,]\d{1,9})?)([a-z ()-]*)", text.strip().lower())
    if found is None or (stated := float(found[1].replace(",", "."))) < 1:
        return None
    nominal = round(stated)
    is_slowed = abs(stated - nominal / 1.001) < 0.01 < abs(stated - nominal)
    speed = Fraction(nominal * 1000, 1001) if is_slowed else Fraction(str(stated))
    says_drop = re.search(r"drop|\bdf\b", found[2]) and not re.search("non", found[2])
    return FrameRate(speed, bool(says_drop))


def is_timecode(text: str) -> bool:
    """Whether a text has the form `01:02:03:04`, with or without subframes."""
    return bool(_TIMECODE.fullmatch(text))


def parse_timecode(text: str, rate: FrameRate) -> float | None:
    """The seconds since `00:00:00:00`; None if the text is no timecode at this rate."""
    found = _TIMECODE.fullmatch(text)
    if found is None:
        return None
    nominal, frame = round(rate.speed), Fraction(found[5].replace(",", "."))
    if frame >= nominal:
        return None
    minutes = int(found[1]) * 60 + int(found[2])
    frames = (minutes * 60 + int(found[3])) * nominal + frame
    if nominal % 30 == 0 and (rate.drops or (found[4] == ";" and rate.speed != nominal)):
        frames -= nominal // 15 * (minutes - minutes // 10)  # in all but every tenth minute
    return round(float(frames / rate.speed), 9)
