"""The active level of ITU-T P.56, method B: the paper's "audio voltmeter"."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter
from torch import Tensor

_SMOOTHING = 0.03  # seconds: the envelope's time constant in ITU-T P.56
_HANGOVER = 0.2  # seconds for which speech still counts as active, by the same standard
_MARGIN = 15.9  # decibels from the threshold of activity up to the active level
_THRESHOLDS = 2.0 ** np.arange(-20, 1)


def active_level(signal: Tensor, sample_rate: int) -> float:
    """The power of `(samples,)` over the time that it is active, in decibels of full scale."""
    samples = signal.double().numpy()
    decay = math.exp(-1 / (_SMOOTHING * sample_rate))
    envelope = np.abs(samples)
    for _ in range(2):
        envelope = lfilter([1 - decay], [1, -decay], envelope)
    half = round(_HANGOVER * sample_rate / 2)
    held = maximum_filter1d(envelope, 2 * half + 1, mode="constant", origin=half)
    counts = np.array([np.count_nonzero(held >= threshold) for threshold in _THRESHOLDS])
    if not counts.any():
        return -math.inf
    levels = 10 * np.log10(np.square(samples).sum() / counts[counts > 0])
    margins = levels - 20 * np.log10(_THRESHOLDS[counts > 0])
    # The level is read where the margin first falls through its set value.
    after = int(np.argmax(margins <= _MARGIN))
    pair = [after, max(after - 1, 0)]
    return float(np.interp(_MARGIN, margins[pair], levels[pair]))
