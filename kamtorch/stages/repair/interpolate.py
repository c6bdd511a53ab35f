"""Rebuild the samples of a click or a dropout (Janssen, Veldhuis and Vries, 1986)."""

from collections.abc import Sequence

import torch
from torch import Tensor

from kamtorch.errors import require_count, require_number
from kamtorch.ops.flags import count_around, dilate, pack, runs_holding
from kamtorch.ops.median import median
from kamtorch.ops.numerics import TINY, widest
from kamtorch.ops.regression import solve_toeplitz
from kamtorch.regions import Region, sample_span, shifted
from kamtorch.stages.repair.prediction import correlated, prediction_filter
from kamtorch.stages.repair.tool import Box, Fit, RepairTool
from kamtorch.stages.survey import Survey

_LOCATING_ORDER = 32  # short, so that an error spreads over few samples
_NEARBY = 0.025  # seconds on each side of a region that show the usual prediction error
_ONE_CLICK = 0.002  # seconds; errors this close together belong to one click
_SPLICE = 0.001  # seconds on each side of a jump that are rebuilt
_RIDGE = 1e-12  # keeps the system solvable where the music leaves a band empty
_STUCK = 0.0003  # seconds for which a sample must repeat to count as a dropout
_LOOSE_MARK = 0.5  # seconds; `auto` takes a shorter region with a click in it to mean the click
_PLAIN = 5.0  # times the threshold: an error so large is no instrument's attack


