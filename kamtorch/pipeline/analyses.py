"""Keep a method from analysing the same excerpts twice. No result depends on this cache."""

from collections.abc import Sequence

from kamtorch.inference import Batch, read_batch
from kamtorch.methods import Restorer
from kamtorch.recordings import Recording
from kamtorch.stages import Analysis, Decomposition

_Key = tuple[tuple[Recording, ...], Batch]


class AnalysisCache:
    """The latest batch's analysis, and the NMF of the batches that will be repaired.

    Methods with the same transform and NMF may share one cache.
    """

    def __init__(self) -> None:
        self._latest: dict[_Key, Analysis] = {}
        self._fits: dict[_Key, list[Decomposition]] = {}

    def analysis(self, model: Restorer, recordings: Sequence[Recording], batch: Batch) -> Analysis:
        """Read a batch. Files have one read position, so call this from one thread only."""
        key = tuple(recordings), batch
        if key not in self._latest:
            self._latest.clear()
            self._latest[key] = analysis = model.analyse(*read_batch(model, recordings, batch))
            for part, fit in zip(analysis.parts, self._fits.get(key, ()), strict=False):
                part.decomposition = fit
        return self._latest[key]

    def keep_fit(self, recordings: Sequence[Recording], batch: Batch, analysis: Analysis) -> None:
        """Keep a batch's NMF, which is small and was most of its cost."""
        self._fits[tuple(recordings), batch] = [part.decomposition for part in analysis.parts]
