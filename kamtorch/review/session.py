"""A take under review: its edits, the preview of each, and the writing of the output."""

import base64
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import torch

from kamtorch.errors import KamtorchError
from kamtorch.io.stores.edits import Edit, accepted_regions, load_written, save_edits, stamp
from kamtorch.pipeline import ByMicrophone, Take, TakeSurvey, marked_regions
from kamtorch.progress import Progress
from kamtorch.recordings import fade_ends
from kamtorch.regions import Region, checked_regions
from kamtorch.report import axis, spectrograms
from kamtorch.review.tiles import COLUMNS, FINEST, Tiles

_CONTEXT, _LONGEST_CLIP = 1.0, 20.0  # seconds

#: Writes the output for some regions, and returns its files and what to tell the user.
Writer = Callable[[list[Region], Progress], tuple[list[Path], list[str]]]


class StaleError(KamtorchError):
    """The edits have changed since the page read them."""


class ReviewSession:
    """Every method takes and returns JSON's types, and may be called from any thread."""

    def __init__(
        self,
        take: Take,
        pipeline: ByMicrophone,
        survey: TakeSurvey,
        edits: Sequence[Edit],
        sidecar: Path,
        write: Writer,
    ) -> None:
        self.take, self.pipeline, self.survey, self.sidecar = take, pipeline, survey, sidecar
        self.tiles = Tiles(take)
        self.seconds = take.samples / take.sample_rate
        self.edits, self.revision = list(edits), 0
        self.written_share = 0.0
        self._write = write
        self._saving, self._computing = threading.Lock(), threading.Lock()
        self._written = load_written(sidecar)
        save_edits(sidecar, self.edits, self.seconds, self._written)

    def state(self) -> dict[str, Any]:
        """All that the page needs to begin."""
        return {
            "name": self.take.files[0].path.name,
            "sidecar": self.sidecar.name,
            "seconds": self.seconds,
            "rate": self.take.sample_rate,
            "views": [view.name for view in self.tiles.views],
            "axis": axis(self.take.sample_rate),
            "tiles": {"columns": COLUMNS, "finest": FINEST},
            "revision": self.revision,
            "events": [edit.as_json() for edit in self.edits],
        }

    def save(self, revision: object, events: object) -> dict[str, int]:
        """Replace the edits, unless another page has done so meanwhile."""
        if not isinstance(events, list):
            raise KamtorchError("the events must be a list")
        edits = [Edit.of(entry) for entry in events]
        checked_regions([edit.region for edit in edits], self.seconds)
        with self._saving:
            if revision != self.revision:
                raise StaleError("another page has changed the edits; reload this one")
            save_edits(self.sidecar, edits, self.seconds, self._written)
            self.edits, self.revision = edits, self.revision + 1
            return {"revision": self.revision}

    @torch.no_grad()
    def preview(self, number: int, view: int) -> dict[str, Any]:
        """An event as the output would have it if it were accepted: pictures, and exact samples."""
        edits, rate, shown = list(self.edits), self.take.sample_rate, self.tiles.views[view]
        edits[number] = edits[number]._replace(accepted=True)
        region = edits[number].to_repair()
        start = max(region.start - _CONTEXT, 0)
        clip = Region(start, min(region.end + _CONTEXT, start + _LONGEST_CLIP, self.seconds))
        first, last = (round(time * rate) for time in clip)
        before = self.take.read_file(shown.file, first, last)[shown.channels]
        channels = [self.take.parts[shown.file][channel] for channel in shown.channels]
        removed, note = torch.zeros(self.take.channels, last - first), ""
        with self._computing:
            regions = marked_regions(self.pipeline.model, self.survey, accepted_regions(edits))
            for patch in self.pipeline.patches([self.survey], [regions], clip, channels):
                patch.add_to(removed, first)
                note = patch.verified[region].note if region in patch.verified else note
        after = before - removed[channels]
        clips = [fade_ends(x, rate) for x in (before, after, before - after)]
        return {
            "start": clip.start,
            "end": clip.end,
            "note": note,
            "channels": len(channels),
            "pictures": spectrograms(clips, rate, is_compact=False),
            "sounds": [
                base64.b64encode(x.numpy().astype("<f4").tobytes()).decode() for x in clips[:2]
            ],
        }

    def write(self) -> dict[str, list[str]]:
        """Write the output for the accepted events."""
        with self._computing, self.take.lock:
            self.written_share = 0.0
            files, lines = self._write(accepted_regions(self.edits), self._advance)
            with self._saving:
                self._written = [*self._written, *map(stamp, files)]
                save_edits(self.sidecar, self.edits, self.seconds, self._written)
            return {"lines": lines}

    def _advance(self, share: float) -> None:
        self.written_share = share