class Interpolate(RepairTool):
    """Find the damaged samples in the box, and predict them from the music on both sides.

    A sample is damaged if its prediction error is `threshold` times the usual one, or if it is
    stuck. At most `longest` seconds are rebuilt, each channel on its own. The music's model looks
    back `memory` seconds, and is fitted `iterations` times to `context` seconds on each side.
    """

    def __init__(
        self,
        *,
        sample_rate: int,
        threshold: float,
        longest: float,
        memory: float,
        context: float,
        iterations: int,
    ) -> None:
        super().__init__()
        self.sample_rate = sample_rate
        self.threshold = require_number("threshold", threshold, 2, 1000)
        self.longest = require_number("longest", longest, 0.001, 0.1)
        self._most = (self.longest + _ONE_CLICK) * sample_rate  # samples rebuilt on one channel
        self.order = round(require_number("memory", memory, 0.001, 0.1) * min(sample_rate, 96_000))
        self.context = require_number("context", context, 0.05, 1)
        self.iterations = require_count("iterations", iterations, 2)

    def fit(self, survey: Survey, region: Region, regions: Sequence[Region]) -> Fit:
        seconds, recording = region.end - region.start, survey.recording
        if seconds > _LOOSE_MARK or region.band[1] < self.sample_rate / 8:
            return Fit.NONE
        is_tight = seconds <= self.longest + 4 * _ONE_CLICK
        if not is_tight and region.confidence is not None and region.kind != "click":
            return Fit.NONE
        wider = Region(region.start - self.context, region.end + self.context)
        first, last = sample_span(wider, self.sample_rate, recording.samples)
        audio = recording.read(first, last).detach()[None]
        (local,) = shifted([region], -first / self.sample_rate)
        box = Box.of(local, [], self.sample_rate, audio)
        # A knock rings on, and a click does not: its errors end within a few milliseconds.
        errors, is_stuck = self._evidence(audio, box.inside)
        is_plain = is_tight or errors.amax((2, 3)).min() > _PLAIN * self.threshold
        damaged = self.damaged(audio, box.inside).sum(-1).max() / self.sample_rate
        is_brief = 0 < damaged < (self.longest if is_tight else _ONE_CLICK)
        is_dropout = is_stuck.any() and damaged * self.sample_rate <= self._most
        return Fit.WHOLE if is_dropout or (is_plain and is_brief) else Fit.NONE

    def forward(self, audio: Tensor, box: Box, reference: None = None) -> Tensor:
        """What to subtract from `(batch, channels, samples)`. The box's band is not used."""
        damaged, reach = self.damaged(audio.detach(), box.inside), round(_SPLICE * self.sample_rate)
        given = widest(audio)
        signal = self._rebuilt(given, damaged, given * ~damaged)
        # A jump in the waveform is still there afterwards, and takes more samples to smooth out.
        wider = damaged | dilate(self.damaged(signal.detach(), box.inside), reach, reach)
        wider = wider & box.inside[:, None]
        damaged = torch.where(wider.sum(-1, keepdim=True) <= self._most, wider, damaged)
        for _ in range(self.iterations - 1):
            signal = self._rebuilt(given, damaged, signal)
        return (given - signal).to(audio.dtype)

    def _rebuilt(self, given: Tensor, damaged: Tensor, guess: Tensor) -> Tensor:
        """The samples that make the prediction errors least, by a model of the `guess`."""
        samples, damaged = given.shape[-1], damaged & (damaged.sum(-1, keepdim=True) <= self._most)
        known, order = (given * ~damaged).flatten(0, 1), min(self.order, samples // 3)
        taper = torch.hann_window(samples, False, dtype=given.dtype, device=given.device)
        taps = prediction_filter(guess.flatten(0, 1) * taper, order)
        weights = correlated(taps, taps, order + 1)
        weights = torch.cat([weights[:, :1] * (1 + _RIDGE), weights[:, 1:]], -1)
        places, is_real = pack(damaged.flatten(0, 1))
        pull = _filtered_both_ways(known, taps).gather(1, places)
        rebuilt = -solve_toeplitz(weights, pull, places.where(is_real, -1)).nan_to_num(0, 0, 0)
        return known.scatter_add(1, places, rebuilt * is_real).view_as(given)

    def damaged(self, audio: Tensor, inside: Tensor) -> Tensor:
        """Flags, shaped like the audio, for the damaged samples among those `inside`."""
        errors, is_stuck = self._evidence(audio, inside)
        # A forward error trails a click and a backward one leads it, so the click lies between.
        # Far below the peak, an error is only the click's echo in the filter.
        least = (errors.amax(-1, keepdim=True) / 300).clamp(min=self.threshold)
        forward, backward = errors > least
        reach = round(_ONE_CLICK * self.sample_rate)
        is_click = dilate(forward, 0, reach) & dilate(backward, reach, 0)
        return dilate(is_click | is_stuck, 1, 1) & inside[:, None]

    def _evidence(self, audio: Tensor, inside: Tensor) -> tuple[Tensor, Tensor]:
        """The forward and backward errors over their usual size, stacked; and the stuck samples."""
        inside, reach = inside[:, None], round(_NEARBY * self.sample_rate)
        signal = widest(audio) - widest(audio).mean(-1, keepdim=True)
        samples, is_near = audio.shape[-1], dilate(inside, reach, reach)
        # The model is of the audio beside the region, faded towards the region and the ends.
        blocked = torch.nn.functional.pad(inside, (reach, reach), value=True)
        blocked = count_around(dilate(blocked, reach // 4, reach // 4), reach // 4, reach // 4)
        weight = torch.cos(torch.pi / 2 * blocked[..., reach:-reach] / (reach // 4 * 2 + 1)) ** 2
        taps = prediction_filter(signal * weight, min(_LOCATING_ORDER, samples // 3))
        backward = correlated(taps, signal, samples)
        errors = torch.stack([correlated(taps, signal.flip(-1), samples).flip(-1), backward]).abs()
        usual = median(errors.masked_fill(~is_near, torch.nan), -1)[..., None]
        margin = torch.arange(samples, device=audio.device)
        is_judged = inside & (margin >= _LOCATING_ORDER) & (margin < samples - _LOCATING_ORDER)

        is_same = audio == audio.roll(1, -1)
        least = max(round(_STUCK * self.sample_rate), 4)
        is_stuck = runs_holding(is_same, count_around(is_same, least - 1, 0) == least)
        # A run that goes on outside the region is digital silence.
        is_stuck &= ~runs_holding(is_stuck, is_stuck & ~dilate(inside, least, least))
        # In quiet 16-bit audio samples repeat by chance, but such a run begins with no jump.
        errors = errors / (usual + TINY) * is_judged
        is_jump = dilate(errors.amax(0) > self.threshold, 2, 2)
        return errors, dilate(runs_holding(is_stuck, is_stuck & is_jump), 1, 0) & inside


def _filtered_both_ways(signal: Tensor, taps: Tensor) -> Tensor:
    size = signal.shape[-1] + 2 * taps.shape[-1]
    response = torch.fft.rfft(taps, size)
    spectrum = torch.fft.rfft(signal, size) * (response * response.conj())
    return torch.fft.irfft(spectrum, size)[..., : signal.shape[-1]]
