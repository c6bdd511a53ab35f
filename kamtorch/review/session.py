"""What the page may ask of the takes under review."""

import threading
from collections.abc import Sequence
from typing import Any

from kamtorch.errors import KamtorchError
from kamtorch.io.stores.edits import Edit
from kamtorch.regions import TOOLS, checked_regions
from kamtorch.review.previews import preview
from kamtorch.review.take import TakeReview
from kamtorch.review.tiles import COLUMNS, FINEST
from kamtorch.review.writing import WriteQueue


class StaleError(KamtorchError):
    """The edits have changed since the page read them."""


class ReviewSession:
    """Every method takes and returns JSON's types, and may be called from any thread.

    An event is an `Edit`'s JSON with its `id` and the number of its `take`.
    """

    def __init__(self, takes: Sequence[TakeReview]) -> None:
        self.takes = takes
        self.revision = 0  # counts the saves, so that a page notices those of another
        self.writes = WriteQueue()
        self._saving, self._previewing = threading.RLock(), threading.Lock()

    def state(self) -> dict[str, Any]:
        """All that the page needs to begin."""
        with self._saving:
            return {
                "takes": [take.describe() for take in self.takes],
                "tiles": {"columns": COLUMNS, "finest": FINEST},
                "tools": TOOLS,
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


def _checked_edit(take: TakeReview, event: Any) -> Edit:
    edit = Edit.of(event)
    checked_regions([edit.region], take.seconds)
    return edit
