"""The views of a batch that several stages share."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from kamtorch.errors import KamtorchError
from kamtorch.ops.blocks import is_faster_item_by_item
from kamtorch.stages.factorisation.decomposition import Decomposition, SemiSupervisedNMF
from kamtorch.stages.factorisation.nmf import Factors
from kamtorch.stages.transforms.transform import Grid, Transform


class Analysis:
    """Computes each view on first use, so a method pays only for what its stages ask for.

    A given `magnitude` stands in for the transform's own.
    """

    def __init__(
        self,
        audio: Tensor,
        lengths: Tensor,
        transform: Transform,
        magnitude: Tensor | None = None,
        nmf: SemiSupervisedNMF | None = None,
    ) -> None:
        self.audio = audio
        self.lengths = lengths
        self.transform = transform
        self._nmf = nmf
        # In place of `cached_property`, whose lock `torch.compile` cannot trace.
        self._views: dict[object, Any] = {} if magnitude is None else {"magnitude": magnitude}

    def once(self, view: Callable[["Analysis"], Tensor]) -> Tensor:
        """`view(self)`, computed only for the first stage that asks."""
        return self._kept(view, lambda: view(self))

    @property
    def parts(self) -> list["Analysis"]:
        """The batch whole, or its items one by one where that is faster."""
        return self._kept("items", self._items) if is_faster_item_by_item(self.audio) else [self]

    @property
    def grid(self) -> Grid:
        return self.transform.grid

    @property
    def spectrum(self) -> Tensor:
        return self._kept("spectrum", lambda: self.transform(self.audio))

    @property
    def magnitude(self) -> Tensor:
        samples = self.audio.shape[-1]
        return self._kept("magnitude", lambda: self.transform.magnitude(self.spectrum, samples))

    @property
    def valid(self) -> Tensor:
        """Flags `(batch, frames)` for the frames that are not padding."""
        samples = self.audio.shape[-1]
        return self._kept("valid", lambda: self.transform.frames_within(self.lengths, samples))

    @property
    def decomposition(self) -> Decomposition:
        if (nmf := self._nmf) is None:
            raise KamtorchError("a stage needs the NMF, but this method has no `decomposition`")
        return self._kept("decomposition", lambda: nmf(self.magnitude, self.grid, self.valid))

    @decomposition.setter
    def decomposition(self, known: Decomposition) -> None:
        self._views["decomposition"] = known

    @property
    def music(self) -> Tensor:
        """The NMF's estimate of the music, `(batch, 1, bins, frames)`, silent in the padding."""
        templates, gains = self.decomposition.music
        return self._kept(
            "music", lambda: Factors(templates, gains * self.valid[:, None]).spectrogram()
        )

    def _items(self) -> list["Analysis"]:
        items = zip(self.audio.split(1), self.lengths.split(1), strict=True)
        return [Analysis(*item, self.transform, nmf=self._nmf) for item in items]

    def _kept[View](self, key: object, compute: Callable[[], View]) -> View:
        if key not in self._views:
            self._views[key] = compute()
        return self._views[key]
