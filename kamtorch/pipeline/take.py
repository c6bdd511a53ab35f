"""The files of one take as one recording, on the first file's clock."""

import threading
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import AudioFile
from kamtorch.io.audio.recent import RecentBlocks

_MOST_REMEMBERED = 110.0  # seconds; the writer follows up to three excerpts behind the repair
_LEAST_REMEMBERED = 40.0  # seconds; an excerpt and its distant passages, for each microphone
_REMEMBERED_SAMPLES = 2**26  # on all channels together, 256 MB


class Take:
    """A `Recording` with the channels of all its files, and as long as the first.

    Files are aligned by their BWF time references if all have one, and else by their starts.
    """

    def __init__(self, files: Sequence[AudioFile], offsets: Sequence[int] | None = None) -> None:
        self.files = files
        main = files[0]
        self.sample_rate, self.samples = main.sample_rate, main.samples
        edges = list(accumulate((file.channels for file in files), initial=0))
        self.channels = edges[-1]
        #: Each file's channels among all.
        self.parts = [range(*edge) for edge in pairwise(edges)]
        self._clocks = [file.time_reference for file in files if file.time_reference is not None]
        clocks = self._clocks if len(self._clocks) == len(files) else [0] * len(files)
        #: The take's sample at which each file begins.
        self.offsets = offsets or [clock - clocks[0] for clock in clocks]
        #: Held while the files are read, since each has one position.
        self.lock = threading.RLock()
        seconds = _REMEMBERED_SAMPLES / self.channels / self.sample_rate
        capacity = round(min(max(seconds, _LEAST_REMEMBERED), _MOST_REMEMBERED) * self.sample_rate)
        self._recent = [RecentBlocks(file, capacity) for file in files]
        for file, offset in zip(files, self.offsets, strict=True):
            if file.sample_rate != main.sample_rate:
                raise KamtorchError(
                    f"{file.path} is at {file.sample_rate} Hz and {main.path} at "
                    f"{main.sample_rate} Hz; linked files must have one sample rate"
                )
            if not -file.samples < offset < main.samples:
                raise KamtorchError(
                    f"{file.path} and {main.path} share no moment by their time references; "
                    "linked files must be of one take"
                )

    def read(self, start: int, stop: int) -> Tensor:
        """Samples `(channels, stop - start)`, silent where a file has none."""
        return self.read_channels(range(self.channels), start, stop)

    def read_channels(self, channels: Sequence[int], start: int, stop: int) -> Tensor:
        """The same for some channels. Only their files are decoded."""
        places = [
            place for place, part in enumerate(self.parts) if any(x in part for x in channels)
        ]
        pieces = [self.read_file(place, start, stop) for place in places]
        audio = torch.cat(pieces) if pieces[1:] else pieces[0]
        read = [channel for place in places for channel in self.parts[place]]
        return audio if read == list(channels) else audio[list(map(read.index, channels))]

    def read_file(self, place: int, start: int, stop: int) -> Tensor:
        """The same for the channels of one file."""
        file, offset = self.files[place], self.offsets[place]
        first, last = (min(max(sample - offset, 0), file.samples) for sample in (start, stop))
        lead = min(max(offset - start, 0), stop - start)
        with self.lock:
            audio = torch.from_numpy(self._recent[place].read(first, last))
        trail = stop - start - lead - last + first
        return pad(audio, (lead, trail)) if lead or trail else audio

    def frames(self, place: int, start: int, stop: int) -> np.ndarray:
        """One file's exact samples `(stop - start, channels)`, counted from its own start."""
        with self.lock:
            return self._recent[place].frames(start, stop)

    def name(self, channels: Sequence[int]) -> str:
        """What to call a microphone: its file, and its channels if the file has others."""
        file, part = next(
            x for x in zip(self.files, self.parts, strict=True) if channels[0] in x[1]
        )
        numbers = "+".join(str(channel - part.start + 1) for channel in channels)
        return file.path.name + f" channel {numbers}" * (len(channels) < len(part))

    def notes(self) -> Iterator[str]:
        """What a user should know about how the files line up."""
        main, rate = self.files[0], self.sample_rate
        if 0 < len(self._clocks) < len(self.files):
            yield "not every file has a time reference, so all are taken to start together"
        for file, offset in zip(self.files, self.offsets, strict=True):
            if offset:
                side = "after" if offset > 0 else "before"
                yield f"{file.path} starts {abs(offset) / rate:.3f} s {side} {main.path}"
            if beyond := max(-offset, 0) + max(offset + file.samples - self.samples, 0):
                yield f"{beyond / rate:.3f} s of {file.path} lie outside {main.path}: only copied"


def other_takes(take: Take, files: Sequence[AudioFile]) -> dict[str, Take]:
    """Other performances by name. Each is one file with all channels, or files as `take` has."""
    main, takes, rest = take.files[0], [], list(files)
    widths = [file.channels for file in take.files]
    for file in files:
        if file.sample_rate != take.sample_rate:
            raise KamtorchError(
                f"{file.path} is at {file.sample_rate} Hz and {main.path} at {take.sample_rate} "
                "Hz; a take to borrow from must have the recording's sample rate"
            )
    while rest:
        count = 1 if rest[0].channels == take.channels else len(widths)
        group, rest = rest[:count], rest[count:]
        if (found := [file.channels for file in group]) not in (widths, [take.channels]):
            given, wanted = ("+".join(map(str, x)) for x in (found, widths))
            advice = ", as one file or as files in the same order" if widths[1:] else ""
            raise KamtorchError(
                f"{group[0].path}: the take's channels are {given} and the recording's {wanted}; "
                f"a take to borrow from must have the same microphones{advice}"
            )
        takes.append(Take(group))
    by_name = {each.files[0].path.name: each for each in takes}
    return by_name if len(by_name) == len(takes) else {str(x.files[0].path): x for x in takes}
