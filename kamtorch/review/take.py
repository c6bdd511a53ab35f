"""One take under review: its edits, their file, and whether its output matches them."""

import hashlib
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

from kamtorch.errors import KamtorchError
from kamtorch.io.stores.edits import Edit, accepted_regions, load_written, save_edits, stamp
from kamtorch.pipeline import ByMicrophone, Take, TakeSurvey
from kamtorch.progress import Progress
from kamtorch.regions import Region
from kamtorch.report import axis
from kamtorch.review.tiles import Tiles


class Output(NamedTuple):
    """Where and how a take is written."""

    files: list[Path]
    write: Callable[[list[Region], Progress], list[str]]  # returns what to tell the user
    settings: str  # all else that shapes the files, such as the method
    force: bool  # whether to replace files that the page did not write, without asking


class TakeReview:
    """`edits` are keyed by an id that lasts as long as the command. It is replaced, not changed."""

    def __init__(
        self,
        take: Take,
        pipeline: ByMicrophone,
        survey: TakeSurvey,
        edits: Iterable[Edit],
        sidecar: Path,
        output: Output,
    ) -> None:
        self.take, self.pipeline, self.survey = take, pipeline, survey
        self.sidecar, self.output = sidecar, output
        self.name = take.files[0].path.name
        self.seconds = take.samples / take.sample_rate
        self.tiles = Tiles(take)
        self._saving = threading.RLock()
        self._written = load_written(sidecar)
        self._replaceable: set[str] = set()
        self.store({new_id(): edit for edit in edits})

    def describe(self) -> dict[str, Any]:
        """What the page needs to draw it."""
        return {
            "name": self.name,
            "sidecar": self.sidecar.name,
            "output": ", ".join(file.name for file in self.output.files),
            "seconds": self.seconds,
            "rate": self.take.sample_rate,
            "views": [view.name for view in self.tiles.views],
            "axis": axis(self.take.sample_rate),
        }

    def store(self, edits: Mapping[str, Edit]) -> None:
        """Replace the edits. If their file cannot be written, nothing changes."""
        with self._saving:
            in_order = sorted(edits.values(), key=lambda edit: tuple(edit.region))
            save_edits(self.sidecar, in_order, self.seconds, self._written)
            self.edits, self._digest = edits, self._digest_of(accepted_regions(in_order))

    def output_state(self) -> str:
        """`missing`, `current`, `stale`, or `foreign` if replacing it needs the user's word."""
        stamps = self._stamps()
        if not self.output.force and stamps - self._written.keys() - self._replaceable:
            return "foreign"
        matching = [x for x in stamps if self._written.get(x) == self._digest]
        if len(matching) == len(self.output.files):
            return "current"
        return "stale" if stamps else "missing"

    def allow_replacing(self) -> None:
        """Let the page replace the output's files as they are now, whoever wrote them."""
        self._replaceable = self._stamps()

    def write(self, progress: Progress) -> list[str]:
        """Write the output for the events that are accepted now."""
        if self.output_state() == "foreign":
            names = ", ".join(map(str, self.output.files))
            raise KamtorchError(f"{names} exists, and this page did not write it")
        regions = accepted_regions(self.edits.values())
        lines = self.output.write(regions, progress)
        with self._saving:
            self._written = self._written | dict.fromkeys(self._stamps(), self._digest_of(regions))
            self.store(self.edits)
        return lines

    def _stamps(self) -> set[str]:
        return {stamp(file) for file in self.output.files if file.exists()}

    def _digest_of(self, regions: list[Region]) -> str:
        # A browser writes 1.0 as 1, and a note changes no sample.
        facts = [
            [float(x) if isinstance(x, int) else x for x in vars(replace(region, note="")).values()]
            for region in regions
        ]
        return hashlib.sha256(ascii((self.output.settings, facts)).encode()).hexdigest()[:16]


def new_id() -> str:
    """An id for an event, of the kind that the page gives to those that it draws."""
    return str(uuid4())
