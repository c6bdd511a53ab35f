"""The views of a batch that several stages share."""

from functools import cached_property

from torch import Tensor

from kamtorch.errors import KamtorchError
from kamtorch.stages import Decomposition, Grid, SemiSupervisedNMF, Transform


class Analysis:
    """Computes each view on first use, so a method pays only for what its stages ask for."""

    def __init__(
        self, audio: Tensor, lengths: Tensor, transform: Transform, nmf: SemiSupervisedNMF | None
    ) -> None:
        self.audio = audio
        self.lengths = lengths
        self.transform = transform
        self._nmf = nmf

    @property
    def grid(self) -> Grid:
        return self.transform.grid

    @cached_property
    def spectrum(self) -> Tensor:
        return self.transform(self.audio)

    @cached_property
    def magnitude(self) -> Tensor:
        return self.transform.magnitude(self.spectrum, self.audio.shape[-1])

    @cached_property
    def valid(self) -> Tensor:
        """Flags `(batch, frames)` for the frames that are not padding."""
        return self.transform.frames_within(self.lengths, self.audio.shape[-1])

    @cached_property
    def decomposition(self) -> Decomposition:
        if self._nmf is None:
            raise KamtorchError("a stage needs the NMF, but this method has no `decomposition`")
        return self._nmf(self.magnitude, self.grid, self.valid)

    @cached_property
    def music(self) -> Tensor:
        """The NMF's estimate of the music, `(batch, 1, bins, frames)`, silent in the padding."""
        music = self.decomposition.music
        return music._replace(gains=music.gains * self.valid[:, None]).spectrogram()
