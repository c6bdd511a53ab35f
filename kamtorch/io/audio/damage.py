"""Find where a decoded stream lost audio, put silence there, and say so."""

from array import array
from collections.abc import Sequence
from typing import IO, NamedTuple

import numpy as np

from kamtorch.io.audio.chunks import COPY_BYTES
from kamtorch.io.lists.times import format_time

_JITTER_SECONDS = 0.005  # containers round their timestamps to a millisecond or so
_STEADY_FRAMES = 4  # a jump that is taken back within these is a sloppy timestamp, not a gap
_LONGEST_FILLED_SECONDS = 600  # beyond this, a jump is more likely a clock that was reset
_SAME_DAMAGE_SECONDS = 1.0  # errors closer than this are reported as one
_MOST_NAMED = 8  # places in one note, which has to stay a readable line


class Gap(NamedTuple):
    """`length` samples are missing before the decoded sample `position`."""

    position: int
    length: int


class Timeline:
    """Collects a decoder's timestamps and errors, and finds the gaps from them."""

    def __init__(self, sample_rate: int, channels: int) -> None:
        self._rate = sample_rate
        self.channels = channels  # of the first frame, to which a decoder converts the others
        self._shape = (sample_rate, channels)
        self._has_kept_rate = True
        self._decoded = 0.0
        self._positions, self._drifts = array("d"), array("d")
        self._errors: list[float] = []
        self._changes: list[float] = []

    def add_frame(self, stamp: int | None, samples: int, sample_rate: int, channels: int) -> None:
        """Note a frame whose timestamp counts samples at the stream's first rate."""
        if not self._decoded:
            self.channels, self._shape = channels, (self._rate, channels)
        if (sample_rate, channels) != self._shape:
            self._shape = (sample_rate, channels)
            self._changes.append(self._decoded)
        # Some containers go on counting at the old rate, which would look like a gap in each frame.
        self._has_kept_rate &= sample_rate == self._rate
        if stamp is not None and self._has_kept_rate:
            self._positions.append(self._decoded)
            self._drifts.append(stamp - self._decoded)
        self._decoded += samples * self._rate / sample_rate

    def add_error(self) -> None:
        """Note that something after the last frame could not be decoded."""
        if not self._errors or self._decoded - self._errors[-1] > _SAME_DAMAGE_SECONDS * self._rate:
            self._errors.append(self._decoded)

    def gaps(self) -> list[Gap]:
        """The gaps that silence should fill."""
        return [gap for gap in self._jumps() if gap.length <= _LONGEST_FILLED_SECONDS * self._rate]

    def notes(self) -> list[str]:
        """Describe the damage, with times that count the filled gaps."""
        gaps, near = self.gaps(), _SAME_DAMAGE_SECONDS * self._rate

        def when(position: float) -> str:
            filled = sum(gap.length for gap in gaps if gap.position < position)
            return format_time((position + filled) / self._rate)

        def spans(some: Sequence[Gap]) -> str:
            named = [f"{n / self._rate:.2f} s at {when(at)}" for at, n in some[:_MOST_NAMED]]
            return _listed(named, len(some))

        def times(positions: Sequence[float]) -> str:
            return _listed([when(at) for at in positions[:_MOST_NAMED]], len(positions))

        starts = np.array([gap.position for gap in gaps])
        errors = [at for at in self._errors if not (abs(starts - at) < near).any()]
        notes = []
        if gaps:
            notes.append(f"audio is missing, and silence keeps the rest in sync: {spans(gaps)}")
        if unfilled := sorted(set(self._jumps()) - set(gaps)):
            notes.append(f"the timestamps jump, by too much to fill the gap: {spans(unfilled)}")
        if errors:
            notes.append(
                f"damaged, or joined from parts, near {times(errors)}; audio may be missing there"
            )
        if self._changes:
            notes.append(
                f"the sample rate or the channels change at {times(self._changes)}; "
                "all is converted to those of the start"
            )
        return notes

    def _jumps(self) -> list[Gap]:
        drifts, jitter = np.array(self._drifts), _JITTER_SECONDS * self._rate
        jumps = []
        for frame in np.flatnonzero(np.diff(drifts) > jitter) + 1:
            before = drifts[max(frame - _STEADY_FRAMES, 0) : frame].max()
            length = drifts[frame : frame + _STEADY_FRAMES].min() - before
            if length > jitter:
                jumps.append(Gap(round(self._positions[frame]), round(length)))
        return jumps


def fill_gaps(decoded: IO[bytes], gaps: Sequence[Gap], frame_bytes: int) -> None:
    """Open up each gap in a file of floats. It works from the end, so it needs no second file."""
    end = decoded.seek(0, 2)
    shift = sum(gap.length for gap in gaps) * frame_bytes
    for gap in reversed(gaps):
        start, size = min(gap.position * frame_bytes, end), gap.length * frame_bytes
        while end > start:
            count = min(COPY_BYTES, end - start)
            end = decoded.seek(end - count)
            block = decoded.read(count)
            decoded.seek(end + shift)
            decoded.write(block)
        shift -= size
        decoded.seek(start + shift)
        for done in range(0, size, COPY_BYTES):
            decoded.write(bytes(min(COPY_BYTES, size - done)))


def length_note(found: float, stated: float) -> str:
    """Say that a file holds other than the seconds that its header states."""
    if found < stated:
        return (
            f"the file is cut short or damaged: it ends at {format_time(found)}, "
            f"but its header counts {format_time(stated)}"
        )
    return (
        f"the header counts only {format_time(stated)}, but the audio goes on to "
        f"{format_time(found)}; all of it is read, so listen to the end"
    )


def _listed(named: list[str], count: int) -> str:
    return ", ".join(named) + (f" and {count - len(named)} more" if count > len(named) else "")
