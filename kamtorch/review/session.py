"""What the page may ask of the takes under review."""

import threading
from collections.abc import Mapping, Sequence
from typing import Any

from kamtorch.errors import KamtorchError
from kamtorch.io.stores.edits import Edit
from kamtorch.regions import TOOLS, checked_regions
from kamtorch.review.previews import preview
from kamtorch.review.ranking import Ranking
from kamtorch.review.take import TakeReview
from kamtorch.review.tiles import COLUMNS, FINEST
from kamtorch.review.writing import WriteQueue


class StaleError(KamtorchError):
    """The edits have changed since the page read them."""


class ReviewSession:
    """Every method takes and returns JSON's types, and may be called from any thread.

    An event is an `Edit`'s JSON with its `id` and the number of its `take`.
    """

    def __init__(self, takes: Sequence[TakeReview], ranking: Ranking | None) -> None:
        self.takes, self.ranking = takes, ranking
        self.revision = 0  # counts the saves, so that a page notices those of another
        self.writes = WriteQueue()
        self._saving, self._previewing = threading.RLock(), threading.Lock()
        self._ranking = threading.Lock()

    def state(self) -> dict[str, Any]:
        """All that the page needs to begin."""
        with self._saving:
            return {
                "takes": [take.describe() for take in self.takes],
                "tiles": {"columns": COLUMNS, "finest": FINEST},
                "tools": self._tools(),
                "profile": self._profile(),
                "events": self._events(),
                "status": self.status(),
            }

    def status(self) -> dict[str, Any]:
        """Whether each output matches the edits, and what is being written."""
        with self._saving:
            writes = self.writes.status()  # first, so that a write never ends before its output
            outputs = [take.output_state() for take in self.takes]
            return {"revision": self.revision, "outputs": outputs, **writes}

    def save(self, revision: object, events: object) -> dict[str, Any]:
        """Add or replace events. One that has only an id and a take is taken out."""
        if not isinstance(events, list):
            raise KamtorchError("the events must be a list")
        changes: dict[TakeReview, dict[str, Edit | None]] = {}
        for event in events:
            take = self._take_of(event)
            edit = None if event.keys() == {"id", "take"} else _checked_edit(take, event)
            changes.setdefault(take, {})[event["id"]] = edit
        with self._saving:
            if revision != self.revision:
                raise StaleError("another page has changed the edits")
            self.revision += 1
            for take, changed in changes.items():
                take.store({key: x for key, x in {**take.edits, **changed}.items() if x})
            return self.status()

    def rank(self, shown: object = None) -> dict[str, Any]:
        """Learn from the decisions, and rank the undecided again. Edits may be saved meanwhile."""
        with self._ranking:
            if self.ranking and self.ranking.learn():
                for take in self.takes:
                    before = take.edits
                    ranked = self.ranking.ranked(take, before, shown)
                    with self._saving:
                        if (edits := _merged(before, ranked, take.edits)) != take.edits:
                            take.store(edits)
        return self.state()

    def finish(self) -> None:
        """Finish the writes that were asked for, and save the last decisions in the profile."""
        try:
            with self._ranking:
                if self.ranking:
                    self.ranking.learn()
        finally:
            self.writes.finish()

    def preview(self, event: Any, view: int, is_everywhere: bool) -> dict[str, Any]:
        """An event as the output would have it if it were accepted."""
        take = self._take_of(event)
        edit = _checked_edit(take, event)
        with self._previewing:
            others = [other for key, other in take.edits.items() if key != event["id"]]
            return preview(take, edit, others, view, is_everywhere)

    def write(self, may_replace: bool) -> dict[str, Any]:
        """Begin to write every output that does not match its edits. `status` tells the rest."""
        for take in self.takes if may_replace else ():
            take.allow_replacing()
        self.writes.add(self.takes)
        return self.status()

    def _tools(self) -> list[str]:
        own = self.takes[0].pipeline.model.tools
        return [x for x in TOOLS if x == "auto" or x in own or (own and x == "learned")]

    def _profile(self) -> dict[str, Any] | None:
        if not self.ranking:
            return None
        profile, path = self.ranking.profile, self.ranking.path
        return {"decisions": profile.accepted + profile.rejected, "file": path and path.name}

    def _events(self) -> list[dict[str, Any]]:
        return [
            {"id": key, "take": number, **edit.as_json()}
            for number, take in enumerate(self.takes)
            for key, edit in take.edits.items()
        ]

    def _take_of(self, event: Any) -> TakeReview:
        if not isinstance(event, dict) or not isinstance(event.get("id"), str):
            raise KamtorchError("an event must have an id")
        if type(event.get("take")) is not int or not 0 <= event["take"] < len(self.takes):
            raise KamtorchError("an event must have the number of its take")
        return self.takes[event["take"]]


def _merged(
    before: Mapping[str, Edit], ranked: Mapping[str, Edit], now: Mapping[str, Edit]
) -> dict[str, Edit]:
    """The `ranked` version of the edits `before`, except where the user has changed them since."""
    changed = {key: edit for key, edit in now.items() if edit is not before.get(key)}
    taken = [edit.region for edit in changed.values()]
    return {
        key: edit
        for key, edit in ranked.items()
        if key in now or not (key in before or any(map(edit.region.overlaps, taken)))
    } | changed


def _checked_edit(take: TakeReview, event: Any) -> Edit:
    edit = Edit.of(event)
    checked_regions([edit.region], take.seconds)
    return edit
