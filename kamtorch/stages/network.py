"""The small network behind both the repair and the detector."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from kamtorch.errors import KamtorchError
from kamtorch.ops.layers import linear, residual, spare_frames

PRIOR = -2.0  # log-odds; most frames hold no noise
_GAIN = 2.0  # lets a small network reach confident log-odds


class Level(NamedTuple):
    """One resolution: how many rows of the level above it merges, its width, and its layers.

    Each entry of `down` and `up` is one residual layer's dilation in time.
    """

    merge: int
    width: int
    down: tuple[int, ...] = ()
    up: tuple[int, ...] = ()


class ExactLinear(nn.Linear):
    """A layer that TF32 rounds only in training."""

    def forward(self, input: Tensor) -> Tensor:
        return linear(self, input)


class Residual(nn.Module):
    """x + conv(relu(x)) over three frames and, where there are several, three rows."""

    def __init__(self, width: int, rows: int, dilation: int) -> None:
        super().__init__()
        span = min(rows, 3)
        padding = dilation, span // 2
        self.convolution = nn.Conv2d(width, width, (3, span), 1, padding, (dilation, 1))

    def forward(self, values: Tensor, valid: Tensor | None) -> Tensor:
        return residual(self.convolution, values, valid)


class FrequencyUNet(nn.Module):
    """Maps `(batch, frames, rows, inputs)` to `outputs` for each row, or for each whole frame.

    Levels merge rows and never frames. Fine levels see single partials, and the last sees the whole
    spectrum over a long time, which costs a fraction of a flat stack with the same view.
    """

    def __init__(
        self, rows: int, inputs: int, outputs: int, levels: Sequence[Level], by_row: bool = True
    ) -> None:
        super().__init__()
        self.merges = [level.merge for level in levels]
        self.row_bias = nn.Parameter(torch.zeros(rows // levels[0].merge, levels[0].width))
        self.descents, self.ascents = nn.ModuleList(), nn.ModuleList()
        self.encoders, self.decoders = nn.ModuleList(), nn.ModuleList()
        above = inputs
        for depth, (merge, width, down, up) in enumerate(levels):
            rows //= merge
            self.descents.append(ExactLinear(merge * above, width))
            self.encoders.append(nn.ModuleList(Residual(width, rows, step) for step in down))
            if by_row:
                self.decoders.append(nn.ModuleList(Residual(width, rows, step) for step in up))
            if by_row and depth:
                self.ascents.append(ExactLinear(width, merge * above))
            above = width
        self.head = ExactLinear(levels[0].width if by_row else above, outputs)

    def forward(self, features: Tensor, valid: Tensor | None = None) -> Tensor:
        """`valid` flags the frames `(batch, frames)` that are not padding."""
        frames = features.shape[1]
        if valid is not None and (spare := spare_frames(self, features)):
            features, valid = pad(features, (0, 0, 0, 0, 0, spare)), pad(valid, (0, spare))
        values, skips = features, []
        for depth, layers in enumerate(self.encoders):
            merged = values.unflatten(2, (-1, self.merges[depth])).flatten(3)
            values = self.descents[depth](merged)
            if depth == 0:
                values = values + self.row_bias.to(values.dtype)
            values = _through(layers, values, valid)
            skips.append(values)
        for depth in reversed(range(len(self.decoders))):
            values = _through(self.decoders[depth], values, valid)
            if depth:
                skip = skips[depth - 1]
                values = skip + self.ascents[depth - 1](values).view_as(skip)
        return self.head(values[:, :frames]).to(features.dtype)

    def odds(self, features: Tensor, valid: Tensor | None = None) -> Tensor:
        """The outputs for each whole frame, as a detector's log-odds `(batch, frames, outputs)`."""
        return _GAIN * self(features, valid)[:, :, 0] + PRIOR


def load_state(module: nn.Module, weights: Mapping[str, Tensor] | None) -> None:
    """Load trained weights, if any are given."""
    try:
        if weights is not None:
            module.load_state_dict(weights)
    except RuntimeError:
        raise KamtorchError(
            f"these weights do not fit {type(module).__name__}; give a file trained for it"
        ) from None


def _through(layers: nn.Module, values: Tensor, valid: Tensor | None) -> Tensor:
    for layer in layers.children():
        values = layer(values, valid)
    return values
