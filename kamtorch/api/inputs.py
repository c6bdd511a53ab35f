"""Check what a caller passes, before any work is done."""

from numbers import Real

import numpy as np
import torch
from torch import Tensor

from kamtorch.errors import KamtorchError
from kamtorch.methods.batch import as_batch

LOWEST_RATE, HIGHEST_RATE = 4_000, 768_000
MOST_CHANNELS = 64
# Squared distances between spectra overflow float32 not far above this.
LARGEST_SAMPLE = 1e12

DeviceLike = str | torch.device


def checked_rate(sample_rate: int) -> int:
    """The sample rate as an integer, if it is one that audio has."""
    is_in_range = isinstance(sample_rate, Real) and LOWEST_RATE <= sample_rate <= HIGHEST_RATE
    if not is_in_range or sample_rate % 1:
        raise KamtorchError(
            f"the sample rate is {sample_rate!r}; it must be a whole number "
            f"from {LOWEST_RATE} to {HIGHEST_RATE} Hz"
        )
    return int(sample_rate)


def checked_audio(audio: Tensor) -> Tensor:
    """Floating-point audio with finite samples, as `(batch, channels, samples)`."""
    if not isinstance(audio, Tensor):
        hint = "; convert it with torch.from_numpy" if isinstance(audio, np.ndarray) else ""
        raise KamtorchError(f"audio is a {type(audio).__name__}; it must be a torch.Tensor{hint}")
    if not audio.is_floating_point():
        raise KamtorchError(f"audio has the dtype {audio.dtype}; it must be floating point")
    batch, _ = as_batch(audio)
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


def choose_device(device: DeviceLike | None, audio: Tensor | None = None) -> torch.device:
    """The given device; else the audio's GPU, else any GPU, else the CPU."""
    if device is None or device == "auto":
        if audio is not None and audio.is_cuda:
            return audio.device
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        chosen = torch.device(device)
    except (RuntimeError, TypeError):
        chosen = None
    if chosen is None or chosen.type not in ("cpu", "cuda"):
        raise KamtorchError(f"unknown device {device!r}; give auto, cpu, cuda or cuda:N")
    if chosen.type == "cuda" and (chosen.index or 0) >= torch.cuda.device_count():
        raise KamtorchError(
            f"the device {chosen} is not available: torch sees {torch.cuda.device_count()} GPUs; "
            "use cpu or auto"
        )
    return chosen
