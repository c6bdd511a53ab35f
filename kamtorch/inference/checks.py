"""Check audio before any work is done on it."""

import numpy as np
import torch
from torch import Tensor

from kamtorch.errors import KamtorchError
from kamtorch.methods import as_batch

MOST_CHANNELS = 64
# Squared distances between spectra overflow float32 not far above this.
LARGEST_SAMPLE = 1e12


def checked_audio(audio: Tensor) -> Tensor:
    """Floating-point audio with finite samples, as `(batch, channels, samples)`."""
    if not isinstance(audio, Tensor):
        hint = "; convert it with torch.from_numpy" if isinstance(audio, np.ndarray) else ""
        raise KamtorchError(f"audio is a {type(audio).__name__}; it must be a torch.Tensor{hint}")
    if not audio.is_floating_point():
        raise KamtorchError(f"audio has the dtype {audio.dtype}; it must be floating point")
    batch = audio.reshape(as_batch(audio)[0].shape)  # in its own dtype, which the result gets
    if batch.shape[1] > MOST_CHANNELS:
        raise KamtorchError(
            f"audio of shape {tuple(audio.shape)} has {batch.shape[1]} channels; at most "
            f"{MOST_CHANNELS} are accepted, and samples must be the last axis"
        )
    lowest, highest = batch.detach().aminmax()
    peak = float(torch.maximum(-lowest, highest))
    if not peak <= LARGEST_SAMPLE:
        found = f"a sample of {peak:g}" if np.isfinite(peak) else "NaN or infinite samples"
        raise KamtorchError(f"the audio holds {found}; samples must be finite, and near -1 to 1")
    return batch


def working_dtype(audio: Tensor) -> torch.dtype:
    """Half precision cannot hold a spectrum's range, so it is worked in float32."""
    return torch.promote_types(audio.dtype, torch.float32)
