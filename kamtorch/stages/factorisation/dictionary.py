"""Spectral templates of one kind of sound."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn

from kamtorch.errors import KamtorchError
from kamtorch.ops.filters import interpolate
from kamtorch.ops.numerics import safe_divide
from kamtorch.stages.learnable import setting
from kamtorch.stages.transforms.transform import Grid


class Dictionary(nn.Module):
    """Templates `(bins, rank)` over rising `frequencies` in hertz, so usable at any sample rate.

    `credits` holds one mapping for each example recording, such as its title, author and licence.
    Restoring wants coarse templates and separating fine ones, so `fine` may hold a second set.
    The templates can be learned. Where a gradient step has made one negative, it counts as zero.
    """

    templates: Tensor
    frequencies: Tensor

    def __init__(
        self,
        templates: Tensor,
        frequencies: Tensor,
        *,
        name: str = "",
        credits: Sequence[Mapping[str, str]] = (),
        fine: "Dictionary | None" = None,
    ) -> None:
        super().__init__()
        if templates.ndim != 2 or frequencies.shape != templates.shape[:1] or len(templates) < 2:
            raise KamtorchError(
                f"templates of shape {tuple(templates.shape)} do not fit frequencies of shape "
                f"{tuple(frequencies.shape)}; they must be (bins, rank) and (bins,)"
            )
        self.name = name
        self.fine = fine
        self.credits = [dict(credit) for credit in credits]
        setting(self, "templates", None, 0)
        if isinstance(templates, nn.Parameter):
            self.templates = templates
        else:
            self.register_buffer("templates", templates)
        self.register_buffer("frequencies", frequencies)

    def forward(self, grid: Grid) -> Tensor:
        """The templates `(bins, rank)` at a spectrogram's frequencies, each summing to one."""
        templates = interpolate(self.templates.clamp(min=0).T, self.frequencies, grid.frequencies).T
        # The examples say nothing above their own band, so there the templates stay empty.
        templates = templates * (grid.frequencies <= self.frequencies[-1])[:, None]
        return safe_divide(templates, templates.sum(0))

    @staticmethod
    def join(dictionaries: Sequence["Dictionary"]) -> "Dictionary":
        """All the templates of several dictionaries, on the frequencies of the widest."""
        frequencies = max((each.frequencies for each in dictionaries), key=lambda axis: axis[-1])
        grid = Grid(frequencies, frame_rate=0, bin_width=float(frequencies[1] - frequencies[0]))
        return Dictionary(
            torch.cat([each(grid) for each in dictionaries], 1),
            frequencies,
            name=", ".join(each.name for each in dictionaries),
            credits=[credit for each in dictionaries for credit in each.credits],
        )
