"""The CPU's sums of a spectrum over bands."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from kamtorch.ops.cpu.threads import compiled, spread


@compiled(fastmath={"reassoc", "contract"})
def _bands(
    rows: np.ndarray, weights: np.ndarray, spans: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    for frame in range(start, stop):
        for band in range(len(spans)):
            first, last, total = spans[band, 0], spans[band, 1], out.dtype.type(0)
            values, shares = rows[frame, first:last], weights[band, first:last]
            for f in range(len(values)):
                total += values[f] * shares[f]
            out[frame, band] = total


def banded_product(values: Tensor, weights: Tensor) -> Tensor:
    """`values @ weights`, which skips the zeros at both ends of each column."""
    rows = values.detach().reshape(-1, values.shape[-1]).contiguous()
    columns = weights.detach().T.expand(-1, rows.shape[1]).to(rows.dtype).contiguous()
    is_set = columns.numpy() != 0
    lasts = (rows.shape[1] - is_set[:, ::-1].argmax(1)) * is_set.any(1)
    spans, out = np.stack([is_set.argmax(1), lasts], 1), rows.new_empty(len(rows), len(columns))
    spread(partial(_bands, rows.numpy(), columns.numpy(), spans, out.numpy()), len(rows))
    return torch.unflatten(out, 0, values.shape[:-1])
