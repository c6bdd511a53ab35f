"""The least precision that a caller can ask of torch."""

from contextlib import contextmanager

import torch


@contextmanager
def reduced_precision(device):
    """Autocast, and float32 products that may round to TF32 (or on a CPU to bfloat16)."""
    backend = (torch.backends.cuda if device == "cuda" else torch.backends.mkldnn).matmul
    before, backend.fp32_precision = backend.fp32_precision, "tf32" if device == "cuda" else "bf16"
    try:
        with torch.autocast(device):
            yield
    finally:
        backend.fp32_precision = before
