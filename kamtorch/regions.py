"""A stretch of a recording that holds a disturbance."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

from kamtorch.errors import KamtorchError, require_number

__all__ = ["KINDS", "TOOLS", "Region"]

#: What a detector may take an event for.
KINDS = (
    "cough",
    "creak",
    "knock",
    "rustle",
    "voice",
    "unknown",
    "applause",
    "click",
    "tone",
    "thump",
)
#: How a region may be repaired. Several can be joined in order, as in "room-tone+learned".
TOOLS = ("auto", "learned", "room-tone", "attenuate", "interpolate", "borrow", "keep")


@dataclass(frozen=True)
class Region:
    """From `start` to `end` seconds; it unpacks as that pair. Equal times mean "the event here".

    `low` and `high`, in hertz, limit the repair to a band, and `strength` is its share, 0 to 1.
    A detector gives its `confidence`, 0 to 1, and may give one of the `KINDS` and an `audibility`,
    in decibels over what masks the noise. A `doubtful` event is listed, and left as it is unless
    it is passed back as a region to repair. `note` says why, or what a check found.

    `tool` is one of the `TOOLS`. A region that has been repaired has the decibels of its noise's
    `reduction`, and of the `residual` over its surroundings, which is negative for a hole.
    """

    start: float
    end: float
    _: KW_ONLY
    confidence: float | None = None
    low: float | None = None
    high: float | None = None
    label: str = ""
    strength: float = 1.0
    kind: str | None = None
    audibility: float | None = None
    doubtful: bool = False
    note: str = ""
    tool: str = "auto"
    reduction: float | None = field(default=None, compare=False)
    residual: float | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if not (math.isfinite(self.start) and math.isfinite(self.end) and self.start <= self.end):
            raise KamtorchError(
                f"the region {self.start:g}-{self.end:g} s is not valid; "
                "its times must be finite, with the start first"
            )
        require_number("a region's strength", self.strength, 0, 1)
        checked_tool(self.tool)
        low, high = self.band
        if not 0 <= low < high:
            raise KamtorchError(
                f"the band {low:g}-{high:g} Hz is not valid; it must rise from 0 Hz or more"
            )

    def __iter__(self) -> Iterator[float]:
        return iter((self.start, self.end))

    def overlaps(self, other: "Region", margin: float = 0.0) -> bool:
        """Whether the two share some time, or come within `margin` seconds."""
        return self.start < other.end + margin and other.start < self.end + margin

    @property
    def title(self) -> str:
        """What to call it in a list, such as `doubtful cough (41%)`."""
        is_named = self.label not in ("", "disturbance")
        name = self.label if is_named or self.kind in (None, "unknown") else self.kind
        if self.confidence is None:
            return name or ""
        return f"{'doubtful ' * self.doubtful}{name or 'disturbance'} ({self.confidence:.0%})"

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and highest frequency to repair."""
        return self.low or 0.0, math.inf if self.high is None else self.high


def checked_tool(tool: str) -> str:
    """Return one of the `TOOLS`, or several of those that repair, joined by a plus sign."""
    parts = tool.split("+") if isinstance(tool, str) else [tool]
    # "borrow:2" is the second best match.
    parts = ["borrow" if re.fullmatch(r"borrow:[1-9]\d?", str(x)) else x for x in parts]
    if not all(x in TOOLS for x in parts) or (len(parts) > 1 and {"auto", "keep"} & set(parts)):
        raise KamtorchError(f"the tool is {tool!r}; it must be one of {', '.join(TOOLS)}")
    return tool


RegionLike = Region | Sequence[float]


def as_region(region: RegionLike) -> Region:
    """Accept a `Region` or a plain pair of seconds."""
    if isinstance(region, Region):
        return region
    try:
        start, end = map(float, () if isinstance(region, str | bytes) else region)
    except (TypeError, ValueError):
        raise KamtorchError(
            f"{region!r} is not a region; give a Region or a (start, end) pair in seconds"
        ) from None
    return Region(start, end)


def checked_regions(regions: Iterable[RegionLike], duration: float) -> list[Region]:
    """Sort regions by time, refusing any that lies wholly outside the recording."""
    if not isinstance(regions, Iterable):
        raise KamtorchError(f"regions is {regions!r}; give a list of (start, end) pairs in seconds")
    ordered = sorted(map(as_region, regions), key=tuple)
    for start, end in ordered:
        is_inside = 0 <= start <= duration if start == end else start < duration and end > 0
        if not is_inside:
            raise KamtorchError(
                f"the region {start:g}-{end:g} s is outside the recording, "
                f"which runs from 0 to {duration:.3f} s"
            )
    return ordered


def sample_span(region: Region, sample_rate: int, samples: int) -> tuple[int, int]:
    """A region's first sample and the one after its last, kept within the recording."""
    start, stop = (round(min(max(time * sample_rate, 0), samples)) for time in region)
    return start, stop


def overlapping(regions: Iterable[Region], span: tuple[int, int], sample_rate: int) -> list[Region]:
    """The regions that share some time with a span of samples."""
    return [x for x in regions if x.start < span[1] / sample_rate and x.end > span[0] / sample_rate]


def noted(region: Region, note: str) -> Region:
    """The region with a further note, unless it has that one."""
    notes = dict.fromkeys([*region.note.split("; "), *note.split("; ")])
    return replace(region, note="; ".join(filter(None, notes)))


def shifted(regions: Iterable[Region], seconds: float) -> list[Region]:
    """The regions, this much later."""
    return [replace(x, start=x.start + seconds, end=x.end + seconds) for x in regions]
