"""Fill a pause with the hall's own tone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from kamtorch.errors import require_number
from kamtorch.ops.filters import running_mean, widening_mean
from kamtorch.ops.median import median
from kamtorch.ops.numerics import TINY, power_of, widest
from kamtorch.regions import Region, sample_span
from kamtorch.stages.features.bands import DECIBELS
from kamtorch.stages.repair.noise import white_noise
from kamtorch.stages.repair.tool import Box, CannotRepair, Fit, Material, RepairTool
from kamtorch.stages.survey import Survey
from kamtorch.stages.survey.pauses import STRETCH, pause_at, quiet_stretches, with_its_ring
from kamtorch.stages.transforms.stft import STFT

_LINE = 6.0  # times the power of the bins around; chance seldom lifts a mean spectrum so far
_LINE_REACH = 8  # bins on each side that a line of hum is compared with
_MAIN_LOBE = 2  # bins on each side over which the window spreads a line
_MOST_LINES = 16
_SMOOTHING = 0.04  # of the frequency, on each side: evens out chance, and keeps the room's colour
_LEAD_IN = 0.75  # seconds before a region in which a decay is measured
_CHANCE = 1.5  # a smoothed power exceeds its mean by this factor without any noise
_PEAK_CHANCE = 5.0  # and a single cell's by this one


class Surroundings(NamedTuple):
    """What `RoomTone` makes its tone from."""

    stretches: Tensor  # (batch, stretches, channels, samples) of bare room tone
    lead_in: Tensor  # (batch, channels, samples) that end where the region starts
    seed: int = 0  # microphones with different seeds get unrelated noise


class RoomTone(RepairTool):
    """Replace what exceeds the room's tone by new noise with that tone's spectrum, image and hum.

    A note that is dying away when the region starts is carried on, falling by at least
    `slowest_decay` decibels a second. Whatever the noise does not cover stays as it was.
    """

    needs_every_microphone = True

    def __init__(self, *, sample_rate: int, window: float, slowest_decay: float) -> None:
        super().__init__()
        self.stft = STFT(
            sample_rate=sample_rate, window=require_number("window", window, 0.02, 0.3)
        )
        self.slowest_decay = require_number("slowest_decay", slowest_decay, 1, 1000) / DECIBELS
        self.context = 2 * window

    def fit(self, survey: Survey, region: Region, regions: Sequence[Region]) -> Fit:
        pause = pause_at(survey, region, regions)
        if pause is None:
            return Fit.NONE
        return Fit.WHOLE if (pause.start, pause.end) == tuple(region) else Fit.PART

    def extent(self, survey: Survey, event: Region, regions: Sequence[Region]) -> Region:
        """In a pause nothing masks a noise, so all of its band and of its ring can be heard."""
        pause = pause_at(survey, event, regions)
        start, end = with_its_ring(survey, event, pause.tone) if pause else event
        return replace(event, start=start, end=end, low=None, high=None)

    def gather(self, survey: Survey, region: Region, regions: Sequence[Region]) -> Material:
        starts, recording = quiet_stretches(survey, region, regions), survey.recording
        if not starts:
            raise CannotRepair("the recording has no quiet stretch to take room tone from")
        if region.tool != "room-tone":  # joined with a tool that repairs where music sounds
            pause = pause_at(survey, region, regions)
            start, end = (pause.start, pause.end) if pause else (region.start, region.start)
            region = replace(region, start=start, end=end)
        size, rate = (STRETCH - 1) * survey.hop, recording.sample_rate
        stretches = torch.stack(
            [recording.read(x * survey.hop, x * survey.hop + size) for x in starts]
        )
        start, lead = sample_span(region, rate, recording.samples)[0], round(_LEAD_IN * rate)
        lead_in = pad(recording.read(max(start - lead, 0), start), (max(lead - start, 0), 0))
        return Material(
            Surroundings(stretches[None], lead_in[None], survey.first_channel), part=region
        )

    def forward(self, audio: Tensor, box: Box, reference: Surroundings) -> Tensor:  # type: ignore[override]
        """What to subtract from `(batch, channels, samples)`."""
        channels, samples = audio.shape[1:]
        spectrum = self.stft(audio)
        colour, hum, tone = self._tone(reference.stretches.to(audio), box.elapsed, samples)
        decay = self._decay(reference.lead_in.to(audio), tone, box.elapsed, spectrum.shape[-1])
        streams = reference.seed + torch.arange(channels, device=audio.device)
        streams = torch.cat([2 * streams, 2 * streams + 1])
        white = self.stft(white_noise(box.elapsed, streams, samples).to(audio.dtype))
        of_room, of_decay = (white / self.stft.analysis.norm()).chunk(2, 1)
        fill = (colour @ of_room.transpose(1, 2)).transpose(1, 2) + self.stft(hum)
        fill = fill + (decay + TINY).sqrt() * of_decay

        # A draw from the clean signal's distribution, given the noisy one: the power comes out
        # right whether the noise is absent, faint or overwhelming.
        expected = (tone[..., None] + decay).mean(1, keepdim=True) + TINY
        noise = _excess(power_of(spectrum).mean(1, keepdim=True), expected)
        replaced = noise / (noise + expected) * box.bins(self.stft.frequencies)
        return self.stft.inverse(replaced * spectrum - (replaced + TINY).sqrt() * fill, samples)

    def _whole_frames(self, audio: Tensor) -> Tensor:
        """The spectra of the frames that do not reach past either end."""
        overhang = self.stft.size // self.stft.hop
        return self.stft(audio)[..., overhang - 1 : -overhang]

    def _tone(
        self, stretches: Tensor, elapsed: Tensor, samples: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        """A mixing matrix for each bin, the hum as audio, and both's power on each channel."""
        frames = self._whole_frames(stretches)
        count, channels = frames.shape[1] * frames.shape[-1], frames.shape[2]
        covariance = torch.einsum("bscft,bsdft->bcdf", frames, frames.conj()) / count
        powers = covariance.diagonal(0, 1, 2).real.mT
        power = powers.mean(1) + TINY
        beside = pad(power[:, None], (_LINE_REACH,) * 2, "reflect")[:, 0]
        usual = median(beside.unfold(-1, 2 * _LINE_REACH + 1, 1), -1)
        is_line = (power == max_pool1d(power, 3, 1, 1)) & (power > _LINE * usual)
        is_hum = max_pool1d(is_line.to(power.dtype), 2 * _MAIN_LOBE + 1, 1, _MAIN_LOBE) > 0
        broad = covariance * torch.where(is_hum, (usual / power).clamp(max=1), 1)[:, None, None]
        broad = widening_mean(broad, _SMOOTHING, 1).movedim(-1, 1)
        broad_powers = broad.diagonal(0, -2, -1).real
        # The ridge keeps identical channels factorable.
        ridge = 1e-4 * broad_powers.amax(-1)[..., None, None] + TINY
        identity = torch.eye(channels, device=power.device)
        colour = torch.linalg.cholesky_ex(broad + ridge * identity).L
        hum = self._hum(frames, covariance, (power - usual) * is_line, elapsed, samples)
        return colour, hum, torch.where(is_hum[:, None], powers, broad_powers.mT)

    def _hum(
        self, frames: Tensor, covariance: Tensor, lines: Tensor, elapsed: Tensor, samples: int
    ) -> Tensor:
        """Steady sinusoids for the strongest `lines` `(batch, bins)`, which are powers."""
        stft, channels = self.stft, frames.shape[2]
        power, bins = lines.topk(_MOST_LINES)
        # The phase's advance from frame to frame places a line between the bins.
        advance = (frames[..., 1:] * frames[..., :-1].conj()).sum((1, 2, 4)).gather(1, bins)
        turn = widest(bins) * (2 * torch.pi * stft.hop / stft.size)
        offset = ((advance.detach().angle() - turn) / (2 * torch.pi) + 0.5) % 1 - 0.5
        offset = (offset * stft.size / stft.hop).clamp(-0.5, 0.5)  # in bins
        response = (torch.sinc(offset) / (1 - offset**2)).to(power.dtype)  # of a Hann window
        at_lines = covariance.gather(-1, bins[:, None, None].expand(-1, channels, channels, -1))
        own = at_lines.diagonal(0, 1, 2).real.mT
        shares = (own + TINY) / (own.mean(1, keepdim=True) + TINY)
        amplitudes = 2 * (shares * power[:, None] + TINY**2).sqrt() / response[:, None]
        phases = at_lines.sum(2).detach().angle()  # of each channel against their sum
        times = elapsed[:, None] + torch.arange(samples, device=elapsed.device)
        hum = own.new_zeros(len(own), channels, samples)
        for line, cycles in enumerate(((bins + offset) / stft.size).unbind(-1)):
            angle = (2 * torch.pi * (cycles[:, None] * times % 1)).to(hum.dtype)
            hum = (
                hum + amplitudes[..., line, None] * (angle[:, None] + phases[..., line, None]).cos()
            )
        return hum

    def _decay(self, lead_in: Tensor, tone: Tensor, elapsed: Tensor, frames: int) -> Tensor:
        """The power `(batch, channels, bins, frames)` of what was sounding before the region."""
        stft, power = self.stft, power_of(self._whole_frames(lead_in))
        half = power.shape[-1] // 2
        earlier, later = (x.mean(-1) for x in (power[..., :half], power[..., -half:]))
        apart = (power.shape[-1] - half) / stft.grid.frame_rate
        was, now = (
            widening_mean((x - tone).mean(1, keepdim=True), 0.25, 4).relu() + TINY
            for x in (earlier, later)
        )
        fall = ((was / now).log() / apart).clamp(self.slowest_decay, 10 * self.slowest_decay)
        last = power[..., -3:].mean(-1)
        is_sounding = widening_mean(last, _SMOOTHING, 4) > 2 * _CHANCE * widening_mean(
            tone, _SMOOTHING, 4
        )
        centres = stft.first_centre + stft.hop * torch.arange(frames, device=elapsed.device)
        # The last three frames are centred about a window before the region.
        seconds = (elapsed[:, None] + centres + stft.size).clamp(min=0) / stft.sample_rate
        # What is not dying away, such as applause that has begun, is left out but for its partials.
        floor = widening_mean((last + TINY).log(), 2 * _SMOOTHING, _LINE_REACH).exp()
        is_steady = (was / now).log() / apart < self.slowest_decay / 2
        sounding = (last - tone - 2 * _PEAK_CHANCE * floor * is_steady).relu() * is_sounding
        return (
            sounding[..., None] * (-fall[..., None] * seconds[:, None, None].to(fall.dtype)).exp()
        )


def _excess(power: Tensor, expected: Tensor) -> Tensor:
    """The noise's power in each cell `(batch, 1, bins, frames)`; zero where chance explains all."""

    def smoothed(values: Tensor) -> Tensor:
        return widening_mean(running_mean(values, 2).mT, 2 * _SMOOTHING, 3).mT

    # Weighted by the inverse, so that a partial does not hide the noise beside it.
    broad = (smoothed(power / expected) - _CHANCE).relu() / smoothed(1 / expected)
    # Doubled, since a leftover of the noise is heard sooner than a needless replacement.
    return 2 * torch.maximum(broad, power - _PEAK_CHANCE * expected)
