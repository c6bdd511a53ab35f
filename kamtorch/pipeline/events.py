"""Lists of events: merging them, and sorting them into repaired and left alone."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from kamtorch.errors import KamtorchError, require_choice
from kamtorch.regions import KINDS, Region

_SHORTEST_REST = 0.8  # seconds; a shorter remainder of an event is just a looser edge of the same
#: The kinds that have detectors of their own. Such events may overlap others, in another band.
BOXED_KINDS = ("click", "tone", "thump")
_CLICK_EVENT = 1.0  # seconds; the networks draw a region up to this long around a bare click


class Outcomes(NamedTuple):
    """A recording's events, each list in order of time."""

    repaired: list[Region]
    doubtful: list[Region]

    @staticmethod
    def of(events: Sequence[Region], beside: Sequence[Region] = ()) -> "Outcomes":
        """Sort detected events. The user's regions `beside` them are all repaired."""
        events = [event for event in events if not any(map(event.overlaps, beside))]
        sure = sorted([*beside, *(event for event in events if not event.doubtful)], key=tuple)
        return Outcomes(sure, [event for event in events if event.doubtful])

    def with_doubtful(self, events: Iterable[Region]) -> "Outcomes":
        """With further events that are left alone."""
        return self._replace(doubtful=sorted([*self.doubtful, *events], key=tuple))

    def after(self, verified: Mapping[Region, Region]) -> "Outcomes":
        """With each region as it was verified. One whose repair was refused is left alone."""
        repaired, refused = [], []
        for region in self.repaired:
            result = verified.get(region, region)
            if result.strength or not region.strength:
                repaired.append(result)
            else:
                refused.append(replace(result, strength=region.strength, doubtful=True))
        return self._replace(repaired=repaired).with_doubtful(refused)

    def listed(self, doubtful: bool = True) -> list[Region]:
        """One list in order of time, with or without the doubtful events."""
        return sorted([*self.repaired, *self.doubtful * doubtful], key=tuple)


def joined(regions: Iterable[Region]) -> list[Region]:
    """Regions in order of time, with those that touch made one."""
    whole: list[Region] = []
    for region in sorted(regions, key=tuple):
        if whole and region.start <= whole[-1].end:
            earlier = whole.pop()
            surer = max(earlier, region, key=lambda part: part.confidence or 0)
            both = replace(surer, start=earlier.start, end=max(earlier.end, region.end))
            levels = [x.audibility for x in (earlier, region) if x.audibility is not None]
            both = replace(both, audibility=max(levels, default=None))
            region = covering(both, [earlier.band, region.band])
        whole.append(region)
    return whole


def covering(region: Region, bands: Iterable[Sequence[float]]) -> Region:
    """The region with the narrowest band that holds all of these; reversed bands are empty."""
    edges = [edge for low, high in bands if low < high for edge in (low, high)] or [0, math.inf]
    low, high = min(edges), max(edges)
    return replace(region, low=low or None, high=high if high < math.inf else None)


def merged(events: Iterable[Region]) -> list[Region]:
    """One list from those of several excerpts or microphones, with each event once."""
    events = list(events)
    boxes = _boxes([x for x in events if x.kind in BOXED_KINDS])
    applause = joined(x for x in events if x.kind == "applause")
    others = [x for x in events if x.kind not in ("applause", *BOXED_KINDS)]
    listed = applause + _outside(joined(x for x in others if not x.doubtful), applause)
    listed += _outside(joined(x for x in others if x.doubtful), listed)
    listed = [x for x in listed if not any(_explains(box, x) for box in boxes)]
    boxes = [
        box for box in boxes if not any(map(box.overlaps, listed if box.doubtful else applause))
    ]
    return sorted(listed + boxes, key=tuple)


def _boxes(events: list[Region]) -> list[Region]:
    """Each box once. Boxes are the same if they share a kind, some time and most of their band."""
    done: list[Region] = []
    current: list[Region] = []
    for event in sorted(events, key=tuple):
        done += [x for x in current if x.end < event.start]
        current = [x for x in current if x.end >= event.start]
        same = [x for x in current if x.kind == event.kind and _share_a_band(x, event)]
        current = [x for x in current if x not in same] + joined([*same, event])
    return done + current


def _share_a_band(first: Region, second: Region) -> bool:
    lows, highs = zip(first.band, second.band, strict=True)
    return min(highs) - max(lows) >= min(highs[0] - lows[0], highs[1] - lows[1]) / 2


def _explains(box: Region, event: Region) -> bool:
    """Whether what the networks found is only a sure box's sound, drawn more loosely."""
    if box.doubtful or event.kind == "applause" or not box.overlaps(event):
        return False
    if box.kind == "click":
        return event.end - event.start <= _CLICK_EVENT
    return event.doubtful


def _outside(events: list[Region], taken: list[Region]) -> list[Region]:
    """The parts of the events that the `taken` ones do not cover."""
    kept = []
    for event in events:
        covers = sorted(filter(event.overlaps, taken), key=tuple)
        edges = [event.start, *(edge for cover in covers for edge in cover), event.end]
        pieces = zip(edges[::2], edges[1::2], strict=True)
        kept += [
            replace(event, start=start, end=end)
            for start, end in pieces
            if not covers or end - start >= _SHORTEST_REST
        ]
    return kept


def kinds_to_repair(only: Collection[str] | None, keep: Collection[str] | None) -> set[str]:
    """Those in `only`, or else all but applause; less those in `keep`."""
    return (set(KINDS) - {"applause"} if only is None else _kinds(only)) - _kinds(keep or ())


def of_kinds(events: Iterable[Region], kinds: Collection[str]) -> list[Region]:
    """The events, with those of other kinds left alone."""
    return [
        event
        if (event.kind or "unknown") in kinds or event.doubtful
        else replace(event, doubtful=True, note="this kind is kept")
        for event in events
    ]


def _kinds(names: Collection[str]) -> set[str]:
    if not isinstance(names, Collection):
        raise KamtorchError(f"{names!r} is not a list of kinds; give some of {', '.join(KINDS)}")
    listed = [names] if isinstance(names, str) else names
    return {require_choice("a kind", name, *KINDS) for name in listed}
