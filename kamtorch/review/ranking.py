"""Teach a profile the user's decisions, and let it rank what is not decided yet."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import torch

from kamtorch.api import Profile
from kamtorch.io.changes import Version, file_version
from kamtorch.io.stores.edits import Edit
from kamtorch.pipeline import EventPool, choose_tools
from kamtorch.regions import Region
from kamtorch.review.take import TakeReview, new_id

_DECIMALS = 3  # of a stored confidence; a smaller change is not worth saving a file for
_LEAST_FIND = 0.3  # confidence; the page calls a fainter find music, so it is no help

Lessons = tuple[list[Region], list[Region]]  # the noises, and the music


class Ranking:
    """One profile for all takes. With a `path`, it begins as that file and is saved there."""

    def __init__(
        self, takes: Sequence[TakeReview], kinds: Collection[str], path: Path | None = None
    ) -> None:
        self.path, self._kinds = path, kinds
        self.profile = Profile.load(path) if path and path.exists() else Profile()
        self._version: Version | None = None
        self._pools = {take: EventPool.of(take.pipeline, take.survey) for take in takes}
        self._taught: dict[TakeReview, Lessons] = {}
        # What the file knows of these recordings, and their edits do not, must not be lost.
        self._earlier = self.profile.examples
        for take, pool in self._pools.items():
            if (known := self._earlier.get(pool.recording)) is not None:
                own = [edit.region for edit in take.edits.values() if edit.is_users]
                is_apart = [not any(map(Region(*x).overlaps, own)) for x in known.spans.tolist()]
                self._earlier = {
                    **self._earlier,
                    pool.recording: known.rows(torch.tensor(is_apart)),
                }

    @torch.no_grad()
    def learn(self) -> bool:
        """Take in the decisions as they are now, and save the profile. False if none changed."""
        lessons = {take: _lessons(take.edits.values()) for take in self._pools}
        changed = {self._pools[x].recording for x in lessons if lessons[x] != self._taught.get(x)}
        if not changed:
            return False
        self._take_in_other_writers()
        for recording in sorted(changed):
            pools = {take: x for take, x in self._pools.items() if x.recording == recording}
            nothing = next(iter(pools.values())).examples([], [])
            self.profile.replace(recording, self._earlier.get(recording, nothing))
            for take, pool in pools.items():
                if any(lessons[take]):
                    self.profile.extend(recording, pool.examples(*lessons[take]))
        if self.path:
            self.profile.save(self.path)
            self._version = file_version(self.path)
        self._taught = lessons
        return True

    def first_edits(self, take: TakeReview) -> dict[str, Edit]:
        """For a take that nobody has seen: what is sure with the profile begins accepted."""
        ranked, found = (
            self.ranked(take, take.edits, least=0),
            self._pools[take].events(self.profile),
        )
        cold, first = self._pools[take].events(), {}
        for key, edit in ranked.items():
            match = _match(edit.region, found)
            if edit.is_users or edit.state != "undecided":
                first[key] = edit
            elif match and not match.doubtful:
                region = replace(edit.region, doubtful=False)
                first[key] = edit._replace(region=region, state="accepted")
            elif match or not _match(edit.region, cold):
                first[key] = edit
        return first

    def resumed_edits(self, take: TakeReview) -> dict[str, Edit]:
        """For a take with earlier edits: ranked again, but with the same output as before."""
        edits = take.edits
        return {
            key: edit if key not in edits or edit.state == edits[key].state else edits[key]
            for key, edit in self.ranked(take, edits).items()
        }

    @torch.no_grad()
    def ranked(
        self,
        take: TakeReview,
        edits: Mapping[str, Edit],
        shown: object = None,
        least: float = _LEAST_FIND,
    ) -> dict[str, Edit]:
        """The edits with new confidences and new finds. No decision of the user's changes.

        A new find needs the `least` confidence. One that the profile no longer lists is taken out,
        unless its id is `shown`.
        """
        pool = self._pools[take]
        found, ranked, unlisted = pool.events(self.profile), dict(edits), {}
        for key, edit in edits.items():
            is_open = edit.state == "undecided" or (edit.accepted and not edit.is_users)
            if not is_open or edit.region.confidence is None or edit.region.kind == "applause":
                continue
            match = _match(edit.region, found)
            if not match and edit.by == "profile" and not edit.accepted and key != shown:
                del ranked[key]
            elif match:
                ranked[key] = _reranked(edit, match)
            elif self.profile.examples:
                unlisted[key] = edit.region
        if unlisted:
            events = self._unlisted(pool, list(unlisted.values()))
            ranked |= {
                key: _reranked(edits[key], x) for key, x in zip(unlisted, events, strict=True)
            }
        # An event that the detector lists and the edits lack was moved, or left out of a list.
        cold, taken = pool.events(), [edit.region for edit in ranked.values()]
        finds = []
        for event in found:
            before = _match(event, cold)
            has_risen = (event.confidence or 0) > max((before and before.confidence) or 0, least)
            if has_risen and (event.kind or "unknown") in self._kinds and not _match(event, taken):
                finds.append(replace(event, doubtful=True))
        surveys = take.survey.microphones.values()
        for event in choose_tools(take.pipeline.model, surveys, finds, widen=True):
            ranked[new_id()] = Edit.proposed(event, "undecided", "profile")
        return ranked

    def _take_in_other_writers(self) -> None:
        """Another review may have saved its own recordings in the file meanwhile."""
        if self.path and self._version and self.path.exists():
            if file_version(self.path) == self._version:
                return
            own = {pool.recording for pool in self._pools.values()}
            for recording, examples in Profile.load(self.path).examples.items():
                if recording not in own:
                    self.profile.replace(recording, examples)

    def _unlisted(self, pool: EventPool, regions: list[Region]) -> list[Region]:
        """Events that are too unlikely to be listed, with their confidences all the same."""
        _, features, logits, _ = pool.examples(regions, []).rows(torch.arange(len(regions)))
        chances = (logits + self.profile.ranker(features, logits)).sigmoid().tolist()
        pairs = zip(regions, chances, strict=True)
        return [replace(region, confidence=chance, doubtful=True) for region, chance in pairs]


def _lessons(edits: Iterable[Edit]) -> Lessons:
    """Only single decisions teach: deciding the rest in one step follows the profile's advice."""
    own = [edit for edit in edits if edit.by == "user" and edit.region.tool != "keep"]
    noises, music = (
        [Region(*x.region, kind=x.region.kind) for x in own if x.state == state]
        for state in ("accepted", "rejected")
    )
    return sorted(noises, key=tuple), sorted(music, key=tuple)


def _reranked(edit: Edit, now: Region) -> Edit:
    """An event that began accepted is put up for a decision while the profile doubts it.

    No other event is accepted here, since a decision must not cause repairs that nobody has heard.
    """
    confidence = round(now.confidence or 0, _DECIMALS)
    has_fallen = confidence < round(edit.region.confidence or 0, _DECIMALS)
    if edit.accepted and not (now.doubtful and has_fallen):
        return edit
    is_sure = not (edit.is_users or edit.region.doubtful or now.doubtful)
    region = replace(edit.region, confidence=confidence)
    return edit._replace(region=region, state="accepted" if is_sure else "undecided")


def _match(region: Region, events: Iterable[Region]) -> Region | None:
    """The event that shares most time with a region."""
    overlapping = filter(region.overlaps, events)
    return max(
        overlapping, key=lambda x: min(x.end, region.end) - max(x.start, region.start), default=None
    )
