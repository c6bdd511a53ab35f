"""What a job stores, and which of the rows that it finds there still hold."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any

import yaml

from kamtorch.io.atomic import write_text
from kamtorch.sweep.files import (
    Row,
    append_rows,
    is_cut_short,
    read_job,
    read_json,
    stream_rows,
    write_csv,
    write_json,
)

__all__ = ["Results", "Row", "read_job", "read_rows", "write_csv", "write_text"]

_RESULTS = "results.csv"
# In the order of writing, so that a mixture that has its row also has its details.
_FILES = ("segments.csv", "detections.csv", _RESULTS)
_ROWS_AT_ONCE = 1000  # that are moved between folders; it bounds the memory


class Results:
    """The folder of one job, with the rows that earlier runs left.

    A row is kept only if its mixture's digest in `audio` is unchanged. Rows of the mixtures in
    `share` are moved here from the job's `other_folders`, so each stands in one file. Rows are
    appended, and only their names stay in memory. Mixtures that failed are tried again.
    """

    def __init__(
        self,
        folder: Path,
        job: Mapping[str, Any],
        config: Mapping[str, Any],
        *,
        audio: Mapping[str, str] | None = None,
        share: Collection[str] = (),
        other_folders: Iterable[Path] = (),
    ) -> None:
        self.folder = folder
        self.failures: dict[str, str] = {}
        self._rows: dict[str, Row] | None = None
        if (folder / _RESULTS).exists():
            read_job(folder)  # which refuses a newer format
        else:
            write_text(folder / "config.yaml", yaml.safe_dump(dict(config), sort_keys=False))
            write_json(folder / "job.json", job)
        with locked(folder):
            #: The names of the mixtures that have their row.
            self.finished = _current_names(folder, audio)
            # Stale rows go first, or the new digests would pass them as current.
            _keep_only(folder, self.finished.__contains__)
            if audio is not None:
                checked = datetime.now(UTC).isoformat(timespec="microseconds")
                write_json(folder / "audio.json", {"checked": checked, "digests": audio})
            for other in other_folders:
                self._take_over(other, audio, set(share))
            (folder / "failures.csv").unlink(missing_ok=True)

    @property
    def rows(self) -> dict[str, Row]:
        """Every row by its mixture's name. The first use reads them into memory."""
        if self._rows is None:
            self._rows = {row["mixture"]: row for row in stream_rows(self.folder / _RESULTS)}
        return self._rows

    @contextmanager
    def working(self) -> Iterator[None]:
        """Hold the folder. A second run of the same job waits here, and then finds the rows."""
        with locked(self.folder):
            self.finished, self._rows = _current_names(self.folder, None), None
            _keep_only(self.folder, self.finished.__contains__)
            yield

    def add(
        self, rows: Iterable[Row], segments: Iterable[Row] = (), detections: Iterable[Row] = ()
    ) -> None:
        """Store the `rows` of mixtures that have none yet, with their details."""
        new = {row["mixture"]: row for row in rows if row["mixture"] not in self.finished}
        for file, table in zip(_FILES, (segments, detections, new.values()), strict=True):
            kept = (row for row in table if row["mixture"] in new)
            append_rows(self.folder / file, sorted(kept, key=lambda row: row["mixture"]))
        self.finished |= new.keys()
        if self._rows is not None:
            self._rows |= new

    def fail(self, mixture: str, cause: str) -> None:
        """Note why a `mixture` has no row."""
        self.failures[mixture] = cause
        append_rows(self.folder / "failures.csv", [{"mixture": mixture, "error": cause}])

    def _take_over(self, other: Path, audio: Mapping[str, str] | None, share: set[str]) -> None:
        if not (other / _RESULTS).exists():
            return
        read_job(other)
        # Shards take turns at the folder that they split. One that is still at work is only read.
        with locked(other, name=".moving"), locked(other, wait=False) as is_idle:
            wanted = _current_names(other, audio) & share - self.finished
            for file in _FILES:
                rows = (row for row in stream_rows(other / file) if row["mixture"] in wanted)
                while some := list(islice(rows, _ROWS_AT_ONCE)):
                    append_rows(self.folder / file, some)
            self.finished |= wanted
            if is_idle:
                _keep_only(other, lambda name: name not in share)


@contextmanager
def locked(folder: Path, wait: bool = True, name: str = ".lock") -> Iterator[bool]:
    """Hold a folder against other processes, and yield whether it was free.

    The system frees the lock of a process that is killed. Where it has no such locks (Windows, and
    some network drives) there is none, since a stale lock file would block the next run.
    """
    is_free = True
    with ExitStack() as stack:
        try:
            import fcntl

            file = stack.enter_context((folder / name).open("a"))
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            is_free = False
        except (ImportError, OSError):
            pass
        yield is_free


def read_rows(folder: Path, file: str = _RESULTS) -> list[Row]:
    """The rows of one of a job's CSV files, if it has that file."""
    if (folder / file).exists():
        read_job(folder)
    return list(stream_rows(folder / file))


def current_rows(folder: Path, digests: Mapping[str, str] | None) -> Iterator[Row]:
    """A folder's rows, less those that were made of other audio than the `digests` say."""
    # Read first: a job that starts meanwhile can then make a row seem stale, but never current.
    own = read_audio_digests(folder).get("digests", {})
    for row in stream_rows(folder / _RESULTS):
        if digests is None or (own and own.get(row["mixture"]) == digests.get(row["mixture"])):
            yield row


def read_audio_digests(folder: Path) -> dict[str, Any]:
    """The `digests` of a folder's audio, and when it was `checked`. The first release has none."""
    path = folder / "audio.json"
    return read_json(path, checked=str, digests=dict) if path.exists() else {}


def _current_names(folder: Path, digests: Mapping[str, str] | None) -> set[str]:
    return {row["mixture"] for row in current_rows(folder, digests)}


def _keep_only(folder: Path, is_wanted: Callable[[str], bool]) -> None:
    """Drop other mixtures' rows, and whatever a killed job left half written."""
    for path in (folder / file for file in reversed(_FILES)):
        if is_cut_short(path) or not all(is_wanted(row["mixture"]) for row in stream_rows(path)):
            write_csv(path, (row for row in stream_rows(path) if is_wanted(row["mixture"])))
