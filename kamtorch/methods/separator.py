"""What every separating method shares."""

import re
from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

from kamtorch.errors import KamtorchError
from kamtorch.methods.batch import as_batch
from kamtorch.ops.flags import length_mask
from kamtorch.ops.numerics import without_autocast
from kamtorch.stages import Analysis, Transform

_NAME = re.compile(r"[^\W_][\w -]*")  # a source's name becomes a file's name and a config's key


class Separator(nn.Module):
    """A method that splits audio into the sources in `names`; a subclass does so in `split`."""

    def __init__(self, *, transform: Transform, names: Iterable[str]) -> None:
        super().__init__()
        self.transform = transform
        self.names = tuple(names)

    @property
    def sample_rate(self) -> int:
        """The rate that this method was built for."""
        return self.transform.sample_rate

    def source_names(self) -> tuple[str, ...]:
        """The `names`, also of a method that has to be run to learn them."""
        return self.names

    @without_autocast
    def forward(self, audio: Tensor, lengths: Tensor | None = None) -> dict[str, Tensor]:
        """Split `(batch, channels, samples)` into sources of that shape.

        `lengths` `(batch,)` gives each item's samples where the batch is padded.
        """
        batch, sizes = as_batch(audio, lengths)
        splits = [self.split(part) for part in Analysis(batch, sizes, self.transform).parts]
        sources = splits[0] if len(splits) == 1 else list(map(torch.cat, zip(*splits, strict=True)))
        if lengths is not None:
            inside = length_mask(sizes, audio.shape[-1])[:, None]
            sources = [source * inside for source in sources]
        return {
            name: source.reshape(audio.shape)
            for name, source in zip(self.names, sources, strict=True)
        }

    def split(self, analysis: Analysis) -> Sequence[Tensor]:
        """One signal `(batch, channels, samples)` for each name."""
        raise NotImplementedError


def checked_source_name(name: str) -> str:
    """Return a `name` that is safe as the name of a file."""
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise KamtorchError(
            f"a source is named {name!r}; a name starts with a letter or digit, "
            "and may also hold spaces, - and _"
        )
    return name
