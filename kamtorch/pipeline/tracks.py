"""Recognise the channels that hold timecode or a click, and no microphone."""

import numpy as np

from kamtorch.recordings import Recording

_PLACES = 3  # stretches of the recording that are looked at
_SECONDS = 6.0  # of each; a click at 40 beats a minute sounds four times
# Timecode has 80 bits a frame, at 24 to 30 frames a second. A zero lasts one bit, a one two halves.
_BIT_RATES = (1800, 2550)
_TOLERANCE = 0.18  # of a bit's length
_STEP = 0.005  # seconds over which a click's level is taken
_CLICKS = 4  # the fewest that show an even pace
_QUIET = 3e-3  # of the peak; a click track is below this between its clicks


def technical_tracks(recording: Recording) -> dict[int, str]:
    """What each such channel holds. A recording that has no other channel is taken for music."""
    if recording.channels == 1:
        return {}
    rate = recording.sample_rate
    size = min(round(_SECONDS * rate), recording.samples)
    starts = {(recording.samples - size) * (2 * n + 1) // (2 * _PLACES) for n in range(_PLACES)}
    stretches = [recording.read(x, x + size).detach().cpu().float().numpy() for x in sorted(starts)]
    found = {}
    for channel in range(recording.channels):
        sounding = [stretch[channel] for stretch in stretches if stretch[channel].any()]
        for name, holds in (("timecode", _is_timecode), ("a click", _is_click)):
            if sounding and all(holds(signal, rate) for signal in sounding):
                found[channel] = name
    return found if len(found) < recording.channels else {}


def _is_timecode(signal: np.ndarray, rate: int) -> bool:
    """The sign changes after every whole or half bit, and at no other time."""
    signal = signal[:rate]
    gaps = np.diff(np.flatnonzero(np.diff(signal > signal.mean())))
    if len(gaps) < _BIT_RATES[0] * len(signal) / rate or len(gaps) < 160:
        return False
    bit = np.percentile(gaps, 95)
    whole, half = (np.mean(abs(gaps / bit - share) < _TOLERANCE) for share in (1, 0.5))
    # Each frame's sync word has twelve ones, which a steady tone lacks.
    return _BIT_RATES[0] < rate / bit < _BIT_RATES[1] and whole + half > 0.98 and half > 0.1


def _is_click(signal: np.ndarray, rate: int) -> bool:
    """Short pulses at even times, of at most two heights, with silence between."""
    step = round(_STEP * rate)
    peaks = abs(signal[: len(signal) // step * step]).reshape(-1, step).max(1, initial=0)
    is_sounding = peaks > _QUIET * peaks.max(initial=0)
    onsets = np.flatnonzero(np.diff(is_sounding.astype(int)) > 0)
    if len(onsets) < _CLICKS or is_sounding.mean() > 0.35:
        return False
    gaps, heights = np.diff(onsets), np.sort(np.maximum.reduceat(peaks, onsets)[:-1])
    is_even = np.mean(abs(gaps - np.median(gaps)) <= 2) > 0.75
    return bool(is_even and (np.diff(heights) > 0.02 * heights[-1]).sum() <= 1)
