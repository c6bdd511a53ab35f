"""Slides any module over recordings of any length, in batches of excerpts."""

from kamtorch.inference.checks import checked_audio, working_dtype
from kamtorch.inference.excerpts import (
    Batch,
    Excerpt,
    excerpt_around,
    in_batches,
    placement,
    read_batch,
    sliding,
)
from kamtorch.inference.separation import separate_blocks, separated
from kamtorch.inference.workers import in_order, worker_count
