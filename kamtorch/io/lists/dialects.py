"""Write regions as the lists that editors import."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from kamtorch.errors import KamtorchError
from kamtorch.io.lists.names import escape_formulas, name_with_band, name_with_settings
from kamtorch.io.lists.times import format_time
from kamtorch.regions import Region

#: The editors whose lists can be written, and the suffix that each expects.
DIALECTS = {"audacity": ".txt", "reaper": ".csv", "audition": ".csv"}


def format_labels(regions: Iterable[Region], dialect: str = "audacity") -> str:
    """Format `regions` as a list for the editor `dialect`, one of `DIALECTS`.

    >>> format_labels([Region(1.5, 2, label="cough")])
    '1.500000\\t2.000000\\tcough\\n'
    """
    writers = {"audacity": _audacity, "reaper": _reaper, "audition": _audition}
    if dialect not in writers:
        raise KamtorchError(f"{dialect!r} is not a kind of list; give one of {', '.join(DIALECTS)}")
    return "".join(f"{line}\n" for line in writers[dialect](regions))


def format_events(events: Iterable[Region], dialect: str) -> bytes:
    """Events under their titles, in UTF-8, which editors read whatever the terminal's encoding."""
    titled = [replace(event, label=event.title) for event in sorted(events, key=tuple)]
    return format_labels(titled, dialect).encode(errors="replace")


def _audacity(regions: Iterable[Region]) -> Iterator[str]:
    for region in regions:
        yield f"{region.start:.6f}\t{region.end:.6f}\t{name_with_settings(region)}"
        if region.low is not None or region.high is not None:
            low, high = (-1 if edge is None else edge for edge in (region.low, region.high))
            yield f"\\\t{low:.6f}\t{high:.6f}"


def _reaper(regions: Iterable[Region]) -> Iterator[str]:
    yield "#,Name,Start,End,Length"
    for number, region in enumerate(regions, 1):
        start, end, length = _clock_times(region)
        name = escape_formulas(name_with_band(region))
        name = _quoted(name) if set(name) & set(',;"') else name
        kind, extent = ("M", ",") if region.start == region.end else ("R", f"{end},{length}")
        yield f"{kind}{number},{name},{start},{extent}"


def _audition(regions: Iterable[Region]) -> Iterator[str]:
    yield "Name\tStart\tDuration\tTime Format\tType\tDescription"
    for region in regions:
        start, _, length = _clock_times(region)
        name = escape_formulas(name_with_band(region))
        name = _quoted(name) if name.startswith('"') else name
        yield f"{name}\t{start}\t{length}\tdecimal\tCue\t"


def _clock_times(region: Region) -> list[str]:
    """The start, end and length, to the millisecond. A range never shrinks to a point."""
    start = max(round(region.start, 3), 0)
    end = max(round(region.end, 3), start + 0.001 * (region.end > region.start))
    return [format_time(seconds, 3) for seconds in (start, end, end - start)]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
