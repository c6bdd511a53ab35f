"""Keep a file's latest decoded blocks, since excerpts overlap and the writer follows the repair."""

from collections import OrderedDict

import numpy as np

from kamtorch.io.audio.pcm import SAMPLE_BITS
from kamtorch.io.audio.reading import AudioFile

_BLOCK = 2**14  # frames; small, so that a short read decodes little that it does not need
_EXACT_BITS = 24  # the most that float32 holds of an integer sample


class RecentBlocks:
    """Reads a file, and remembers about `capacity` frames."""

    def __init__(self, file: AudioFile, capacity: int) -> None:
        self.file = file
        self._most = capacity // _BLOCK + 2
        self._blocks: OrderedDict[int, np.ndarray] = OrderedDict()
        self._is_exact = file.subtype == "FLOAT" or SAMPLE_BITS.get(file.subtype, 64) <= _EXACT_BITS

    def read(self, start: int, stop: int) -> np.ndarray:
        """Samples `(channels, stop - start)` in float32."""
        result = np.empty((self.file.channels, stop - start), np.float32)
        for index in _blocks_of(start, stop):
            first = index * _BLOCK
            if index not in self._blocks:
                last = min(first + _BLOCK, self.file.samples)
                self._blocks[index] = self.file.frames(first, last, "float32")
            self._blocks.move_to_end(index)
            part = self._blocks[index][max(start - first, 0) : stop - first]
            result[:, max(first - start, 0) :][:, : len(part)] = part.T
            if len(self._blocks) > self._most:
                self._blocks.popitem(last=False)
        return result

    def frames(self, start: int, stop: int) -> np.ndarray:
        """Exact samples `(stop - start, channels)`. Nothing is remembered of these."""
        wanted = _blocks_of(start, stop)
        if not (self._is_exact and wanted and all(index in self._blocks for index in wanted)):
            return self.file.frames(start, stop)
        joined = np.concatenate([self._blocks[index] for index in wanted], dtype=np.float64)
        return joined[start - wanted[0] * _BLOCK :][: stop - start]


def _blocks_of(start: int, stop: int) -> range:
    return range(start // _BLOCK, -(-stop // _BLOCK)) if start < stop else range(0)
