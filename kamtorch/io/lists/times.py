"""Times as people write them: 62.5, 62,5 or 1:02.5."""

import re
import unicodedata

from kamtorch.errors import KamtorchError
from kamtorch.regions import Region

DAY = 86_400  # seconds
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]?\d(?:\.\d*)?)")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?")
# With both a separator of thousands and a decimal mark, neither can be mistaken for the other.
_GROUPED = re.compile(r"-?\d{1,3}(?:(,\d{3})+\.\d+|(\.\d{3})+,\d+|([ ']\d{3})+(?:[.,]\d+)?)")
_RANGE = re.compile(r"(.+?)(?:[-–—]|\.\.)(.+)")


def parse_number(text: str) -> float | None:
    """A number with a decimal point or comma; None if the text is not a number."""
    text = " ".join(text.lower().replace("−", "-").replace("’", "'").split())
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(next(filter(None, grouped.groups()))[0], "")
    text = text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def parse_time(text: str) -> float | None:
    """Seconds from `62.5`, `62.5 s`, `1:02.5` or `0:01:02.5`; None if the text is no time."""
    text = re.sub(
        r"\s*(s|secs?|seconds?)$", "", unicodedata.normalize("NFKC", text).strip().lower()
    )
    clock = _CLOCK.fullmatch(text.replace(",", "."))
    if clock is None:
        return parse_number(text)
    hours, minutes, seconds = clock.groups()
    if hours and int(minutes) > 59:
        return None
    # Rounded, so that 1:02.3 is the same float as 62.3.
    return round(int(hours or 0) * 3600 + int(minutes) * 60 + float(seconds), 9)


def parse_region(text: str) -> Region:
    """A region from `START-END`, or a point from one time."""
    span = _RANGE.fullmatch(text.strip())
    start, end = map(parse_time, span.groups() if span else (text, text))
    if start is None or end is None or start < 0:
        raise KamtorchError(f"{text!r} is not a time; give 62.5, 1:02.5 or 1:02.5-1:03.2")
    return Region(start, end)


def format_time(seconds: float, decimals: int = 2) -> str:
    """A time as `1:02.50`, or from an hour on as `1:01:02.50`."""
    minutes, rest = divmod(round(max(seconds, 0), decimals), 60)
    hours, minutes = divmod(int(minutes), 60)
    clock = f"{hours}:{minutes:02}" if hours else str(minutes)
    return f"{clock}:{rest:0{3 + decimals if decimals else 2}.{decimals}f}"
