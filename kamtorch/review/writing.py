"""Write outputs in the background, so that the page can be edited meanwhile."""

import threading
from collections.abc import Iterable
from typing import Any

from kamtorch.errors import KamtorchError
from kamtorch.review.take import TakeReview


class WriteQueue:
    """Writes one take at a time. A take that is asked for during its own write is written again."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: list[TakeReview] = []
        self._current: TakeReview | None = None
        self._share = 0.0
        self._lines: list[str] = []
        self._errors: list[str] = []
        self._is_abandoned = False

    def add(self, takes: Iterable[TakeReview]) -> None:
        """Have these takes written, unless an output matches its edits when its turn comes."""
        with self._changed:
            self._waiting += [take for take in takes if take not in self._waiting]
            if self._current is None and self._waiting:
                self._lines, self._errors = [], []
                self._take_next()
                threading.Thread(target=self._work, name="kamtorch writer").start()

    def status(self) -> dict[str, Any]:
        """What is being written, and what the latest writes had to say."""
        with self._changed:
            return {
                "writing": self._current and self._current.name,
                "share": self._share,
                "waiting": len(self._waiting),
                "lines": list(self._lines),
                "errors": list(self._errors),
            }

    def finish(self) -> None:
        """Wait for every write that was asked for. Ctrl-C abandons them, and leaves no part."""
        with self._changed:
            try:
                self._changed.wait_for(lambda: self._current is None)
            except KeyboardInterrupt:
                self._is_abandoned, self._waiting = True, []
                self._changed.wait_for(lambda: self._current is None)
                raise

    def _take_next(self) -> TakeReview | None:
        with self._changed:
            self._current, self._share = self._waiting.pop(0) if self._waiting else None, 0.0
            self._changed.notify_all()
            return self._current

    def _work(self) -> None:
        take = self._current
        while take:
            try:
                if take.output_state() != "current":
                    self._lines += take.write(self._advance)
            except Exception as error:  # whatever it was, the page must not wait for ever
                cause = error if isinstance(error, KamtorchError | OSError) else repr(error)
                self._errors.append(f"{take.name} was not written: {cause}")
            take = self._take_next()

    def _advance(self, share: float) -> None:
        if self._is_abandoned:
            raise KamtorchError("the command was stopped")
        self._share = share
