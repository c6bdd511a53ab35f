"""Put a region's band, strength and tool into a marker's name, and take them out again."""

import math
import re
from dataclasses import replace

from kamtorch.errors import KamtorchError
from kamtorch.io.lists.times import parse_number
from kamtorch.regions import Region

_BAND = re.compile(r"(?:^| )\[(?:(\d{1,9})-(\d{1,9})|from (\d{1,9})|up to (\d{1,9})) Hz\]$")
_SETTING = re.compile(r" ?\[(strength|tool)[ :=]+([^][]*)\]", re.IGNORECASE)
_DOUBTFUL = re.compile(r"doubtful .+ \((?:\d{1,3}%|unticked)\)")
# A spreadsheet may split an unquoted name at a comma or semicolon, so a cell can start there too.
_FORMULA = r"""(?=['"]*[=+\-@])"""


def one_line(label: str) -> str:
    """A label without tabs, line breaks or other control characters."""
    return " ".join(re.sub("[\0-\x1f]", " ", label).split())


def name_with_band(region: Region) -> str:
    """`cough`, or `squeak [800-4000 Hz]`. The band is widened to whole hertz."""
    low, high = region.band
    if math.isinf(high):
        band = "" if region.low is None else f"[from {math.floor(low)} Hz]"
    elif region.low is None:
        band = f"[up to {math.ceil(high)} Hz]"
    else:
        band = f"[{math.floor(low)}-{math.ceil(high)} Hz]"
    return f"{name_with_settings(region)} {band}".strip()


def name_with_settings(region: Region) -> str:
    """`cough`, or `cough [strength 75%] [tool room-tone]`."""
    strength = f" [strength {region.strength:.0%}]" * (region.strength != 1)
    tool = f" [tool {region.tool}]" * (region.tool != "auto")
    return f"{one_line(region.label)}{strength}{tool}".strip()


def with_setting(region: Region, name: str, text: str) -> Region:
    """Set the `tool` or the `strength` from what a user typed. An empty text changes nothing."""
    text = text.strip().lower()
    if name == "tool" and text:
        return replace(region, tool=re.sub(r"[ _]+", "-", re.sub(r" *\+ *", "+", text)))
    if not text:
        return region
    share = parse_number(text.removesuffix("%"))
    if share is None:
        raise KamtorchError(f"{text[:40]!r} is not a strength; give 0.75 or 75%")
    return replace(region, strength=share / 100 if text.endswith("%") else share)


def with_named_settings(region: Region) -> Region:
    """Move strength and tool from the label to the region; mark `doubtful …` titles doubtful."""
    if settings := _SETTING.findall(region.label):
        for name, text in settings:
            region = with_setting(region, name.lower(), text)
        region = with_named_band(replace(region, label=_SETTING.sub("", region.label).strip()))
    return replace(region, doubtful=True) if _DOUBTFUL.fullmatch(region.label) else region


def with_named_band(region: Region) -> Region:
    """Move a band such as `[800-4000 Hz]` from the end of the label to `low` and `high`."""
    found = _BAND.search(region.label)
    if found is None or (region.low, region.high) != (None, None):
        return region
    edges = (found[1] or found[3], found[2] or found[4])
    low, high = (None if edge is None else float(edge) for edge in edges)
    if high is not None and high <= (low or 0):
        return region
    return replace(region, low=low, high=high, label=region.label[: found.start()])


def escape_formulas(name: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return re.sub(f"(^|[,;]){_FORMULA}", r"\1'", name)


def unescape_formulas(name: str) -> str:
    """The inverse of `escape_formulas`."""
    return re.sub(f"(^|[,;])'{_FORMULA}", r"\1", name)
